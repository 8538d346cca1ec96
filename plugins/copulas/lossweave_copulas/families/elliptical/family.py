"""What makes an elliptical family: the law of its scores, whatever their correlations."""

from abc import abstractmethod
from collections.abc import Sequence

import attrs
from numpy.random import Generator

from lossweave.extend import Array, Copula, Index, Parameter, Params
from lossweave_copulas.families.multivariate import Multivariate

_SCORES = ("scores", "radial")
_OF_ONE_FAMILY = "cdf", "conditional_cdf", "conditional_quantile", "spearman_rho", "tail_dependence"


class EllipticalFamily(Multivariate):
    """The copula of scores whose density depends only on the distance q = z' R^-1 z.

    `params` are the copula's, each (batch, size). Other arrays have the batch first.
    """

    __slots__ = ()
    capabilities = attrs.evolve(
        Copula.capabilities,
        fast_paths={
            **dict.fromkeys(("mixing", "next_score", "_without_gaps"), _SCORES),
            **dict.fromkeys(_OF_ONE_FAMILY, ("logpdf", "sub_logpdf", *_SCORES)),
            "sample_scores": ("sample", "logpdf", "sub_logpdf", *_SCORES),
        },
    )

    def offers(self, fast_path: str) -> bool:
        # Draws serve any family, provided that its `mixing` is its own.
        if fast_path in ("sample", "sample_given") and not self.offers("mixing"):
            return False
        return super().offers(fast_path)

    @abstractmethod
    def scores(self, params: Params, uniforms: Array) -> Array:
        """The margin's quantiles, for uniforms of any shape."""

    @abstractmethod
    def levels(self, params: Params, scores: Array) -> Array:
        """The margin's distribution function, for scores of any shape."""

    @abstractmethod
    def radial(
        self, params: Params, distance: Array, count: Index | int
    ) -> tuple[Array, Array | float]:
        """The log-density of `count` uncorrelated scores, and -2 times its slope in q.

        `distance` is q, (batch, groups) or (batch, groups, dimension), and both results broadcast
        against it. `count` is one number for all groups, or (groups,).
        """

    @abstractmethod
    def mixing(self, params: Params, distance: Array, count: int, rng: Generator) -> Array | float:
        """The random scale of further scores, given `count` known ones at this distance.

        It multiplies standard normal variates, and broadcasts against `distance`.
        """

    def next_score(self, params: Params, distance: Array, count: int, level: Array) -> Array | None:
        """Optional, for speed: the quantile of one more uncorrelated score, given `count` others.

        Their distance, the level and the result are (batch,). None has the density integrated.
        """
        return None

    def shape_parameters(self) -> Sequence[Parameter]:
        """Any parameters beside the correlations, such as degrees of freedom."""
        return []

    @property
    def uncorrelated(self) -> float | None:
        """The correlation that gives independence, if any does."""
        return None
