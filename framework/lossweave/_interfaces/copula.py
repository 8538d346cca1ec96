"""The Copula interface: how several uniforms move together."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import combinations
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.random import Generator

from lossweave._base.arrays import Array, Mask, Params, batch_size, inside, patterns, take_params
from lossweave._base.errors import LossweaveError
from lossweave._base.numerics.concordance import masses, rho_of_masses, tau_of_masses
from lossweave._interfaces.capabilities import Capabilities
from lossweave._interfaces.copula_numerics import Conditionals, next_uniform, pair_cdf
from lossweave._interfaces.fast_paths import offered
from lossweave._interfaces.hierarchy import Hierarchy
from lossweave._interfaces.parameter import Parameter
from lossweave._interfaces.plugin import Plugin

_SAMPLE = 50_000
_DENSITY = ("logpdf", "sub_logpdf")


class Derivatives(NamedTuple):
    """A copula's or structure's log-density by group, and the gradients of its sum.

    Attributes:
        logpdf: (batch, groups).
        by_uniforms: Shaped like the uniforms.
        by_params: By name, (batch, size). The framework differences any that are left out.
    """

    logpdf: Array
    by_uniforms: Array
    by_params: Params


class Pair(NamedTuple):
    """A pair copula of two lines given some others.

    Attributes:
        first: The line of the copula's first uniform.
        second: The line of its second.
        given: The lines that both are conditioned on.
        copula: The bivariate copula, or None for independence.
        params: That copula's parameters by name, each (batch, size).
    """

    first: str
    second: str
    given: tuple[str, ...]
    copula: Copula | None
    params: Params

    @property
    def label(self) -> str:
        """Such as `a, b | c`."""
        pair = f"{self.first}, {self.second}"
        return f"{pair} | {', '.join(self.given)}" if self.given else pair


class Copula(Plugin):
    """A joint distribution of uniforms.

    A bivariate family needs only `parameters` and `logpdf`; the other methods then work
    numerically. Unless a method says otherwise, its arguments are these:

    - `params`: values by name, each (batch, size). A batch of 1 broadcasts.
    - `uniforms`: (batch, groups, dimension), strictly between 0 and 1. A group is one observation.
    - `present`: which uniforms each group has, (groups, dimension). The others are ignored.
    - `names`: one for each uniform, such as the lines' names.
    - `dimension`: how many uniforms it joins.
    - `shape`: that of the uniforms to draw, (batch, groups, dimension).
    - `rng`: the only source of randomness.
    """

    __slots__ = ()
    kind: ClassVar[str] = "copula"
    capabilities = Capabilities(
        fast_paths={
            "sub_logpdf": ("logpdf",),
            "differentiate": _DENSITY,
            "guess": _DENSITY,
            "sample": _DENSITY,
            "sample_scores": ("sample", *_DENSITY),
            "sample_given": _DENSITY,
            "inverse_rosenblatt": _DENSITY,
            "cdf": _DENSITY,
            "conditional_cdf": _DENSITY,
            "conditional_quantile": _DENSITY,
            "pairs": _DENSITY,
            "nested": _DENSITY,
            "kendall_tau": _DENSITY,
            "spearman_rho": _DENSITY,
            "tail_dependence": _DENSITY,
        }
    )

    @property
    def max_dimension(self) -> int | None:
        """The most uniforms that it can join, or None for any number. By default 2."""
        return 2

    @property
    def exchangeable(self) -> bool:
        """Whether the same parameters serve any number of uniforms in any order."""
        return False

    @property
    def effective_parameters(self) -> float | None:
        """How many parameters `select` learned, beside those that `parameters` declares.

        Criteria charge for them. If `select` learns any number and this is None, they refuse the
        model.
        """
        return None

    @abstractmethod
    def parameters(self, names: Sequence[str]) -> Sequence[Parameter]:
        """What to estimate: each parameter, with its constraint and a starting value."""

    @abstractmethod
    def logpdf(self, params: Params, uniforms: Array) -> Array:
        """The log-density of each group, (batch, groups)."""

    def sub_logpdf(self, params: Params, uniforms: Array, present: Mask) -> Array:
        """The log-density of each group under the sub-copula of its uniforms, (batch, groups).

        A group with fewer than two uniforms has 0. The default serves complete groups, and any
        group of an exchangeable copula.
        """
        if present.all():
            return self.logpdf(params, uniforms)
        result = np.zeros((batch_size(params, uniforms), len(present)))
        for groups, members in patterns(present):
            if len(members) < 2:
                continue
            if len(members) < present.shape[1] and not self.exchangeable:
                raise LossweaveError(
                    f"Copula {self} has no sub-copulas, so it needs the same cells in every line, "
                    "and its uniforms cannot be drawn one by one. Give it a `sub_logpdf` method."
                )
            result[:, groups] = self.logpdf(params, uniforms[:, groups][:, :, members])
        return result

    def differentiate(self, params: Params, uniforms: Array, present: Mask) -> Derivatives | None:
        """Optional, for speed: `sub_logpdf` with its gradients, or None to have it differenced."""
        return None

    def sample(self, params: Params, shape: tuple[int, int, int], rng: Generator) -> Array:
        """Draw independent groups of uniforms, in this shape.

        The default serves up to two dimensions, and more, slowly, if it has sub-copulas.
        """
        if shape[2] > 2 and not _has_sub_copulas(self):
            raise LossweaveError(f"Copula {self} needs a `sample` method to join over 2 uniforms.")
        drawn = inside(rng.random(shape))
        if shape[2] > 2:
            repeated = take_params(params, np.repeat(np.arange(shape[0]), shape[1]))
            every = np.ones(shape[2], dtype=bool)
            transform = offered(self, "inverse_rosenblatt")
            return np.reshape(
                transform(repeated, drawn.reshape(-1, shape[2]), ~every, every), shape
            )
        if shape[2] == 2:
            quantile = offered(self, "conditional_quantile")
            drawn[..., 1] = quantile(params, drawn[..., 1], drawn[..., 0])
        return drawn

    def guess(self, uniforms: Array) -> Params:
        """Optional, for speed: any parameters at or near their maximum, for complete groups.

        Returns:
            Values by name, each (batch, size). Any may be left out.
        """
        return {}

    def sample_scores(
        self, params: Params, shape: tuple[int, int, int], rng: Generator
    ) -> Array | None:
        """Optional, for speed: the normal scores of what `sample` would give, or None to use it."""
        return None

    def sample_given(self, params: Params, uniforms: Array, present: Mask, rng: Generator) -> Array:
        """Draw the rest of one group, given some of its uniforms.

        The default serves a pair, and more, slowly, if it has sub-copulas.

        Args:
            uniforms: One group, (batch, dimension).
            present: Which of them are known, (dimension,).

        Returns:
            A copy of `uniforms` with the unknown ones drawn, (batch, dimension).
        """
        if len(present) > 2 and not _has_sub_copulas(self):
            raise LossweaveError(
                f"Copula {self} cannot draw some uniforms given others, which lines with "
                "different valuation dates need. Cut the lines to one date with as_of."
            )
        filled = uniforms.copy()
        if len(present) > 2:
            filled[:, ~present] = inside(rng.random(filled[:, ~present].shape))
            return np.asarray(
                offered(self, "inverse_rosenblatt")(params, filled, present, ~present)
            )
        first = bool(present[0])
        levels = rng.random((len(uniforms), 1))
        quantile = offered(self, "conditional_quantile")
        filled[:, ~present] = quantile(params, levels, uniforms[:, present], first)
        return filled

    def inverse_rosenblatt(
        self, params: Params, uniforms: Array, known: Mask, wanted: Mask
    ) -> Array:
        """Optional, for speed: turn independent uniforms into this copula's, given some.

        Each wanted uniform in turn becomes that quantile of its distribution given the known ones
        and those before it (Rosenblatt 1952). The order is the copula's to choose. The default goes
        from left to right and integrates `sub_logpdf`, or for a pair uses any
        `conditional_quantile` that the copula has.

        Args:
            uniforms: One group for each row, (batch, dimension), with values where `known` and
                independent uniforms where `wanted`. Any others are ignored.
            known: Which uniforms are given, (dimension,).
            wanted: Which to transform, (dimension,). None of them is known.

        Returns:
            A copy of `uniforms` with the wanted ones transformed, (batch, dimension).
        """
        filled = uniforms.copy()
        present = known.copy()
        for column in np.flatnonzero(wanted).tolist():
            present[column] = True
            if present.sum() < 2:
                continue
            if len(present) == 2 and _has_own(self, "conditional_quantile"):
                level, given = filled[:, [column]], filled[:, [1 - column]]
                value = self.conditional_quantile(params, level, given, column == 1)
                filled[:, column] = inside(value[:, 0])
            else:
                density = offered(self, "sub_logpdf")
                filled[:, column] = next_uniform(density, params, filled, present, column)
        return filled

    def cdf(self, params: Params, uniforms: Array) -> Array:
        """The distribution function: the chance that no uniform exceeds its bound, (batch, groups).

        `uniforms` are the bounds, and may be 0 or 1. By default it is integrated for two uniforms,
        and for more is estimated from a fixed sample, with a standard error of 0.002 at most.
        """
        rows = batch_size(params, uniforms)
        _, groups, dimension = uniforms.shape
        result = np.empty((rows, groups))
        conditional = offered(self, "conditional_cdf")
        for row, bounds in enumerate(np.broadcast_to(uniforms, (rows, groups, dimension))):
            one_row = take_params(params, slice(row, row + 1))
            if dimension == 2:
                result[row] = [pair_cdf(conditional, one_row, *bound) for bound in inside(bounds)]
            else:
                drawn = next(self._fixed_samples(one_row, dimension))
                result[row] = [(drawn <= bound).all(axis=1).mean() for bound in bounds]
        return np.where(np.isnan(uniforms).any(axis=2), np.nan, result)

    def conditional_cdf(
        self, params: Params, value: Array, given: Array, given_first: bool = True
    ) -> Array:
        """For a pair: P(one uniform <= value | the other = given), also called the h-function.

        `value`, `given` and the result are (batch, groups), and `given_first` says whether `given`
        is the first of the pair. The default integrates `logpdf`.
        """
        return Conditionals(params, value, given, given_first).probabilities(self.logpdf)

    def conditional_quantile(
        self, params: Params, level: Array, given: Array, given_first: bool = True
    ) -> Array:
        """The values at which `conditional_cdf` reaches these levels, with the same shapes.

        The default searches any `conditional_cdf` that the copula has, or else integrates `logpdf`.
        """
        conditionals = Conditionals(params, level, given, given_first)
        if _has_own(self, "conditional_cdf"):
            return conditionals.quantiles_of_cdf(self.conditional_cdf)
        return conditionals.quantiles_of_density(self.logpdf)

    def select(self, names: Sequence[str], uniforms: Array, present: Mask) -> Copula:
        """Settle any choices that depend on the data, such as the trees of a vine.

        Args:
            uniforms: From the lines' stand-alone fits, (groups, dimension).

        Returns:
            The copula to fit, with its choices fixed. By default, itself.
        """
        return self

    def notes(self) -> Sequence[str]:
        """Sentences for the fit's notes, on what users should know of `select`'s choices."""
        return ()

    def pairs(self, params: Params, names: Sequence[str]) -> Sequence[Pair]:
        """The pair copulas that it is built from, if it is, tree by tree.

        By default that is itself for two names, and none for more.
        """
        return [Pair(names[0], names[1], (), self, params)] if len(names) == 2 else []

    def nested(self, hierarchy: Hierarchy, members: Sequence[int]) -> Copula:
        """This family for uniforms in blocks.

        Its parameters must depend on the hierarchy alone, so as to serve blocks of any size.

        Args:
            hierarchy: The blocks, and the nodes that join them.
            members: Each uniform's block, as a position in `hierarchy.names`.

        Returns:
            A copula of `len(members)` uniforms.

        Raises:
            LossweaveError: If it cannot. The default serves a single block, and only for an
                exchangeable copula of any dimension.
        """
        if not self.exchangeable or self.max_dimension is not None:
            raise LossweaveError(
                f"{self} cannot join a whole block of cells: that needs an exchangeable copula of "
                "any dimension."
            )
        if len(hierarchy.names) > 1:
            raise LossweaveError(f"{self} cannot be nested: it is not Archimedean or elliptical.")
        return self

    def rotations(self) -> Sequence[Copula]:
        """Its distinct bivariate rotations, for a vine to choose among. By default only itself."""
        return [self]

    def kendall_tau(self, params: Params, dimension: int = 2) -> Array:
        """Kendall's tau, (batch, pairs), for the pairs of uniforms (0, 1), (0, 2), ..., (1, 2), ...

        By default it is integrated for two uniforms, and for more is estimated from a fixed
        sample, to about 0.003.
        """
        from scipy.stats import kendalltau

        if dimension == 2:
            return np.array([[tau_of_masses(grid)] for grid in self._masses(params)])
        pairs = list(combinations(range(dimension), 2))
        taus = [
            [kendalltau(drawn[:, first], drawn[:, second]).statistic for first, second in pairs]
            for drawn in self._fixed_samples(params, dimension)
        ]
        return np.array(taus)

    def spearman_rho(self, params: Params, dimension: int = 2) -> Array:
        """Spearman's rho, with the order and the default method of `kendall_tau`."""
        if dimension == 2:
            return np.array([[rho_of_masses(grid)] for grid in self._masses(params)])
        matrices = [np.corrcoef(drawn.T) for drawn in self._fixed_samples(params, dimension)]
        return np.array(matrices)[:, *np.triu_indices(dimension, 1)]

    def tail_dependence(self, params: Params, dimension: int = 2) -> tuple[Array, Array]:
        """The lower and the upper coefficients of tail dependence.

        Each is (batch, pairs), in the order of `kendall_tau`. NaN is for one that is not known, as
        by default.
        """
        unknown = np.full((batch_size(params), dimension * (dimension - 1) // 2), np.nan)
        return unknown, unknown

    def _masses(self, params: Params) -> Iterator[Array]:
        for row in range(batch_size(params)):
            yield masses(partial(self.logpdf, take_params(params, slice(row, row + 1))))

    def _fixed_samples(self, params: Params, dimension: int) -> Iterator[Array]:
        sample = offered(self, "sample")
        for row in range(batch_size(params)):
            one_row = take_params(params, slice(row, row + 1))
            yield sample(one_row, (1, _SAMPLE, dimension), np.random.default_rng(0))[0]


def _has_own(copula: Copula, method: str) -> bool:
    """Whether it offers something other than the default."""
    return getattr(type(copula), method) is not getattr(Copula, method) and copula.offers(method)


def _has_sub_copulas(copula: Copula) -> bool:
    return copula.exchangeable or copula.offers("sub_logpdf")
