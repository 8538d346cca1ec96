"""Solvency II's cost-of-capital risk margin."""

from collections.abc import Callable
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from lossweave._base.arrays import Array
from lossweave._base.errors import LossweaveError
from lossweave._data.draws import Draws
from lossweave._data.layout import Layout
from lossweave._data.portfolio import Portfolio
from lossweave._reserves.booked import cell_means
from lossweave._reserves.discounting import Rates, present_value_of_one, years_to_payment
from lossweave._reserves.exhibit import lines_cut_short
from lossweave._reserves.one_year import DevelopmentResult

_LEVEL = 0.995


class RunOff(NamedTuple):
    """Draws of the unpaid cells, and a way to re-reserve them after a year."""

    portfolio: Portfolio
    layout: Layout
    draws: Draws
    one_year: Callable[[], DevelopmentResult]


def margin_by_year(
    run_off: RunOff, rates: Rates, cost_of_capital: float, capital: float | None
) -> pd.DataFrame:
    """Each year's capital and its cost. By default the opening capital is the one-year loss."""
    _check_terms(cost_of_capital, capital)
    portfolio, layout, draws, one_year = run_off
    if cut := lines_cut_short(portfolio, layout):
        raise LossweaveError(
            f"The risk margin needs the whole run-off, but horizon or last_lag cuts line "
            f"{cut[0]!r} short."
        )
    means = cell_means(draws)
    estimates = _best_estimates(means, years_to_payment(portfolio, layout), rates)
    if min(estimates[0], means.sum()) <= 0:
        raise LossweaveError(
            "The risk margin runs capital off with the best estimate, so that must be positive. "
            f"It is {estimates[0]:,.6g}, or {means.sum():,.6g} before discounting."
        )
    if capital is None:
        try:
            capital = _unexpected_loss(one_year()) * estimates[0] / means.sum()
        except LossweaveError as error:
            raise LossweaveError(f"{error} Or give the risk margin its opening capital.") from error
    return _capital_costs(estimates, capital, rates, cost_of_capital)


def _unexpected_loss(result: DevelopmentResult) -> float:
    """How far the year's loss at 99.5% exceeds its mean."""
    return max(float(result.risk(_LEVEL)["VaR"].iloc[0] + result.total.mean()), 0.0)


def _check_terms(cost_of_capital: object, capital: object) -> None:
    """Refuse a cost that is no yearly rate, and capital that is no amount."""
    if not (isinstance(cost_of_capital, Real) and 0 <= float(cost_of_capital) < 1):
        raise LossweaveError(
            f"cost_of_capital must be a yearly rate such as 0.06, not {cost_of_capital!r}."
        )
    if capital is not None and not (isinstance(capital, Real) and 0 <= float(capital) < np.inf):
        raise LossweaveError(f"capital must be an amount, zero or more, not {capital!r}.")


def _best_estimates(payments: Array, years: Array, rates: Rates) -> Array:
    """At the start of each year, the value then of the payments made `years` from today."""
    starts = np.arange(np.ceil(years.max()))
    present = payments * present_value_of_one(rates, years)
    return np.asarray((years > starts[:, None]) @ present / present_value_of_one(rates, starts))


def _capital_costs(
    estimates: Array, capital: float, rates: Rates, cost_of_capital: float
) -> pd.DataFrame:
    """By year: the opening best estimate, capital in proportion to it, and that capital's cost."""
    years = np.arange(1, len(estimates) + 1)
    table = pd.DataFrame({"best_estimate": estimates}, pd.Index(years, name="year"))
    table["capital"] = capital * np.maximum(estimates, 0) / estimates[0]
    table["discount_factor"] = present_value_of_one(rates, years.astype(float))
    table["cost"] = cost_of_capital * table["capital"] * table["discount_factor"]
    return table
