"""One-parameter Archimedean copulas, from nothing but a generator and its inverse."""

from collections.abc import Sequence
from itertools import product
from typing import ClassVar

import attrs
import numpy as np
from numpy.random import Generator
from scipy import special

from lossweave import Copula, LossweaveError, extend
from lossweave.extend import (
    Array,
    Derivatives,
    Hierarchy,
    Interval,
    Mask,
    Parameter,
    Params,
    Plugin,
)
from lossweave_copulas.closed_forms import closed_form, self_guarding
from lossweave_copulas.families.archimedean.density import ArchimedeanDensity
from lossweave_copulas.families.archimedean.family import ArchimedeanFamily
from lossweave_copulas.families.archimedean.nested import Nested
from lossweave_copulas.families.rotation import ROTATIONS, Rotation, reverses

# Rounding errors in the series of h grow about threefold with each order.
_MOST_EXPANDED = 24
_FROM_GENERATOR = (
    "log_generator",
    "log_inverse",
    "log_slope",
    "log_derivatives",
    "log_frailty",
    "log_bell",
    "log_jump",
    "pair_cdf",
    "pair_quantile",
    "tails",
    "power_form",
    "_plain_derivatives",
)


@attrs.frozen
class Archimedean(ArchimedeanFamily):
    """C(u) = generator(inverse(u_1) + ... + inverse(u_d)).

    A subclass sets `bounds`, `start` and `independence`, and writes `generator` and `inverse`
    in plain NumPy. The other methods follow from those; override the `log_` ones and `pair_`
    ones with closed forms for speed and for accuracy in high dimensions. A subclass of a built-in
    family that rewrites `generator` or `inverse` does not get that family's closed forms.

    In those methods u is a uniform, and t a sum of inverses. Unless a method says otherwise, arrays
    are (batch, groups), and a theta is (batch, 1) or broadcasts against the other arguments.
    `outer` and `inner` are the thetas of a node and of its child, and `orders` are those of
    derivatives, (groups or 1, k).

    Args:
        rotation: 180 reverses every uniform, 90 the first of two, and 270 the second of two.

    Attributes:
        bounds: The range of theta over which the generator is completely monotone.
        start: A theta that gives mild dependence.
        independence: The theta that gives independence, if any.
        discrete: Whether its frailties are whole numbers. Only `log_jump` needs this.

    Examples:
        The Ali-Mikhail-Haq family, whose tau approaches 1/3 as theta approaches 1:

        >>> import lossweave as lw
        >>> import numpy as np
        >>> from lossweave_copulas import Archimedean, Pairwise
        >>> class AliMikhailHaq(Archimedean):
        ...     bounds = (0.0, 1.0)
        ...     start = 0.3
        ...     independence = 0.0
        ...
        ...     def generator(self, t, theta):
        ...         return (1 - theta) / (np.exp(t) - theta)
        ...
        ...     def inverse(self, u, theta):
        ...         return np.log((1 - theta) / u + theta)
        >>> AliMikhailHaq().kendall_tau({"theta": np.array([[0.5]])}).round(3)
        array([[0.129]])
        >>> model = lw.Model("cross_classified", Pairwise(AliMikhailHaq()))
    """

    rotation: Rotation = attrs.field(default=0, kw_only=True)
    bounds: ClassVar[tuple[float, float]]
    start: ClassVar[float]
    independence: ClassVar[float | None] = None
    discrete: ClassVar[bool] = False
    capabilities = attrs.evolve(
        Copula.capabilities, fast_paths=dict.fromkeys(_FROM_GENERATOR, ("generator", "inverse"))
    )

    def __attrs_post_init__(self) -> None:
        extend.check_choice("rotation", self.rotation, ROTATIONS)

    @self_guarding
    def nested(self, hierarchy: Hierarchy, members: Sequence[int]) -> Copula:
        if len(hierarchy.names) == 1 or self.max_dimension is not None:
            return super().nested(hierarchy, members)
        if self.rotation:
            raise LossweaveError(f"{self} cannot be nested, because it is rotated.")
        outer = np.array([[self.bounds[0] + (self.start - self.bounds[0]) * k] for k in (0.3, 0.7)])
        inner = np.full((2, 1), self.start)
        terms = self._nesting_series(np.log([[0.05, 0.5, 2.0]]), outer, inner, 6)
        if not (terms >= -1e-8 * terms[..., :1]).all():
            raise LossweaveError(
                f"{self} cannot be nested: its inverse at one theta, applied to its generator at "
                "a greater one, does not have a completely monotone derivative."
            )
        below = np.bincount([node for block in members for node in hierarchy.path(block)[:-1]])
        if not self.offers("log_bell") and below.max() > _MOST_EXPANDED:
            raise LossweaveError(
                f"{self} cannot be nested with {below.max()} uniforms below one node: derivatives "
                f"from its generator alone are accurate for {_MOST_EXPANDED}. Give it log_bell."
            )
        return Nested(self, hierarchy, tuple(members))

    @property
    def max_dimension(self) -> int | None:
        return 2 if self.rotation in (90, 270) else None

    @property
    def exchangeable(self) -> bool:
        return self.rotation in (0, 180)

    @classmethod
    def variants(cls) -> Sequence[Plugin]:
        return cls().rotations()[:3]

    def rotations(self) -> Sequence[Copula]:
        return [attrs.evolve(self, rotation=angle) for angle in ROTATIONS]

    def parameters(self, names: Sequence[str]) -> Sequence[Parameter]:
        limits = Interval(*self.bounds, closed=True)
        return [Parameter("theta", self.start, limits, independence=self.independence)]

    def _orient(self, params: Params) -> tuple[Array, Mask, Mask]:
        """Theta, and whether the first uniform and the others are reversed, each (batch, 1)."""
        first, others = reverses(self.rotation, first=True), reverses(self.rotation, first=False)
        return params["theta"], np.array([[first]]), np.array([[others]])

    def _reversals(self, params: Params, dimension: int) -> tuple[Array, Mask]:
        """Theta, and which uniforms are reversed, (batch, 1, dimension)."""
        theta, first, others = self._orient(params)
        if dimension > 2 and (first != others).any():
            raise LossweaveError(f"{self} with negative dependence joins two uniforms only.")
        return theta, np.where(np.arange(dimension) == 0, first[..., None], others[..., None])

    def _density(self, dimension: int) -> ArchimedeanDensity:
        return ArchimedeanDensity(self, [-1], [np.arange(dimension)])

    def _plain_derivatives(self, log_u: Array, theta: Array, present: Mask) -> Derivatives | None:
        """Optional: `ArchimedeanDensity.differentiate` for one block, where a formula is short.

        Such a formula takes under a third of the time, which halves that of some fits.
        """
        return None

    def _sub_logpdf(self, params: Params, uniforms: Array, present: Mask) -> Array:
        theta, flipped = self._reversals(params, uniforms.shape[2])
        log_u = np.log(_reverse(np.where(present, uniforms, 0.5), flipped))
        if exact := self._plain_derivatives(log_u, theta, present):
            return exact.logpdf
        return self._density(uniforms.shape[2]).logpdf(theta, log_u, present)

    def differentiate(self, params: Params, uniforms: Array, present: Mask) -> Derivatives:
        theta, flipped = self._reversals(params, uniforms.shape[2])
        plain = _reverse(uniforms, flipped)
        log_u = np.log(plain)
        by_logs = self._plain_derivatives(log_u, theta, present)
        by_logs = by_logs or self._density(uniforms.shape[2]).differentiate(theta, log_u, present)
        slopes = by_logs.by_uniforms / plain
        if flipped.any():
            slopes = np.where(flipped, -slopes, slopes)
        return by_logs._replace(by_uniforms=slopes)

    def _sample(self, params: Params, shape: tuple[int, int, int], rng: Generator) -> Array:
        theta, flipped = self._reversals(params, shape[2])
        frailty = self.log_frailty(theta, shape[:2], rng)
        if frailty is None:
            return _reverse(self._density(shape[2]).sample(theta, shape, rng), flipped)
        # The Marshall-Olkin method: given the frailty, the inverses are independent exponentials.
        log_t = np.log(rng.standard_exponential(shape)) - frailty[..., None]
        return _reverse(extend.inside(np.exp(self.log_generator(log_t, theta[..., None]))), flipped)

    def _sample_given(
        self, params: Params, uniforms: Array, present: Mask, rng: Generator
    ) -> Array:
        theta, flipped = self._reversals(params, len(present))
        plain = _reverse(uniforms, flipped[:, 0])
        filled = self._density(len(present)).sample_given(theta, plain, present, rng)
        return _reverse(filled, flipped[:, 0])

    @closed_form
    def inverse_rosenblatt(
        self, params: Params, uniforms: Array, known: Mask, wanted: Mask
    ) -> Array:
        theta, flipped = self._reversals(params, len(known))
        plain = _reverse(uniforms, flipped[:, 0])
        filled = self._density(len(known)).inverse_rosenblatt(theta, plain, known, wanted)
        return np.where(wanted, _reverse(filled, flipped[:, 0]), uniforms)

    @closed_form
    def cdf(self, params: Params, uniforms: Array) -> Array:
        """By inclusion and exclusion over the uniforms that the rotation reverses."""
        theta, flipped = self._reversals(params, uniforms.shape[2])
        plain = _reverse(extend.inside(uniforms), flipped)
        log_inverses = self.log_inverse(np.log(plain), theta[..., None])
        total = np.zeros((extend.batch_size(params, uniforms), uniforms.shape[1]))
        choices = [(True, False) if column.any() else (True,) for column in flipped.T]
        for kept in map(np.array, product(*choices)):
            sign = (-1) ** (flipped & kept).sum(axis=2) * (flipped | kept).all(axis=2)
            if kept.any():
                log_t = np.logaddexp.reduce(log_inverses[..., kept], axis=2)
                total += sign * np.exp(self.log_generator(log_t, theta))
            else:
                total += sign
        return np.clip(total, 0, 1)

    @closed_form
    def conditional_cdf(
        self, params: Params, value: Array, given: Array, given_first: bool = True
    ) -> Array:
        theta, first, second = self._orient(params)
        flip_given, flip_value = (first, second) if given_first else (second, first)
        level = self.pair_cdf(_reverse(value, flip_value), _reverse(given, flip_given), theta)
        return _reverse(level, flip_value)

    @closed_form
    def conditional_quantile(
        self, params: Params, level: Array, given: Array, given_first: bool = True
    ) -> Array:
        theta, first, second = self._orient(params)
        flip_given, flip_value = (first, second) if given_first else (second, first)
        value = self.pair_quantile(_reverse(level, flip_value), _reverse(given, flip_given), theta)
        if value is None:
            return Copula.conditional_quantile(self, params, level, given, given_first)
        return _reverse(extend.inside(value), flip_value)

    def _by_pair(self, params: Params, dimension: int, value: Array) -> Array:
        return np.broadcast_to(
            value, (extend.batch_size(params), dimension * (dimension - 1) // 2)
        ).copy()

    @closed_form
    def kendall_tau(self, params: Params, dimension: int = 2) -> Array:
        """1 + 4 * the integral of inverse / inverse'."""
        theta, first, second = self._orient(params)
        u, weights = _unit_rule(200)
        with np.errstate(all="ignore"):
            ratio = np.exp(self.log_inverse(np.log(u), theta) - self.log_slope(np.log(u), theta))
        tau = 1 - 4 * np.nan_to_num(ratio) @ weights[:, None]
        return self._by_pair(params, dimension, np.where(first != second, -tau, tau))

    @closed_form
    def spearman_rho(self, params: Params, dimension: int = 2) -> Array:
        """12 * the integral of C - 3, taken over the half square below the diagonal."""
        theta, first, second = self._orient(params)
        u, weights = _unit_rule(80)
        theta = theta[..., None]
        log_u = np.log(u)[:, None]
        log_v = log_u + log_u.T
        log_t = np.logaddexp(self.log_inverse(log_u, theta), self.log_inverse(log_v, theta))
        rho = 24 * (np.exp(self.log_generator(log_t, theta)) @ weights @ (u * weights))[:, None] - 3
        return self._by_pair(params, dimension, np.where(first != second, -rho, rho))

    @closed_form
    def tail_dependence(self, params: Params, dimension: int = 2) -> tuple[Array, Array]:
        theta, first, second = self._orient(params)
        lower, upper = self.tails(theta)
        return (
            self._by_pair(params, dimension, np.where(first, upper, lower) * (first == second)),
            self._by_pair(params, dimension, np.where(first, lower, upper) * (first == second)),
        )


def _unit_rule(points: int) -> tuple[Array, Array]:
    nodes, weights = special.roots_legendre(points)
    return (nodes + 1) / 2, weights / 2


def _reverse(uniforms: Array, flipped: Mask) -> Array:
    if not flipped.any():
        return uniforms
    return extend.inside(
        1 - uniforms if flipped.all() else np.where(flipped, 1 - uniforms, uniforms)
    )
