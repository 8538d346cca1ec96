"""Payments that follow the case reserves, which are projected with them."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

import attrs
import numpy as np
from numpy.random import Generator

from lossweave import LossweaveError, Portfolio
from lossweave.extend import (
    Array,
    Cells,
    Family,
    Parameter,
    Params,
    Plugin,
    Triangle,
    check_choice,
    priors,
)
from lossweave_marginals.families.signed import Signed
from lossweave_marginals.regression import Regression

_CASE_ERRORS = Signed(power=0.65)


def _opening(cells: Cells, case: Array) -> Array:
    """The case reserves at the start of each cell's period, if positive, (batch, cells)."""
    return np.maximum(case[:, cells.origin_index, cells.lag - 2], 0)


@attrs.frozen
class CaseDevelopment(Regression):
    """Each payment, and each period's closing case reserve, from the case reserve at its start.

    With R the opening case reserve (or zero if that is negative), V the premium and t the years
    since lag 2, the payment's mean is

        exp(paid_rate) (1 + t)^paid_rate_slope R + exp(paid_new + paid_new_slope t) V.

    The first term is for open claims, and the second for claims not yet reported. The closing case
    reserve has a mean of the same form, with coefficients of its own and signed errors, and is
    independent of the payment given R. Future case reserves are drawn first, and then the payments.
    It conditions on the first lag.

    Args:
        family: That of the payments: "signed", or any other family with a log link.
        use_exposure: False takes V to be the same for every origin, as without premium.
        covariates: As in `Regression`.
        calendar_trend: As in `Regression`.
        calendar_effects: As in `Regression`.

    Examples:
        >>> import lossweave as lw
        >>> line = lw.datasets.load("schedule_p_1767").as_of(1997).select("workers_compensation")
        >>> list(lw.Model("case_development").fit(line).project_incurred(100))
        ['paid', 'incurred', 'case', 'incurred_sd']
    """

    family: str | Family = "signed"
    capabilities = attrs.evolve(
        Regression.capabilities,
        assumptions=("exclude", "last"),
        companions=("case",),
        companions_first=True,
    )
    # Case reserves explain part of what a calendar effect otherwise has to.
    _walk_share: ClassVar[float] = 0.65

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        check_choice(f"The link of the family of {self.name}", self.errors.link, ("log",))

    @classmethod
    def variants(cls) -> Sequence[Plugin]:
        return [cls(), cls(calendar_effects=True)]

    @classmethod
    def worth_trying(cls, portfolio: Portfolio, parts: Sequence[Family]) -> Sequence[Plugin]:
        return [cls(calendar_effects=True)]

    @property
    def needs(self) -> tuple[str, ...]:
        return ("incurred", *super().needs)

    def cells(self, triangle: Triangle) -> Cells:
        cells = super().cells(triangle)
        future = triangle.future()
        known = ~np.isnan(cells.companion("case")[0])
        starts = future.lag == triangle.latest_lag[future.origin_index] + 1
        lacking = starts & ((future.lag == 1) | ~known[future.origin_index, future.lag - 2])
        if lacking.any():
            raise LossweaveError(
                f"{future.name(int(lacking.argmax()))} has no known case reserve to start from."
            )
        chosen = np.zeros(known.shape, dtype=bool)
        chosen[cells.origin_index, cells.lag - 1] = True
        return triangle.cells(chosen & np.pad(known[:, :-1], ((0, 0), (1, 0))))

    def _volume(self, cells: Cells) -> Array:
        return cells.exposure if self.use_exposure else np.ones(len(cells))

    def _age(self, cells: Cells) -> Array:
        """The years since lag 2."""
        return (cells.lag - 2) * cells.triangle.grain.lag_months / 12

    def _parts(
        self, params: Params, cells: Cells, opening: Array, series: str
    ) -> tuple[Array, Array]:
        """The mean from open claims and that from new ones, each over volume, (batch, cells)."""
        age = self._age(cells)
        rate = np.exp(params[f"{series}_rate"] + params[f"{series}_rate_slope"] * np.log1p(age))
        new = np.exp(params[f"{series}_new"] + params[f"{series}_new_slope"] * age)
        return rate * opening / self._volume(cells), new

    def coefficients(self, cells: Cells, target: Array) -> Sequence[Parameter]:
        self._check_curve_lags(cells)
        case = cells.companion("case")
        opening = _opening(cells, case)[0] / self._volume(cells)
        closing = np.nan_to_num(case[0, cells.origin_index, cells.lag - 1]) / self._volume(cells)
        if not (opening.any() and closing.any()):
            raise LossweaveError(f"Line {cells.triangle.name!r} has no case reserves for {self}.")
        declared = []
        for series, amounts in (("paid", np.exp(target)), ("case", np.abs(closing))):
            rate = float(np.log(0.7 * amounts.sum() / opening.sum()))
            new = float(np.log(0.8 * amounts.mean()))
            declared += [
                Parameter(f"{series}_rate", rate, prior=priors.Normal(rate, 1)),
                Parameter(f"{series}_rate_slope", 0.0, prior=priors.Normal(0, 0.3)),
                Parameter(f"{series}_new", new, prior=priors.Normal(new, 1.5)),
                Parameter(f"{series}_new_slope", -0.6, prior=priors.Normal(-0.6, 0.3)),
            ]
        start = {each.name: each.start[None] for each in declared}
        rough = np.log(np.add(*self._parts(start, cells, _opening(cells, case), "case")))[0]
        errors = _CASE_ERRORS.parameters(closing, rough)
        return declared + [attrs.evolve(each, name=f"case_{each.name}") for each in errors]

    def predictor(self, params: Params, cells: Cells) -> Array:
        opening = _opening(cells, cells.companion("case"))
        return np.log(np.add(*self._parts(params, cells, opening, "paid")))

    def predictor_gradient(self, params: Params, cells: Cells, slope: Array) -> Params:
        old, new = self._parts(params, cells, _opening(cells, cells.companion("case")), "paid")
        by_rate = slope * old / (old + new)
        by_new = slope - by_rate
        age = self._age(cells)[:, None]
        return {
            "paid_rate": by_rate.sum(axis=1, keepdims=True),
            "paid_rate_slope": by_rate @ np.log1p(age),
            "paid_new": by_new.sum(axis=1, keepdims=True),
            "paid_new_slope": by_new @ age,
        }

    def _of_case(self, params: Params, cells: Cells, case: Array) -> tuple[Params, Array]:
        """The parameters and the predictor of the closing case reserves over volume."""
        means = np.add(*self._parts(params, cells, _opening(cells, case), "case"))
        return {"sigma": params["case_sigma"], "unit": params["case_unit"]}, np.log(means)

    def companion_logpdf(
        self, params: Params, cells: Cells, payments: Array, companions: Mapping[str, Array]
    ) -> Array:
        volume = self._volume(cells)
        closing = companions["case"][:, cells.origin_index, cells.lag - 1] / volume
        logs = _CASE_ERRORS.logpdf(*self._of_case(params, cells, companions["case"]), closing)
        return np.asarray(np.where(np.isnan(closing), 0, logs - np.log(volume)).sum(axis=1))

    def sample_companions(
        self, params: Params, cells: Cells, payments: Array | None, n: int, rng: Generator
    ) -> Mapping[str, Array]:
        case = np.repeat(cells.companion("case"), n, axis=0)
        for lag in np.unique(cells.lag):
            rows = cells.origin_index[cells.lag == lag]
            column = Cells(cells.triangle, rows, np.full(len(rows), lag))
            scores = rng.standard_normal((n, len(rows)))
            drawn = _CASE_ERRORS.at_scores(*self._of_case(params, column, case), scores)
            case[:, rows, lag - 1] = drawn * self._volume(column)
        return {"case": case}
