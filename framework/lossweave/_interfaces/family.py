"""The Family interface: how a regression's response scatters around its predictor."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import attrs

from lossweave._base.arrays import Array, Mask, Params
from lossweave._base.errors import LossweaveError, check_choice
from lossweave._interfaces.capabilities import Capabilities
from lossweave._interfaces.parameter import Parameter
from lossweave._interfaces.plugin import Plugin

PREDICTOR = "predictor"


class FamilyDerivatives(NamedTuple):
    """A family's values and slopes, cell by cell. Each array is (batch, cells).

    Attributes:
        logpdf: The log-density.
        logpdf_slopes: Its slopes by "predictor" and by each of the family's parameters.
        cdf: The distribution function, if it was asked for.
        cdf_slopes: Its slopes, under the same names.
    """

    logpdf: Array
    logpdf_slopes: Params
    cdf: Array | None = None
    cdf_slopes: Params | None = None

    def weigh(self, by_logpdf: Array, by_cdf: Array | None) -> dict[str, Array]:
        """The slopes of a weighted sum of `logpdf` and `cdf`, cell by cell.

        Args:
            by_logpdf: The weights on `logpdf`, (batch, cells).
            by_cdf: The weights on `cdf`, (batch, cells), or None for none.

        Returns:
            The slopes by name, each (batch, cells).
        """
        slopes: dict[str, Array] = {
            name: by_logpdf * slope for name, slope in self.logpdf_slopes.items()
        }
        if by_cdf is not None and self.cdf_slopes is not None:
            for name, slope in self.cdf_slopes.items():
                slopes[name] += by_cdf * slope
        return slopes


@attrs.frozen
class Family(Plugin):
    """A distribution located by a predictor. Responses and predictors are (batch, cells).

    Args:
        link: How the predictor gives the location: one of `links`, by default the first.

    Attributes:
        name: What it is looked up by, as in "cross_classified(gamma)".
        links: The links that it accepts.
        support: "positive", "non-negative" or "real".
        coefficient_sd: For a family whose likelihood may have no maximum in the predictor: the SD
            of a weak prior that a regression then puts on each coefficient, under every estimator.
    """

    link: str = attrs.field()
    kind: ClassVar[str] = "family"
    capabilities = Capabilities(
        fast_paths={
            "at_scores": ("quantile",),
            "differentiate": ("logpdf", "cdf"),
            "least_squares": ("logpdf", "differentiate", "parameters"),
        }
    )
    links: ClassVar[tuple[str, ...]]
    support: ClassVar[str]
    coefficient_sd: ClassVar[float | None] = None

    @link.default
    def _first_link(self) -> str:
        if not getattr(self, "links", ()):
            raise LossweaveError(f"The {self.name} family needs `links`, such as ('log',).")
        return self.links[0]

    def __attrs_post_init__(self) -> None:
        check_choice(f"The link of the {self.name} family", self.link, self.links)

    @classmethod
    def variants(cls) -> Sequence[Plugin]:
        usual = cls()
        return [usual, *(cls(link=link) for link in cls.links if link != usual.link)]

    def __str__(self) -> str:
        """As for other plugins, but the link is shown by name and only if it is not the usual."""
        shown = super().__str__().removeprefix(self.name)[1:-1].split(", ")
        named = f"link={self.link}"
        options = [text for text in shown[shown[0] == self.link :] if text not in ("", named)]
        default = attrs.fields(type(self)).link.default
        if self.link != (default if isinstance(default, str) else self.links[0]):
            options.append(named)
        return f"{self.name}({', '.join(options)})" if options else self.name

    @abstractmethod
    def linked(self, response: Array) -> Array:
        """Responses on the predictor's scale, for starting values.

        Args:
            response: The responses, (cells,) or (batch, cells).

        Returns:
            Their images under the link, in the same shape.
        """

    @abstractmethod
    def parameters(self, response: Array, predictor: Array) -> Sequence[Parameter]:
        """The parameters of spread and shape, started from a rough predictor.

        Args:
            response: The observed responses, (cells,).
            predictor: The predictor at the coefficients' starting values, (cells,).

        Returns:
            The family's parameters, without the predictor's coefficients. The one that sets the
                spread must declare its `dispersion`, or the bootstrap's ranges are too narrow.
        """

    @abstractmethod
    def logpdf(self, params: Params, predictor: Array, response: Array) -> Array:
        """The log-density.

        Args:
            params: The parameters, each (batch, size), among them the family's.
            predictor: The predictor, (batch, cells).
            response: The responses, (batch, cells).

        Returns:
            The log-density of each response, or an atom's log-probability, (batch, cells).
        """

    @abstractmethod
    def cdf(self, params: Params, predictor: Array, response: Array) -> Array:
        """The distribution function.

        Args:
            params: The parameters, each (batch, size), among them the family's.
            predictor: The predictor, (batch, cells).
            response: The responses, (batch, cells).

        Returns:
            The probability of each response or less, (batch, cells).
        """

    @abstractmethod
    def quantile(self, params: Params, predictor: Array, uniforms: Array) -> Array:
        """The inverse of `cdf`.

        Args:
            params: The parameters, each (batch, size), among them the family's.
            predictor: The predictor, (batch, cells).
            uniforms: Probabilities, (batch, cells).

        Returns:
            The responses at those probabilities, (batch, cells).
        """

    @abstractmethod
    def mean(self, params: Params, predictor: Array) -> Array:
        """The expected response.

        Args:
            params: The parameters, each (batch, size), among them the family's.
            predictor: The predictor, (batch, cells).

        Returns:
            The means, (batch, cells).
        """

    def at_scores(self, params: Params, predictor: Array, scores: Array) -> Array | None:
        """Optional, for speed: `quantile` from the uniforms' normal scores.

        Args:
            params: The parameters, each (batch, size), among them the family's.
            predictor: The predictor, (batch, cells).
            scores: Standard normal scores, (batch, cells).

        Returns:
            The responses, (batch, cells), or None to have `quantile` used.
        """
        return None

    def least_squares(self, residuals: Array) -> Params | None:
        """If least squares on `linked` responses is maximum likelihood: the other estimates.

        Args:
            residuals: The linked responses less the fitted predictor, (batch, cells).

        Returns:
            The family's parameters, each (batch, size), or None if least squares is not maximum
            likelihood.
        """
        return None

    def atoms(self, response: Array) -> Mask | None:
        """Which responses have a probability of their own, such as exact zeros.

        Args:
            response: The responses, (batch, cells).

        Returns:
            A mask, (batch, cells), or None if the distribution is continuous.
        """
        return None

    def differentiate(
        self, params: Params, predictor: Array, response: Array, cdf: bool
    ) -> FamilyDerivatives | None:
        """Optional, for speed: `logpdf` and `cdf` with their slopes.

        Args:
            params: The parameters, each (batch, size), among them the family's.
            predictor: The predictor, (batch, cells).
            response: The responses, (batch, cells).
            cdf: Whether the distribution function and its slopes are needed too.

        Returns:
            The values and slopes, or None to have them differenced cell by cell.
        """
        return None
