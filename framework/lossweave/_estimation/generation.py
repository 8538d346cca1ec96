"""Whole portfolios drawn from a model, for studies of method."""

from __future__ import annotations

import attrs
import numpy as np

from lossweave._arrays import Array, generator, inside
from lossweave._data.layout import lay_out
from lossweave._data.portfolio import Portfolio
from lossweave._data.triangle import Cells, Triangle, complete
from lossweave._errors import check_count
from lossweave._estimation.likelihood import Likelihood


def generate(
    portfolio: Portfolio, likelihood: Likelihood, values: Array, n: int, seed: int
) -> list[Portfolio]:
    """`n` portfolios in which every modelled or future cell is drawn afresh."""
    check_count("n", n)
    assert likelihood.structure is not None
    cells = {}
    for line in likelihood.lines:
        chosen = np.zeros_like(line.triangle.known)
        for each in (line.cells, line.triangle.future()):
            chosen[each.origin_index, each.lag - 1] = True
        cells[line.name] = line.triangle.cells(chosen)
    (layout, spans), row = lay_out(cells), values[None]
    params, nothing = likelihood.copula.split(row), np.empty((n, 0))
    uniforms = inside(likelihood.structure.sample(params, layout, nothing, generator(seed)))
    lines = []
    for line, block, _ in likelihood.each_line():
        own = cells[line.name]
        payments = line.marginal.payments(block.split(row), own, uniforms[:, spans[line.name]])
        lines.append([_with_payments(own, each) for each in payments])
    return [attrs.evolve(portfolio, triangles=each) for each in zip(*lines, strict=True)]


def _with_payments(cells: Cells, payments: Array) -> Triangle:
    incremental, cumulative = cells.triangle.incremental.copy(), cells.triangle.cumulative.copy()
    incremental[cells.origin_index, cells.lag - 1] = payments
    # A cumulative figure stays only where it is the sole record of a cell, just after a gap.
    cumulative[~np.isnan(incremental)] = np.nan
    incremental, cumulative = complete(incremental, cumulative)
    return attrs.evolve(cells.triangle, incremental=incremental, cumulative=cumulative)
