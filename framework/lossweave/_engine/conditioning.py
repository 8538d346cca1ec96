"""Which payments a marginal describes given their own cell's counts or incurred amounts.

Such a density has been told part of the answer, so it cannot be ranked beside one that has not. The
dependence is found by moving the figures, with the parameters held.
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import attrs
import numpy as np
from scipy import special

from lossweave._base.arrays import Array, Mask, Params, inside
from lossweave._base.errors import LossweaveError
from lossweave._data.triangle import Cells, measures
from lossweave._interfaces.marginal import Marginal

_ROUNDING = 1e-8


def _raised(cells: Cells, name: str, where: Mask) -> Cells:
    """The same cells, with some of a series' figures a tenth higher. Counts stay whole."""
    grid = measures(cells.triangle)[name]
    changed: dict[str, Any] = {name: grid + where * np.ceil(np.abs(grid) / 10 + 1)}
    return Cells(attrs.evolve(cells.triangle, **changed), cells.origin_index, cells.lag)


def _cells_that_see(marginal: Marginal, cells: Cells, params: Params, name: str) -> Mask:
    """Those that move with their own origin's figures at their own lag or later."""

    def scores(cells: Cells) -> Array:
        return special.ndtri(inside(marginal.uniforms(params, cells, cells.payments[None])[0]))

    before = scores(cells)
    rows, columns = np.indices(cells.triangle.known.shape)
    seen = np.zeros(len(cells), dtype=bool)
    for lag in np.unique(cells.lag):
        for half in (0, 1):
            raised = _raised(cells, name, (columns >= lag - 1) & (rows % 2 == half))
            moves = np.nan_to_num(np.abs(scores(raised) - before), nan=np.inf)
            own = cells.origin_index % 2 == half
            # A model that only takes its unit from the series moves the other origins as much.
            elsewhere = np.median(moves[~own]) if not own.all() else 0.0
            seen |= own & (cells.lag == lag) & (moves > 2 * elsewhere + _ROUNDING)
    return seen


@np.errstate(all="ignore")
def figures_seen(marginal: Marginal, cells: Cells, params: Params) -> dict[str, Mask]:
    """By companion series, the observed cells whose density is given their own figure of it."""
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
    return seen


def mostly_seen(seen: Mapping[str, Mask]) -> list[str]:
    """Of `figures_seen`, the series that over half of the cells are given."""
    return sorted(name for name, cells in seen.items() if cells.mean() > 0.5)
