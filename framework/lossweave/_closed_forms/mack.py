"""Mack's standard errors of the chain ladder, and Merz and Wuthrich's for a year."""

from __future__ import annotations

from typing import Literal, NamedTuple, get_args

import numpy as np
import pandas as pd

from lossweave._assumptions.assumptions import Assumptions
from lossweave._assumptions.kinds.correlation import correlation_matrix
from lossweave._assumptions.lines import check_taken
from lossweave._assumptions.run_off import TAIL_SD, RunOff
from lossweave._base.arrays import Array, Index, Mask
from lossweave._base.errors import LossweaveError, check_choice
from lossweave._closed_forms.tables import By, ladder, latest, tabulate, with_total
from lossweave._data.portfolio import Portfolio
from lossweave._data.position import lines_and_total
from lossweave._data.triangle import Triangle, learned_at
from lossweave._development.factors import to_last_lag, volumes

SigmaRule = Literal["log_linear", "mack"]
MACK_TAKES = ("exclude", "last", "tail", "inflation", "correlation")


class Mack(NamedTuple):
    """One line's estimates. Arrays run over the steps from each lag to the next."""

    triangle: Triangle
    factors: Array
    variances: Array
    volumes: Array
    square: Array

    @classmethod
    def of(cls, triangle: Triangle, last_sigma: SigmaRule = "log_linear") -> Mack:
        """Ratios from a cumulative payment of zero or less are left out of the variances."""
        factors, square = ladder(triangle)
        before, after = triangle.cumulative[:, :-1], triangle.cumulative[:, 1:]
        usable = (before > 0) & ~np.isnan(after) & triangle.learned[:, 1:]
        with np.errstate(all="ignore"):
            squares = np.where(usable, (after - factors * before) ** 2 / before, 0).sum(axis=0)
            variances = np.where(usable.sum(axis=0) > 1, squares / (usable.sum(axis=0) - 1), np.nan)
        if len(variances) and np.isnan(variances).all():
            raise LossweaveError(f"Line {triangle.name!r} has too few ratios for Mack's errors.")
        variances = extrapolate(variances, last_sigma)
        return cls(triangle, factors, variances, _volumes(triangle, triangle.learned), square)

    def factor_variances(self) -> Array:
        """The sampling variance of each factor."""
        return np.asarray(self.variances / np.where(self.volumes > 0, self.volumes, np.inf))

    def reserves(self) -> Array:
        """Each origin's later payments, with any assumed tail and inflation."""
        unpaid = RunOff(self.triangle).unpaid(self.factors)
        rows = np.arange(len(unpaid))
        return np.asarray(latest(self.triangle) * unpaid[rows, self.triangle.latest_lag - 1])

    def _sensitivities(self) -> Array:
        """What one more unit paid in each step adds to the reserve, (origins, steps)."""
        run_off = RunOff(self.triangle)
        prices = run_off.prices[:, : self.triangle.last_lag]
        return np.asarray((prices + run_off.unpaid(self.factors))[:, 1:])

    def reserve_errors(self) -> Array:
        """Standard errors of `reserves`, then of their sum. A tail's moves with all the rest."""
        tails = self.square[:, -1] * RunOff(self.triangle).inflated_tail
        ahead = np.arange(1, self.triangle.last_lag) >= self.triangle.latest_lag[:, None]
        of_tails = np.sqrt(np.expm1(TAIL_SD**2)) * np.abs(with_total(tails))
        return np.asarray(self._errors(ahead, self._sensitivities()) + of_tails)

    def errors(self, targets: Index | None = None) -> Array:
        """Standard errors of each origin's cumulative at a target lag (the last), then the sum."""
        steps = np.arange(1, self.triangle.last_lag)
        triangle = self.triangle
        targets = np.full(len(self.square), triangle.last_lag) if targets is None else targets
        ahead = (steps >= triangle.latest_lag[:, None]) & (steps < targets[:, None])
        return self._errors(ahead, to_last_lag(np.where(ahead, self.factors, 1))[:, 1:])

    def _errors(self, ahead: Mask, later: Array) -> Array:
        """From the steps that count, and how much a unit paid in each comes to."""
        starts = np.where(ahead, self.square[:, :-1], 0)
        process = (np.abs(starts) * later**2) @ self.variances
        slopes = np.vstack([starts * later, (starts * later).sum(axis=0)])
        return np.asarray(np.sqrt(with_total(process) + slopes**2 @ self.factor_variances()))

    def one_year_errors(self) -> Array:
        """Standard errors of the next year's claims development result, in its linear form.

        A year brings several link ratios of each origin if the lags are shorter than that. Each
        ratio settles its own origin's step, and moves the factor of the origins that are still
        short of that step. It errs by its own process error, and by the error of today's factor.
        """
        triangle = self.triangle
        steps = np.arange(1, triangle.last_lag)
        next_year = triangle.future(horizon=12 // triangle.grain.lag_months)
        upcoming = np.zeros((len(triangle.origins), len(steps)), dtype=bool)
        upcoming[next_year.origin_index, next_year.lag - 2] = True
        beyond = (steps >= triangle.latest_lag[:, None]) & ~upcoming
        starts = np.where(upcoming | beyond, self.square[:, :-1], 0)
        slopes = starts * self._sensitivities()
        joining = np.abs(starts * upcoming)
        ratio_variances = self.variances / np.where(joining > 0, joining, np.inf)
        learned = learned_at(triangle, triangle.valuation + 12 // triangle.grain.lag_months)
        counted = joining * learned[:, 1:]
        shares = counted / np.maximum(counted.sum(axis=0) + _volumes(triangle, learned), 1e-300)
        # These are the slopes of each ultimate in its own new ratios, and in the new factors.
        settled = slopes * upcoming
        projected = slopes * beyond
        process = settled**2 * ratio_variances
        process += projected**2 * (shares**2 * ratio_variances).sum(axis=0)
        total_process = (settled + projected.sum(axis=0) * shares) ** 2 * ratio_variances
        reach = settled + projected * shares.sum(axis=0)
        estimation = np.vstack([reach, reach.sum(axis=0)]) ** 2 @ self.factor_variances()
        return np.asarray(np.sqrt(np.append(process.sum(axis=1), total_process.sum()) + estimation))


def _volumes(triangle: Triangle, learned: Mask) -> Array:
    """The cumulative payments behind each step's factor."""
    return np.abs(volumes(triangle.cumulative, learned[:, 1:])[0])


def extrapolate(variances: Array, rule: SigmaRule) -> Array:
    """Variances for the lags with a single ratio."""
    filled = variances.copy()
    known = np.flatnonzero(variances > 0)
    for step in np.flatnonzero(np.isnan(variances)):
        if step > 0 and filled[step - 1] == 0:
            # Development has ceased, and a trend through the earlier lags would revive it.
            filled[step] = 0
        elif len(known) < 2:
            filled[step] = np.nanmax(variances)
        elif rule == "mack" and step > 1:
            earlier, previous = filled[step - 2 : step]
            filled[step] = min(previous**2 / max(earlier, 1e-300), earlier, previous)
        else:
            filled[step] = np.exp(np.polyval(np.polyfit(known, np.log(variances[known]), 1), step))
    return filled


def mack(
    portfolio: Portfolio,
    by: By = "line",
    *,
    last_sigma: SigmaRule = "log_linear",
    total: bool = False,
    assumptions: Assumptions | None = None,
) -> pd.DataFrame:
    """Chain-ladder reserves with their standard errors, to ultimate and over the next year.

    Args:
        portfolio: The triangles.
        by: "line" or "origin".
        last_sigma: How a lag with one link ratio gets its variance: by a "log_linear" trend
            through the others, or by the rule that "mack" gave.
        total: Add a last row, "total", for the whole portfolio. Its errors take the lines as
            independent, which `multivariate_chain_ladder` does not.
        assumptions: Any of exclude, last, tail and inflation, and a correlation for `total`.

    Returns:
        Columns paid, reserve, std_error (Mack, 1993) and one_year_error (Merz and Wuthrich, 2008),
            indexed by line, or by line and origin with a "total" row for each line. The year is
            twelve months, however long the lags are.

    Examples:
        >>> import lossweave as lw
        >>> table = lw.classical.mack(lw.datasets.load("shi_frees_auto"))
        >>> table.loc["personal_auto", ["reserve", "std_error"]].round().to_dict()
        {'reserve': 6439892.0, 'std_error': 322531.0}
    """
    check_choice("last_sigma", last_sigma, get_args(SigmaRule))
    check_choice("total", total, (True, False))
    check_taken(assumptions, "mack", MACK_TAKES)
    if not total:
        check_taken(assumptions, "mack without total=True", MACK_TAKES[:-1])

    def figures(triangle: Triangle) -> dict[str, Array]:
        estimates = Mack.of(triangle, last_sigma)
        return {
            "paid": with_total(latest(triangle)),
            "reserve": with_total(estimates.reserves()),
            "std_error": estimates.reserve_errors(),
            "one_year_error": estimates.one_year_errors(),
        }

    table = tabulate(portfolio, by, figures, assumptions)
    if not total:
        return table
    lines = table if by == "line" else table.xs("total", level="origin")
    errors = ["std_error", "one_year_error"]
    whole = lines.sum()
    correlation: Array = np.eye(len(lines))
    if assumptions is not None and assumptions.correlation is not None:
        correlation = correlation_matrix(portfolio.lines, assumptions.correlation)
    whole[errors] = [max(lines[name] @ correlation @ lines[name], 0) ** 0.5 for name in errors]
    label = pd.Index(["total" if by == "line" else ("total", "total")]).set_names(table.index.names)
    labels = dict(zip(portfolio.lines, lines_and_total(portfolio.lines), strict=False))
    table = table.rename(labels, level="line")
    return pd.concat([table, pd.DataFrame([whole], index=label)])
