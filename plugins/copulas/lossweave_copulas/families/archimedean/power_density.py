"""The density of a plain or nested Archimedean copula in power form, and its exact gradient.

The density is the copula's mixed derivative by all its uniforms. Some uniforms that are joined
under one theta make a cluster. By the chain rule, the mixed derivative by their scores is a
polynomial in which the k-th power stands for (theta x)^k times the k-th derivative by the cluster's
x. A block starts such a polynomial, siblings' polynomials multiply, passing to the parent's theta
is a linear map, and the root's polynomial is applied to the generator. No term is negative.

Each step keeps what it needs to pass a gradient back, as in reverse-mode differentiation.
Polynomials are (orders, batch, groups), scaled by `typical_growth` to stay within floating point.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from lossweave import extend
from lossweave.extend import Array, Derivatives, Index, Mask
from lossweave_copulas.families.archimedean.bell import log_surjections
from lossweave_copulas.families.archimedean.power_form import (
    PowerForm,
    powers,
    stirling_table,
    transform,
    typical_growth,
)

# A sum below this may have lost terms that matter to underflow.
_LEAST_MASS = 1e-140
_LEAST_T = 1e-290


class _Inverse(NamedTuple):
    """What `PowerForm.inverse` gives. The slope is dt / d score."""

    t: Array
    slope: Array
    t_by_theta: Array
    log_slope_by_score: Array
    log_slope_by_theta: Array


class _State:
    """The arguments of one evaluation, and the sums that its steps add to.

    Attributes:
        most: The most uniforms in any group.
        logpdf: The logs of the factors taken out of the polynomials, (batch, groups).
        in_range: Which rows have stayed within floating point, (batch,).
    """

    def __init__(self, form: PowerForm, theta: Array, log_u: Array, present: Mask) -> None:
        self.form = form
        self.theta = theta
        self.log_u = log_u
        self.present = present
        self.most = int(present.sum(axis=1).max())
        self.logpdf = np.zeros(log_u.shape[:2])
        self.by_log_u = np.zeros(log_u.shape)
        self.by_theta = np.zeros(theta.shape)
        self.in_range = np.ones(len(theta), dtype=bool)

    def take_out(self, factor: Array) -> None:
        """Account for a factor by which a polynomial is divided."""
        self.logpdf += np.log(factor)
        self.in_range &= (factor > _LEAST_MASS).all(axis=1)


class _Cluster(ABC):
    """Some uniforms under the theta of one node.

    Attributes:
        counts: How many of them each group has, (groups,).
        t: The sum of their inverses, (batch, groups).
        score: The score of their copula. It is arbitrary for a group that has none of them.
        inverse: The inverse generator at that score.
        polynomial: Their mixed derivative.
    """

    t: Array
    score: Array
    inverse: _Inverse
    polynomial: Array

    def __init__(self, state: _State, node: int, counts: Index) -> None:
        self.state = state
        self.node = node
        self.counts = counts
        self.theta = state.theta[:, node, None]
        self.growth = typical_growth(self.theta, state.most)

    def _locate(self, t: Array) -> None:
        """Set `t`, and the score and inverse that go with it."""
        self.t = t
        t = t + (self.counts == 0)
        self.state.in_range &= (t > _LEAST_T).all(axis=1)
        self.score = self.state.form.generator(t, self.theta)
        self.inverse = _Inverse(*self.state.form.inverse(self.score, self.theta))

    @abstractmethod
    def pass_back(self, by_t: Array, by_polynomial: Array) -> None:
        """Carry the log-density's gradient down to the uniforms and thetas.

        `by_t` holds fixed the polynomial in plain powers of the derivative by t. That differs from
        ours by slope^k, which only the steps that leave a node need to differentiate.
        """

    def pass_back_from_above(self, by_score: Array, by_polynomial: Array) -> None:
        """As `pass_back`, for the step that leaves this node and so sees only its score."""
        inverse = self.inverse
        order = _mean_order(self.polynomial, by_polynomial)
        by_t = (by_score - order * inverse.log_slope_by_score) / inverse.slope * (self.counts > 0)
        by_theta = by_t * inverse.t_by_theta + order * inverse.log_slope_by_theta
        self.state.by_theta[:, self.node] -= by_theta.sum(axis=1)
        self.pass_back(by_t, by_polynomial)


class _Block(_Cluster):
    """The uniforms of one block."""

    def __init__(self, state: _State, node: int, columns: Index) -> None:
        present = state.present[:, columns]
        super().__init__(state, node, present.sum(axis=1))
        self._groups, places = np.nonzero(present)
        self._columns = columns[places]
        log_u = state.log_u[:, self._groups, self._columns]
        score, self._score_slope, log_jacobian, self._jacobian_slope = state.form.score(log_u)
        self._cells = _Inverse(*state.form.inverse(score, self.theta))
        state.logpdf += self._by_group(np.log(self._cells.slope) + log_jacobian)
        self._locate(self._by_group(self._cells.t))
        log_rate = np.log(self.growth / self.inverse.slope)
        most = int(self.counts.max())
        orders = np.arange(most + 1)[:, None, None]
        if state.form.discrete:
            # Stirling numbers of the second kind turn derivatives by t into derivatives by x.
            log_factorials = np.diagonal(log_surjections(most))[:, None, None]
            log_stirling = log_surjections(most)[self.counts].T[:, None] - log_factorials
            logs = log_stirling + orders * log_rate
            top = logs.max(axis=0)
            self.polynomial = np.exp(logs - top)
            state.logpdf += top
        else:
            self.polynomial = (orders == self.counts).astype(float)
            state.logpdf += self.counts * log_rate

    def _by_group(self, values: Array) -> Array:
        """Each group's sum of values that are (batch, cells)."""
        occupied = self.counts > 0
        starts = self.counts.cumsum() - self.counts
        sums = np.zeros((len(values), len(self.counts)))
        sums[:, occupied] = np.add.reduceat(values, starts[occupied], axis=1)
        return sums

    def pass_back(self, by_t: Array, by_polynomial: Array) -> None:
        cells = self._cells
        by_t = by_t[:, self._groups]
        by_theta = by_t * cells.t_by_theta + cells.log_slope_by_theta
        self.state.by_theta[:, self.node] += by_theta.sum(axis=1)
        by_score = by_t * cells.slope + cells.log_slope_by_score
        by_log_u = by_score * self._score_slope + self._jacobian_slope
        self.state.by_log_u[:, self._groups, self._columns] = by_log_u


class _Lifted(_Cluster):
    """A node's uniforms under its parent's theta."""

    def __init__(self, child: _Cluster, parent: int) -> None:
        state = child.state
        super().__init__(state, parent, child.counts)
        self._child = child
        self.score = child.score
        self.inverse = _Inverse(*state.form.inverse(self.score, self.theta))
        self.t = self.inverse.t * (self.counts > 0)
        self._tables = stirling_table(
            self.theta, child.theta, len(child.polynomial) - 1, state.most
        )
        self.polynomial = transform(self._tables[0].mT, child.polynomial)

    def pass_back(self, by_t: Array, by_polynomial: Array) -> None:
        child, inverse = self._child, self.inverse
        table, table_by_outer, table_by_inner = self._tables
        by_table = child.polynomial.swapaxes(0, 1) @ by_polynomial.transpose(1, 2, 0)
        by_theta = self.state.by_theta
        by_theta[:, self.node] += np.einsum("bkm,bkm->b", by_table, table_by_outer)
        by_theta[:, child.node] += np.einsum("bkm,bkm->b", by_table, table_by_inner)
        order = _mean_order(self.polynomial, by_polynomial)
        by_t = by_t * (self.counts > 0)
        through_inverse = by_t * inverse.t_by_theta + order * inverse.log_slope_by_theta
        by_theta[:, self.node] += through_inverse.sum(axis=1)
        by_score = by_t * inverse.slope + order * inverse.log_slope_by_score
        child.pass_back_from_above(by_score, transform(table, by_polynomial))


class _Siblings(_Cluster):
    """Two clusters under the same theta."""

    def __init__(self, first: _Cluster, second: _Cluster) -> None:
        state = first.state
        super().__init__(state, first.node, first.counts + second.counts)
        self._children = first, second
        self._locate(first.t + second.t)
        shares = [
            np.where(child.counts > 0, child.inverse.slope / self.inverse.slope, 0.0)
            for child in self._children
        ]
        self._product: _Product | _FallingProduct
        if state.form.discrete:
            overlap = shares[0] * second.inverse.slope / self.growth * (second.counts > 0)
            self._product = _FallingProduct(first.polynomial, second.polynomial, shares, overlap)
        else:
            self._product = _Product(first.polynomial, second.polynomial, shares)
        polynomial = self._product.polynomial[: self.counts.max() + 1]
        self._size = polynomial.sum(axis=0)
        state.take_out(self._size)
        self.polynomial = polynomial / self._size

    def pass_back(self, by_t: Array, by_polynomial: Array) -> None:
        by_product = np.zeros_like(self._product.polynomial)
        by_product[: len(by_polynomial)] = by_polynomial / self._size
        for child, slope in zip(self._children, self._product.pass_back(by_product), strict=True):
            child.pass_back(by_t, slope)


class _Product:
    """A(a z) B(b z), for polynomials A and B and their shares a and b."""

    def __init__(self, first: Array, second: Array, shares: Sequence[Array]) -> None:
        self._first_powers = powers(shares[0], len(first) - 1)
        self._second_powers = powers(shares[1], len(second) - 1)
        self._first = first * self._first_powers
        self._second = second * self._second_powers
        reach = len(second) - 1
        padded = np.zeros((len(first) + 2 * reach, *shares[0].shape))
        padded[reach : reach + len(first)] = self._first
        self.polynomial = _correlate(padded, self._second[::-1])

    def pass_back(self, by_polynomial: Array) -> tuple[Array, Array]:
        """The gradients by A and by B."""
        by_first = _correlate(by_polynomial, self._second) * self._first_powers
        return by_first, _correlate(by_polynomial, self._first) * self._second_powers


class _FallingProduct:
    """As `_Product`, where 1 - x multiplies and so powers combine as falling factorials do.

    It is the sum over k of B[k] z^k ((b + overlap d/dz)^k A)(a z).
    """

    def __init__(
        self, first: Array, second: Array, shares: Sequence[Array], overlap: Array
    ) -> None:
        self._second = second
        self._share = shares[1]
        self._powers = powers(shares[0], len(first) - 1)
        self._overlaps = np.arange(1, len(first))[:, None, None] * overlap
        self._terms = np.empty((len(second), *first.shape))
        self.polynomial = np.zeros((len(first) + len(second) - 1, *overlap.shape))
        derived = first.copy()
        for k, term in enumerate(self._terms):
            np.multiply(derived, self._powers, out=term)
            self.polynomial[k : k + len(first)] += second[k] * term
            lowered = self._overlaps * derived[1:]
            derived *= self._share
            derived[:-1] += lowered

    def pass_back(self, by_polynomial: Array) -> tuple[Array, Array]:
        """The gradients by A and by B."""
        windows = _windows(by_polynomial, len(self._powers))
        by_first = np.zeros_like(self._powers)
        for k in reversed(range(len(windows))):
            raised = self._overlaps * by_first[:-1]
            by_first *= self._share
            by_first[1:] += raised
            by_first += self._second[k] * self._powers * windows[k]
        return by_first, np.einsum("kjbg,kjbg->kbg", windows, self._terms)


def _windows(polynomial: Array, width: int) -> Array:
    """A view whose entry [k, j] is coefficient k + j. NumPy's own is slow to set up."""
    shape = (len(polynomial) - width + 1, width, *polynomial.shape[1:])
    return as_strided(polynomial, shape, (polynomial.strides[0], *polynomial.strides))


def _correlate(long: Array, short: Array) -> Array:
    return np.asarray(np.einsum("kjbg,jbg->kbg", _windows(long, len(short)), short))


def _mean_order(polynomial: Array, by_polynomial: Array) -> Array:
    """The mean power, weighted by each term's share of the density."""
    weights = polynomial * by_polynomial
    orders = np.arange(len(weights), dtype=float)
    return (orders @ weights.reshape(len(weights), -1)).reshape(weights.shape[1:])


def _root(state: _State, parents: Sequence[int], columns: Sequence[Index]) -> _Cluster:
    """Carry each block up to its parent, and so to the root."""
    clusters: dict[int, _Cluster] = {
        block: _Block(state, block, members) for block, members in enumerate(columns)
    }
    for node, parent in enumerate(parents[:-1]):
        lifted = _Lifted(clusters[node], parent)
        clusters[parent] = _Siblings(clusters[parent], lifted) if parent in clusters else lifted
    return clusters[len(parents) - 1]


def _evaluate(state: _State, root: _Cluster, gradients: bool) -> None:
    """Apply the root's polynomial to the generator, and pass the gradient back if it is wanted."""
    logs, by_score, by_theta = state.form.log_derivatives(root.score, root.theta, state.most)
    logs = logs - np.arange(1, state.most + 1)[:, None, None] * np.log(root.growth)
    top = logs.max(axis=0)
    derivatives = np.ones((state.most + 1, *state.logpdf.shape))
    derivatives[1:] = np.exp(logs - top)
    terms = root.polynomial * derivatives
    mass = terms.sum(axis=0)
    state.take_out(mass)
    state.logpdf += top
    # A lone uniform has a density of 1, which rounding would blur.
    joined = root.counts > 1
    state.logpdf *= joined
    if gradients:
        shares = terms[1:] / mass
        state.by_theta[:, root.node] += (shares * by_theta).sum(axis=0).sum(axis=1)
        root.pass_back_from_above((shares * by_score).sum(axis=0), derivatives / mass)
        state.by_log_u[:, ~joined] = 0
    total = state.logpdf.sum(axis=1) + state.by_theta.sum(axis=1) + state.by_log_u.sum(axis=(1, 2))
    state.in_range &= np.isfinite(total)


@np.errstate(all="ignore")
def power_density(
    form: PowerForm,
    parents: Sequence[int],
    columns: Sequence[Index],
    theta: Array,
    log_u: Array,
    present: Mask,
    gradients: bool,
) -> Derivatives | None:
    """The log-density of each group, with its gradients by the logs of the uniforms and by theta.

    The arguments are as in `ArchimedeanDensity`, and without `gradients` those are left at zero.
    The result is None if a row with finite arguments went beyond floating point. As theta nears 0,
    its gradient has a rounding error of about 1e-15 / theta.
    """
    rows = max(len(theta), len(log_u))
    most = int(present.sum(axis=1).max(initial=0))
    if most < 2 or not (len(theta) and len(log_u)):
        return None
    theta = np.broadcast_to(theta, (rows, theta.shape[1]))
    log_u = np.broadcast_to(log_u, (rows, *present.shape))
    # A falling product keeps a polynomial for each order of its second factor.
    kept = max(most // 8, 1) if form.discrete and len(columns) > 1 else 1
    cost = most * (most + len(present) * kept)
    results = []
    for chunk in extend.chunks(rows, cost):
        state = _State(form, theta[chunk], log_u[chunk], present)
        _evaluate(state, _root(state, parents, columns), gradients)
        lost = ~state.in_range
        if lost.any():
            arguments = np.hstack([state.theta[lost], state.log_u[lost][:, present]])
            if np.isfinite(arguments).all(axis=1).any():
                return None
        results.append((state.logpdf, state.by_log_u, state.by_theta))
    logpdf, by_log_u, by_theta = map(np.concatenate, zip(*results, strict=True))
    return Derivatives(logpdf, by_log_u, {"theta": by_theta})
