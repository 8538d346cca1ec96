"""The one-year claims development result."""

from collections.abc import Sequence

import attrs
import numpy as np
import pandas as pd

from lossweave._assumptions.run_off import RunOff
from lossweave._base.arrays import Array, Index
from lossweave._base.errors import LossweaveError
from lossweave._base.later_fields import LaterFields
from lossweave._base.summary import Shown, Summary
from lossweave._closed_forms.tables import latest
from lossweave._data.draws import Draws
from lossweave._data.layout import Layout
from lossweave._data.portfolio import Portfolio
from lossweave._data.position import ages, lines_and_total
from lossweave._data.triangle import Triangle, learned_at
from lossweave._development.chain_ladder import chain_ladder_factors, completed
from lossweave._development.factors import development_factors, has_link_ratio
from lossweave._reserves.clusters import Clusters
from lossweave._reserves.risk import risk_table


@attrs.frozen(eq=False, repr=False)
class DevelopmentResult(Shown, LaterFields):
    """Today's chain-ladder reserve, less next year's payments and the reserve made after them.

    A negative result is a loss.
    """

    _by_line: pd.DataFrame
    _clusters: Index
    _strata: Index | None = None

    @property
    def by_line(self) -> pd.DataFrame:
        """Draws by lines."""
        return self._by_line.copy()

    @property
    def total(self) -> Array:
        """One value a draw."""
        return np.asarray(self._by_line.to_numpy().sum(axis=1))

    def risk(self, levels: float | Sequence[float] = 0.995) -> pd.DataFrame:
        """Measure the tail of the loss.

        Args:
            levels: Probabilities, such as 0.995.

        Returns:
            VaR and CTE, as `Reserves.risk` gives them.
        """
        clusters = Clusters(self._clusters, self._strata)
        return risk_table(-self._by_line.to_numpy(), clusters, levels)

    def to_frame(self) -> pd.DataFrame:
        """Mean, SD and the 0.5% point, by line and in total."""
        draws = np.column_stack([self._by_line, self.total])
        worst = np.quantile(draws, 0.005, axis=0)
        columns = {"mean": draws.mean(axis=0), "sd": draws.std(axis=0, ddof=1), "0.5%": worst}
        return pd.DataFrame(columns, list(lines_and_total(self._by_line.columns)))

    def summary(self) -> Summary:
        """The distribution, ready to print."""
        title = "One-year claims development result (negative is a loss)"
        return Summary("", {title: self.to_frame()})


def _unpaid(run_off: RunOff, factors: Array, paid: Array, lags: Index) -> Array:
    """What origins that have `paid` (..., origins) by `lags` will pay afterwards, in all."""
    return np.asarray((paid * run_off.unpaid(factors)[..., np.arange(len(lags)), lags - 1]).sum(-1))


def _opening(triangle: Triangle) -> float:
    """Today's chain-ladder reserve. NaN if there is none."""
    if np.isnan(completed(triangle)[:, -1]).any():
        return np.nan
    factors = np.nan_to_num(chain_ladder_factors(triangle), nan=1.0)
    return float(_unpaid(RunOff(triangle), factors, latest(triangle), triangle.latest_lag))


def _closing(triangle: Triangle, drawn: Array) -> Array:
    """The reserve once a year's payments (draws, cells) within the triangle have been made."""
    year = 12 // triangle.grain.lag_months
    run_off = RunOff(triangle)
    cells = triangle.future(horizon=year)
    # Factors are learned without the assumed inflation, which is added to them again.
    payments = drawn / run_off.price(cells.origin_index, cells.lag)
    place = cells.origin_index, cells.lag - 1
    amounts = triangle.cumulative.copy()
    amounts[place] = 0
    used = has_link_ratio(amounts) & learned_at(triangle, triangle.valuation + year)[:, 1:]
    cumulative = np.tile(np.nan_to_num(amounts), (len(payments), 1, 1))
    cumulative[:, *place] = cells.paid_at_start + cells.sum_before(payments) + payments
    factors = development_factors(cumulative, used, fill=1.0)
    rows = np.arange(len(triangle.origins))
    lags = triangle.latest_lag + np.bincount(cells.origin_index, minlength=len(rows))
    paid_by_then = cumulative[:, rows, lags - 1]
    # Part of an assumed tail has been paid by then. Its factor is not revised.
    over = np.arange(run_off.tail.shape[1]) < (ages(triangle) + year)[:, None]
    tail_paid = paid_by_then @ (run_off.tail * run_off.prices * over).sum(axis=1)
    return np.asarray(_unpaid(run_off, factors, paid_by_then, lags) - tail_paid)


def development_result(
    portfolio: Portfolio, layout: Layout, draws: Draws, clusters: Clusters
) -> DevelopmentResult:
    """Re-reserve every draw by the chain ladder, under any assumptions in the triangles."""
    results = np.zeros((draws.n, len(layout.lines)))
    columns = []
    for line, triangle in enumerate(portfolio.triangles):
        year = 12 // triangle.grain.lag_months
        next_year = (layout.line == line) & (layout.calendar <= triangle.valuation + year)
        within = next_year & (layout.lag <= triangle.last_lag)
        results[:, line] = _opening(triangle)
        if np.isnan(results[0, line]) or within.sum() != len(triangle.future(horizon=year)):
            raise LossweaveError(
                f"Line {triangle.name!r} cannot be re-reserved: that needs a chain ladder, the "
                "whole latest diagonal, and draws of a full year."
            )
        columns.append((within, within if triangle.assumptions.tail is None else next_year))
    for rows, payments in draws:
        for line, (within, paid) in enumerate(columns):
            closing = _closing(portfolio.triangles[line], payments[:, within])
            results[rows, line] -= payments[:, paid].sum(axis=1) + closing
    by_line = pd.DataFrame(results, columns=list(layout.lines))
    return DevelopmentResult(by_line, clusters.labels, clusters.strata)
