"""What a regression needs from an error distribution."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import attrs

from lossweave.extend import Array, Mask, Parameter, Params, check_choice

PREDICTOR = "predictor"


class FamilyDerivatives(NamedTuple):
    """Cell by cell: values, and slopes by "predictor" and by each of the family's parameters."""

    logpdf: Array
    logpdf_slopes: Params
    cdf: Array | None = None
    cdf_slopes: Params | None = None

    def weigh(self, by_logpdf: Array, by_cdf: Array | None) -> dict[str, Array]:
        """The slopes of a weighted sum of the two, cell by cell."""
        slopes: dict[str, Array] = {
            name: by_logpdf * slope for name, slope in self.logpdf_slopes.items()
        }
        if by_cdf is not None and self.cdf_slopes is not None:
            for name, slope in self.cdf_slopes.items():
                slopes[name] += by_cdf * slope
        return slopes


@attrs.frozen
class Family(ABC):
    """A distribution located by a predictor. Responses and predictors are (batch, cells).

    Attributes:
        link: How the predictor gives the location: one of `links`.
        support: "positive", "non-negative" or "real".
    """

    link: str
    name: ClassVar[str]
    links: ClassVar[tuple[str, ...]]
    support: ClassVar[str]

    def __attrs_post_init__(self) -> None:
        check_choice(f"The link of the {self.name} family", self.link, self.links)

    def __str__(self) -> str:
        return self.name

    @abstractmethod
    def linked(self, response: Array) -> Array:
        """Responses on the predictor's scale, for starting values."""

    @abstractmethod
    def parameters(self, response: Array, predictor: Array) -> Sequence[Parameter]:
        """The parameters of spread and shape, started from a rough predictor."""

    @abstractmethod
    def logpdf(self, params: Params, predictor: Array, response: Array) -> Array:
        """The log-density."""

    @abstractmethod
    def cdf(self, params: Params, predictor: Array, response: Array) -> Array:
        """The distribution function."""

    @abstractmethod
    def quantile(self, params: Params, predictor: Array, uniforms: Array) -> Array:
        """The inverse of `cdf`."""

    @abstractmethod
    def mean(self, params: Params, predictor: Array) -> Array:
        """The expected response."""

    def at_scores(self, params: Params, predictor: Array, scores: Array) -> Array | None:
        """Optional, for speed: `quantile` from the uniforms' normal scores."""
        return None

    def least_squares(self, residuals: Array) -> Params | None:
        """If least squares on `linked` responses is maximum likelihood: the other estimates."""
        return None

    def atoms(self, response: Array) -> Mask | None:
        """Which responses have a probability of their own. None if none can."""
        return None

    def differentiate(
        self, params: Params, predictor: Array, response: Array, cdf: bool
    ) -> FamilyDerivatives | None:
        """Optional, for speed. The distribution function is needed only if `cdf`."""
        return None
