"""Age-to-age factors."""

from collections.abc import Sequence
from typing import Literal, TypeAlias, get_args

import attrs
import numpy as np

from lossweave import LossweaveError, Portfolio, extend
from lossweave.extend import Array, Cells, Family, Interval, Ordered, Parameter, Params, Plugin
from lossweave_marginals.families.signed import Signed
from lossweave_marginals.regression import Regression, by_name
from lossweave_marginals.responses import Ratio, Response

Factors: TypeAlias = Literal["free", "positive", "decreasing"]
_TYPICAL = 0.1


@attrs.frozen
class LinkRatio(Regression):
    """Each cumulative payment over the one before, with a factor for each lag.

    predictor = log_factor[lag], and one dispersion serves every lag (Jeong and Dey 2020,
    equations 7 and 8). It conditions on the first lag, and needs no premium.

    Args:
        family: "lognormal", "gamma", or any other family with a log link.
        covariates: As in `Regression`.
        calendar_trend: As in `Regression`.
        calendar_effects: As in `Regression`.
        factors: The log factors are "free", "positive", or positive and "decreasing".
    """

    factors: Factors = attrs.field(default="free", kw_only=True)
    use_exposure: bool = attrs.field(default=False, init=False, repr=False)
    capabilities = attrs.evolve(Regression.capabilities, assumptions=("exclude", "last"))

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        extend.check_choice("factors", self.factors, get_args(Factors))
        if isinstance(self.errors, Signed):
            raise LossweaveError(
                "The signed family's errors are for payments, and on whole link ratios would raise "
                "every factor. Use mack_link_ratio."
            )

    @classmethod
    def variants(cls) -> Sequence[Plugin]:
        return [*(cls(factors=choice) for choice in get_args(Factors)), cls("gamma")]

    @classmethod
    def worth_trying(cls, portfolio: Portfolio, parts: Sequence[Family]) -> Sequence[Plugin]:
        """Free factors with every family on the log scale. A limit on them saves no parameter."""
        usable = [family for family in parts if family.link == "log" and family.support != "real"]
        return [cls(by_name(family)) for family in usable]

    @property
    def response(self) -> Response:
        return Ratio()

    def coefficients(self, cells: Cells, target: Array) -> Sequence[Parameter]:
        lags = np.arange(2, cells.triangle.last_lag + 1)
        unseen = np.setdiff1d(lags, cells.lag)
        if len(unseen):
            raise LossweaveError(
                f"Line {cells.triangle.name!r} has no origin with cumulative payments at both lag "
                f"{unseen[0] - 1} and lag {unseen[0]}, so {self} has no factor for that step."
            )
        means = np.bincount(cells.lag - 2, target) / np.bincount(cells.lag - 2)
        if self.factors == "free":
            return [Parameter("log_factor", means, labels=lags)]
        if self.factors == "positive":
            limits = Interval(0, closed=True, scale=_TYPICAL)
            return [Parameter("log_factor", np.maximum(means, 1e-3), limits, labels=lags)]
        steps = np.maximum(-np.diff(means, append=0), 1e-3)
        next_lags = (*range(1, len(lags)), -1)
        ordered = Ordered(next_lags, scale=_TYPICAL, rule="the factors must decrease")
        return [Parameter("log_factor", steps[::-1].cumsum()[::-1], ordered, labels=lags)]

    def predictor(self, params: Params, cells: Cells) -> Array:
        return params["log_factor"][:, cells.lag - 2]

    def predictor_gradient(self, params: Params, cells: Cells, slope: Array) -> Params:
        return {"log_factor": slope @ np.eye(params["log_factor"].shape[1])[cells.lag - 2]}
