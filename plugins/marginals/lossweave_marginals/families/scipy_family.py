"""A family from any continuous distribution of scipy.stats."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, ClassVar

import attrs
import numpy as np
from scipy import special

from lossweave.extend import (
    PREDICTOR,
    Array,
    Family,
    FamilyDerivatives,
    Interval,
    LossweaveError,
    Parameter,
    Params,
)
from lossweave_marginals.families.scipy_tables import MOST_SHAPES, ErrorSlopes, ScipyTables

# The quantiles one standard deviation either side of a normal's centre.
_SIDES = special.ndtr(np.array([-1.0, 1.0]))
_STEP = 1e-3
_LEAST_SLOPE = 0.1
# A smaller batch is not worth the making of tables.
_LEAST_CELLS = 2500


@attrs.frozen
class ScipyFamily(Family):
    """A family whose author names a `scipy.stats` distribution Z and its shapes.

    The predictor gives the mean, which must be finite. If Z is positive, the response is
    mean * Z / E[Z] under a log or inverse link, and the first shape sets the spread. The power
    that the bootstrap needs for it is measured from the distribution. If Z takes any real value,
    the response is predictor + sigma * (Z - E[Z]).

    For large batches, as in a bootstrap, a distribution with at most two shapes is interpolated
    from SciPy's values, to about 1e-9. A first use is slow if SciPy has no formula for the
    distribution's mean or quantiles.

    Attributes:
        distribution: Such as `scipy.stats.weibull_min`.
        shapes: Each of its shape arguments by SciPy's name: a starting value if it is positive,
            or else a `Parameter` of that name.

    Examples:
        >>> from scipy import stats
        >>> import lossweave as lw
        >>> from lossweave_marginals import CrossClassified, ScipyFamily
        >>> class Weibull(ScipyFamily):
        ...     distribution = stats.weibull_min
        ...     shapes = {"c": 5.0}
        >>> line = lw.datasets.load("shi_frees_auto").select("personal_auto")
        >>> lw.Model(CrossClassified(Weibull())).fit(line).parameters.index[-1]
        'personal_auto.c'
    """

    distribution: ClassVar[Any]
    shapes: ClassVar[Mapping[str, float | Parameter]] = {}
    capabilities = attrs.evolve(
        Family.capabilities, fast_paths={"differentiate": ("logpdf", "cdf", "mean")}
    )

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if not hasattr(cls, "distribution"):
            return
        cls.support = _support(cls)
        possible = ("log", "inverse") if cls.support == "positive" else ("identity",)
        cls.links = getattr(cls, "links", possible)
        if not set(cls.links) <= set(possible):
            raise LossweaveError(f"{cls.__name__} can have the links {possible}, not {cls.links}.")

    def __attrs_pre_init__(self) -> None:
        if not hasattr(self, "distribution"):
            raise LossweaveError(f"{type(self).__name__} needs a scipy.stats `distribution`.")

    def linked(self, response: Array) -> Array:
        if self.link == "identity":
            return response
        return np.log(response) if self.link == "log" else 1 / response

    def mean(self, params: Params, predictor: Array) -> Array:
        if self.link == "identity":
            return predictor
        if self.link == "log":
            return np.exp(predictor)
        return 1 / np.where(predictor > 0, predictor, np.nan)

    def parameters(self, response: Array, predictor: Array) -> Sequence[Parameter]:
        shapes = _declared(self.shapes)
        means = self.mean({}, predictor)
        if self.support == "real":
            unit = float(np.abs(response).mean()) or 1.0
            low, high = self.distribution.ppf(_SIDES, **_starts(shapes))
            start = max(2 * np.std(response - means) / (high - low), 1e-4 * unit)
            return [Parameter("sigma", start, Interval(0, scale=unit), dispersion=0.5), *shapes]
        if not shapes:
            return []
        spread = float(np.sqrt(np.mean(np.log(response / means) ** 2)))
        return [self._spread_shape(shapes, max(spread, 1e-4)), *shapes[1:]]

    @np.errstate(all="ignore")
    def _spread_shape(self, shapes: Sequence[Parameter], spread: float) -> Parameter:
        """The first shape, started where log Z has this SD, with its power of the variance."""
        first = shapes[0]
        if any(shape.dispersion for shape in shapes):
            return first

        def measure(value: float) -> tuple[float, float]:
            """The log of that SD, and its slope by the log of the shape. NaN without a mean."""
            arguments = _starts(shapes) | {first.name: value * np.exp([0, _STEP])}
            if first.constraint.violation(arguments[first.name][:, None]):
                return np.nan, np.nan
            low, high = self.distribution.ppf(_SIDES[:, None], **arguments)
            has_mean = np.isfinite(self.distribution.mean(**arguments))
            here, beside = np.where(has_mean, np.log(np.log(high / low) / 2), np.nan)
            return here, (beside - here) / _STEP

        start = first.start.item()
        log_spread, slope = measure(start)
        if not abs(slope) > _LEAST_SLOPE:
            raise LossweaveError(
                f"{first.name!r} does not set the spread of the {self.name} family near {start:g}. "
                "Put the shape that does first in `shapes`, and start it at a typical value."
            )
        # Newton's method, which stops short of where the shape no longer sets the spread.
        for _ in range(40):
            step = np.clip((np.log(spread) - log_spread) / slope, -0.5, 0.5)
            reached = measure(start * np.exp(step))
            if abs(step) < 0.01 or not abs(reached[1]) > _LEAST_SLOPE:
                break
            start *= np.exp(step)
            log_spread, slope = reached
        # Most shapes have an exact power, a multiple of a half, which this only approaches.
        power = 1 / (2 * slope)
        exact = round(2 * power) / 2
        dispersion = exact if abs(exact / power - 1) < 0.2 else power
        return attrs.evolve(first, start=start, dispersion=dispersion)

    def _arguments(self, params: Params, predictor: Array) -> dict[str, Array]:
        """SciPy's arguments. Freezing a distribution would cost more than evaluating it."""
        shapes = {name: params[name] for name in self.shapes}
        centre = self.distribution.mean(**shapes)
        if self.support == "positive":
            return shapes | {"scale": self.mean(params, predictor) / centre}
        return shapes | {"loc": predictor - params["sigma"] * centre, "scale": params["sigma"]}

    def logpdf(self, params: Params, predictor: Array, response: Array) -> Array:
        return np.asarray(self.distribution.logpdf(response, **self._arguments(params, predictor)))

    def cdf(self, params: Params, predictor: Array, response: Array) -> Array:
        return np.asarray(self.distribution.cdf(response, **self._arguments(params, predictor)))

    def quantile(self, params: Params, predictor: Array, uniforms: Array) -> Array:
        tabulated = ScipyFamily.at_scores(self, params, predictor, special.ndtri(uniforms))
        if tabulated is not None:
            return tabulated
        return np.asarray(self.distribution.ppf(uniforms, **self._arguments(params, predictor)))

    def _tables_for(self, params: Params, *arrays: Array) -> ScipyTables | None:
        """The tables, if they suit this batch."""
        shapes = [params[name] for name in self.shapes]
        if len(shapes) > MOST_SHAPES or any(shape.shape[1] > 1 for shape in shapes):
            return None
        return None if np.broadcast(*shapes, *arrays).size < _LEAST_CELLS else _tables(type(self))

    @np.errstate(all="ignore")
    def at_scores(self, params: Params, predictor: Array, scores: Array) -> Array | None:
        tables = self._tables_for(params, predictor, scores)
        if tables is None:
            return None
        errors = tables.errors(params, scores)
        if self.support == "positive":
            return self.mean(params, predictor) * np.exp(errors)
        return predictor + params["sigma"] * errors

    @np.errstate(all="ignore")
    def differentiate(
        self, params: Params, predictor: Array, response: Array, cdf: bool
    ) -> FamilyDerivatives | None:
        tables = self._tables_for(params, predictor, response)
        if tables is None:
            return None
        errors, log_slope, error_slopes = self._errors(params, predictor, response)

        def chain(by: ErrorSlopes) -> dict[str, Array]:
            return by.by_shapes | {
                name: by.by_error * by_it for name, by_it in error_slopes.items()
            }

        density, *level = tables.differentiate(params, errors, cdf)
        for result in (density, *level):
            # At the end of a shape's range, or of the response's, steps must be cut short.
            slopes = sum(result.by_shapes.values(), result.by_error)
            if (np.isfinite(result.value) & ~np.isfinite(slopes)).any():
                return None
        logpdf_slopes = chain(density)
        if self.support == "real":
            logpdf_slopes["sigma"] -= 1 / params["sigma"]
        logpdf = density.value + log_slope
        if not cdf:
            return FamilyDerivatives(logpdf, logpdf_slopes)
        return FamilyDerivatives(logpdf, logpdf_slopes, level[0].value, chain(level[0]))

    def _errors(
        self, params: Params, predictor: Array, response: Array
    ) -> tuple[Array, Array, Params]:
        """The tables' errors, their log-slope by the response, and their other slopes."""
        if self.support == "positive":
            logs = np.log(response)
            by_predictor = np.array(-1.0) if self.link == "log" else 1 / predictor
            return logs - np.log(self.mean(params, predictor)), -logs, {PREDICTOR: by_predictor}
        sigma = params["sigma"]
        errors = (response - predictor) / sigma
        return errors, -np.log(sigma), {PREDICTOR: -1 / sigma, "sigma": -errors / sigma}


@cache
def _tables(family: type[ScipyFamily]) -> ScipyTables:
    logged = {
        shape.name: shape.constraint.support[0] >= 0
        and shape.constraint.violation(np.zeros((1, 1))) is not None
        for shape in _declared(family.shapes)
    }
    return ScipyTables(family.distribution, logged, family.support == "positive")


def _declared(shapes: Mapping[str, float | Parameter]) -> list[Parameter]:
    return [
        shape if isinstance(shape, Parameter) else Parameter(name, shape, Interval(0))
        for name, shape in shapes.items()
    ]


def _starts(shapes: Sequence[Parameter]) -> dict[str, Array]:
    return {shape.name: shape.start for shape in shapes}


def _support(family: type[ScipyFamily]) -> str:
    """The support of a subclass's distribution, once its declarations are found to be sound."""
    from scipy.stats import rv_continuous

    title = family.__name__
    distribution = family.distribution
    if not isinstance(distribution, rv_continuous):
        raise LossweaveError(
            f"The distribution of {title} must be a continuous one of scipy.stats, without "
            f"arguments, such as stats.weibull_min. It is {distribution!r}."
        )
    wanted = (distribution.shapes or "").replace(",", " ").split()
    starts = _starts(_declared(family.shapes))
    if list(starts) != list(family.shapes) or sorted(starts) != sorted(wanted):
        raise LossweaveError(f"{title} must give `shapes` for {wanted}, not for {list(starts)}.")
    if not np.isfinite(distribution.mean(**starts)).all():
        raise LossweaveError(f"{title} has no finite mean at the starting values of its shapes.")
    lower, upper = (np.asarray(end).item() for end in distribution.support(**starts))
    if lower not in (0, -np.inf) or upper < np.inf:
        raise LossweaveError(
            f"The distribution of {title} runs from {lower:g} to {upper:g}, but it must cover "
            "all positive numbers or all real ones. Subclass Family for any other."
        )
    return "positive" if lower == 0 else "real"
