"""Which payments a marginal describes given their own cell's counts or incurred amounts.

Such a density has been told part of the answer, so it cannot be ranked beside one that has not. The
dependence is found by moving the figures, with the parameters held.
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, cast

import attrs
import numpy as np
from scipy import special

from lossweave._base.arrays import Array, Mask, Params, generator, inside
from lossweave._base.errors import LossweaveError
from lossweave._data.triangle import Cells, measures
from lossweave._engine.likelihood.line import Line
from lossweave._engine.training import train
from lossweave._interfaces.marginal import Marginal

_ROUNDING = 1e-8


def _raised(cells: Cells, name: str, where: Mask) -> Cells:
    """The same cells, with some of a series' figures a tenth higher. Counts stay whole."""
    grid = measures(cells.triangle)[name]
    changed: dict[str, Any] = {name: grid + where * np.ceil(np.abs(grid) / 10 + 1)}
    return Cells(attrs.evolve(cells.triangle, **changed), cells.origin_index, cells.lag)


def _scores(marginal: Marginal, cells: Cells, params: Params) -> Array:
    return special.ndtri(inside(marginal.uniforms(params, cells, cells.payments[None])[0]))


def _cells_that_see(marginal: Marginal, cells: Cells, params: Params, name: str) -> Mask:
    """Those that move with their own origin's figures at their own lag or later."""
    before = _scores(marginal, cells, params)
    rows, columns = np.indices(cells.triangle.known.shape)
    seen = np.zeros(len(cells), dtype=bool)
    for lag in np.unique(cells.lag):
        for half in (0, 1):
            raised = _raised(cells, name, (columns >= lag - 1) & (rows % 2 == half))
            moves = np.nan_to_num(np.abs(_scores(marginal, raised, params) - before), nan=np.inf)
            own = cells.origin_index % 2 == half
            # A model that only takes its unit from the series moves the other origins as much.
            elsewhere = np.median(moves[~own]) if not own.all() else 0.0
            seen |= own & (cells.lag == lag) & (moves > 2 * elsewhere + _ROUNDING)
    return seen


def _keeps_the_figures(line: Line, params: Params, name: str) -> bool:
    """Whether training carries each cell's own figure into its density.

    Whatever it learns from the series as a whole moves all cells of a lag alike.
    """
    cells = line.cells
    latest = np.arange(1, line.triangle.last_lag + 1) == line.triangle.latest_lag[:, None]
    latest[::2] = False
    own = latest[cells.origin_index, cells.lag - 1]
    lags = np.intersect1d(cells.lag[own], cells.lag[~own])
    if not len(lags):
        return False
    before, after = (
        _scores(cast(Marginal, train(line.given, each.triangle, generator(0))), each, params)
        for each in (cells, _raised(cells, name, latest))
    )
    moves = np.nan_to_num(np.abs(after - before), nan=np.inf)
    raised, others = (
        np.array([np.median(moves[which & (cells.lag == lag)]) for lag in lags])
        for which in (own, ~own)
    )
    return bool(np.mean(raised > 5 * others + _ROUNDING) > 0.5)


@np.errstate(all="ignore")
def figures_seen(line: Line, params: Params) -> dict[str, Mask]:
    """By companion series, the observed cells whose density is given their own figure of it."""
    marginal, cells = line.marginal, line.cells
    held = measures(cells.triangle)
    seen = {}
    payments = cells.payments[None]
    for name in sorted(held):
        # A marginal may refuse the raised figures, as when more claims are closed than reported.
        with suppress(LossweaveError):
            everywhere = _raised(cells, name, ~np.isnan(held[name]))
            after = marginal.logpdf(params, everywhere, payments)
            if not np.array_equal(after, marginal.logpdf(params, cells, payments)):
                seen[name] = _cells_that_see(marginal, cells, params, name)
            elif (
                line.retrains and name in marginal.needs and _keeps_the_figures(line, params, name)
            ):
                seen[name] = np.ones(len(cells), dtype=bool)
    return seen


def mostly_seen(seen: Mapping[str, Mask]) -> list[str]:
    """Of `figures_seen`, the series that over half of the cells are given."""
    return sorted(name for name, cells in seen.items() if cells.mean() > 0.5)
