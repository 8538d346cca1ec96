"""The density of a plain or nested Archimedean copula, and the draws that follow from it.

A node's frailty V enters the density through a polynomial in V times exp(-V t). A block of n
uniforms starts as V^n, siblings' polynomials multiply, and passing to the parent replaces V^k by
the Bell polynomials of h = (parent's inverse) o (child's generator). At the root, V^k becomes the
generator's k-th derivative. Every term is positive, so logarithms lose nothing.

That is the general method, for any family and any theta. A family with a `power_form` has
`power_density` instead, which is faster and gives the gradient by theta, wherever it does not
overflow.
"""

from collections.abc import Sequence

import attrs
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator

from lossweave.extend import Array, Derivatives, Index, Mask, chunks, inside, invert, take_rows
from lossweave_copulas.families.archimedean.family import ArchimedeanFamily
from lossweave_copulas.families.archimedean.power_density import power_density
from lossweave_copulas.families.log_arithmetic import log_sum

_STEP = 1e-5


@attrs.frozen(eq=False)
class ArchimedeanDensity:
    """One family on a tree of blocks, without rotation. A plain copula is a single block.

    Theta is (batch, nodes), and logs of uniforms are (batch, groups, dimension).

    Attributes:
        family: The generator and what follows from it.
        parents: Each block's and node's parent, as in a `Hierarchy`.
        columns: Each block's uniforms.
    """

    family: ArchimedeanFamily
    parents: Sequence[int]
    columns: Sequence[Index]

    def logpdf(self, theta: Array, log_u: Array, present: Mask) -> Array:
        """The log-density of each group."""
        if exact := self._in_power_form(theta, log_u, present, gradients=False):
            return exact.logpdf
        log_t, counts, log_slopes = self._by_block(theta, log_u, present)
        joined = present.sum(axis=1) > 1
        return np.where(joined, self._log_mass(theta, log_t, counts) + log_slopes, 0.0)

    def differentiate(self, theta: Array, log_u: Array, present: Mask) -> Derivatives:
        """With the gradient by the logs of the uniforms, and in power form by theta too."""
        if exact := self._in_power_form(theta, log_u, present, gradients=True):
            return exact
        log_t, counts, log_slopes = self._by_block(theta, log_u, present)
        mass = self._log_mass(theta, log_t, counts)
        by_log_u = np.empty((len(log_t), *present.shape))
        for block, columns in enumerate(self.columns):
            # One more derivative in a block's t is what one more uniform there would ask for.
            more = counts + (np.arange(counts.shape[1]) == block) * (counts > 0)
            log_fall = self._log_mass(theta, log_t, more) - mass
            by_log_u[..., columns] = self._chain(theta[:, [block]], log_u[..., columns], log_fall)
        joined = present.sum(axis=1) > 1
        logpdf = np.where(joined, mass + log_slopes, 0.0)
        return Derivatives(logpdf, np.where(present & joined[:, None], by_log_u, 0.0), {})

    def _in_power_form(
        self, theta: Array, log_u: Array, present: Mask, gradients: bool
    ) -> Derivatives | None:
        form = self.family.power_form() if self.family.offers("power_form") else None
        if form is None:
            return None
        return power_density(form, self.parents, self.columns, theta, log_u, present, gradients)

    def _by_block(self, theta: Array, log_u: Array, present: Mask) -> tuple[Array, Index, Array]:
        """Each block's log t and count, along the last axis, and each group's sum of log slopes."""
        log_t, counts, log_slopes = [], [], []
        for block, columns in enumerate(self.columns):
            arguments = log_u[..., columns], theta[:, block, None, None]
            here = present[:, columns]
            log_t.append(log_sum(np.where(here, self.family.log_inverse(*arguments), -np.inf)))
            log_slopes.append(np.where(here, self.family.log_slope(*arguments), 0.0).sum(axis=-1))
            counts.append(here.sum(axis=1))
        return np.stack(log_t, axis=-1), np.stack(counts, axis=-1), np.sum(log_slopes, axis=0)

    @np.errstate(over="ignore")
    def _chain(self, theta: Array, log_u: Array, log_fall: Array) -> Array:
        """The gradient by one block's log u, given the log of the density's rate of fall in t."""
        theta = theta[..., None]
        step = -_STEP * log_u
        up, down = (self.family.log_slope(log_u + sign * step, theta) for sign in (1, -1))
        through_t = np.exp(log_fall[..., None] + self.family.log_slope(log_u, theta) + log_u)
        return np.asarray(through_t + (up - down) / (2 * step))

    def _log_mass(self, theta: Array, log_t: Array, counts: Index) -> Array:
        """The mixed derivative in t, given each block's log t (batch, groups, blocks) and count."""
        if len(self.parents) == 1:
            log_t = np.where(counts > 0, log_t, 0.0)[..., 0]
            return self.family.log_derivatives(log_t, theta, counts)[..., 0]
        cost = len(counts) * (int(counts.sum(axis=1).max()) + 1) ** 2
        parts = chunks(len(log_t), cost, 2**19)
        with np.errstate(divide="ignore"):
            masses = [self._ascend(take_rows(theta, rows), log_t[rows], counts) for rows in parts]
        return np.concatenate(masses)

    def _ascend(self, theta: Array, log_t: Array, counts: Index) -> Array:
        """Carry each node's polynomial up to its parent, and so to the root."""
        family = self.family
        arrived: dict[int, tuple[Array, Index, Array]] = {}
        for node, parent in enumerate(self.parents[:-1]):
            inner, outer = theta[:, [node]], theta[:, [parent]]
            if node < len(self.columns):
                node_t, count, polynomial = log_t[..., node], counts[:, node], None
            else:
                node_t, count, polynomial = arrived[node]
            empty = node_t == -np.inf
            node_t = np.where(empty, 0.0, node_t)
            if polynomial is None:
                lifted = family.log_bell(node_t, outer, inner, count[:, None])[:, :, 0]
            else:
                bell = family.log_bell(node_t, outer, inner, np.arange(polynomial.shape[2])[None])
                lifted = log_sum(bell.mT + polynomial[:, :, None])
            parent_t = np.where(empty, -np.inf, family.log_nesting(node_t, outer, inner))
            if parent in arrived:
                sibling_t, sibling_count, sibling_polynomial = arrived[parent]
                parent_t = np.logaddexp(parent_t, sibling_t)
                count = count + sibling_count
                lifted = _log_product(sibling_polynomial, lifted)[..., : count.max() + 1]
            arrived[parent] = parent_t, count, lifted
        root_t, _, polynomial = arrived[len(self.parents) - 1]
        orders = np.arange(polynomial.shape[2])[None]
        empty = root_t == -np.inf
        derivatives = family.log_derivatives(np.where(empty, 0.0, root_t), theta[:, -1:], orders)
        return np.where(empty, 0.0, log_sum(polynomial + derivatives))

    def sample(self, theta: Array, shape: tuple[int, int, int], rng: Generator) -> Array:
        """For a family without frailties: each uniform given those before it."""
        batch, groups, dimension = shape
        repeated = take_rows(theta, np.repeat(np.arange(batch), groups))
        blank = np.full((batch * groups, dimension), 0.5)
        return self.sample_given(repeated, blank, np.zeros(dimension, bool), rng).reshape(shape)

    def sample_given(self, theta: Array, uniforms: Array, present: Mask, rng: Generator) -> Array:
        """As on `Copula`."""
        filled = uniforms.copy()
        filled[:, ~present] = inside(rng.random(((~present).sum(), len(filled)))).T
        return self.inverse_rosenblatt(theta, filled, present, ~present)

    def inverse_rosenblatt(self, theta: Array, uniforms: Array, known: Mask, wanted: Mask) -> Array:
        """As on `Copula`, from left to right."""
        filled = uniforms.copy()
        present = known.copy()
        for column in np.flatnonzero(wanted).tolist():
            if present.any():
                filled[:, column] = self._next_uniform(theta, filled, present, column)
            present[column] = True
        return filled

    def _next_uniform(self, theta: Array, uniforms: Array, present: Mask, column: int) -> Array:
        """The quantiles at one column's levels, by inverting mass(t + inverse(u)) / mass(t)."""
        if len(self.parents) == 1 and present.sum() == 1:
            second = self.family.pair_quantile(uniforms[:, [column]], uniforms[:, present], theta)
            if second is not None:
                return inside(second[:, 0])
        block = next(block for block, columns in enumerate(self.columns) if column in columns)
        log_t, counts, _ = self._by_block(theta, np.log(uniforms[:, None]), present[None])
        before = self._log_mass(theta, log_t, counts)

        def cdf(values: Array, rows: Index) -> Array:
            thetas = take_rows(theta, rows)
            added = self.family.log_inverse(np.log(values[:, None]), thetas[:, [block]])
            moved = log_t[rows]
            moved[..., block] = np.logaddexp(moved[..., block], added)
            return np.exp(self._log_mass(thetas, moved, counts) - before[rows])[:, 0]

        return invert(cdf, uniforms[:, column])


def _log_product(first: Array, second: Array) -> Array:
    """The product of two polynomials whose coefficients are logs along the last axis."""
    reach = second.shape[-1] - 1
    padded = np.pad(first, ((0, 0), (0, 0), (reach, reach)), constant_values=-np.inf)
    return log_sum(sliding_window_view(padded, reach + 1, axis=-1) + second[..., None, ::-1])
