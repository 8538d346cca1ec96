"""Data like the observed, drawn from a model, and the companion series that go with payments."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
import pandas as pd
from numpy.random import Generator

from lossweave._base.arrays import Array, chunks, generator
from lossweave._base.errors import LossweaveError, check_count
from lossweave._data.line_assumptions import LineAssumptions
from lossweave._data.triangle import Cells, Triangle, with_series
from lossweave._engine.drawing import Drawer, observed_cells, with_payments
from lossweave._engine.likelihood.likelihood import Likelihood
from lossweave._engine.process_risk import ProcessRisk
from lossweave._interfaces.marginal import companions_of

_ON_INCURRED = {"incurred", "case"}


def resample(likelihood: Likelihood, values: Array, n: int, rng: np.random.Generator) -> Array:
    """`n` rows laid out as `likelihood.observed` is."""
    rows = np.empty((n, likelihood.observed.shape[1]))
    rows[:, : len(likelihood.layout)] = observed_cells(likelihood).draw(values, n, rng)
    lines = {line.name: (line, block, span) for line, block, span in likelihood.each_line()}
    for name, columns in likelihood.companion_spans.items():
        line, block, span = lines[name]
        grids = line.sample_companions(block.split(values), line.cells, rows[:, span], n, rng)
        rows[:, columns] = line.companion_rows(grids)
    return rows


def _draw_with_companions(
    likelihood: Likelihood, drawer: Drawer, values: Array, n: int, rng: Generator
) -> tuple[Array, dict[str, Mapping[str, Array]]]:
    """`n` draws of a drawer's payments, and by line those of any companion series."""
    drawer, drawn = ProcessRisk(likelihood, drawer).draw(values[None], n, rng)
    payments = drawer.draw(drawn, n, rng)
    series: dict[str, Mapping[str, Array]] = {}
    for line, block, _ in likelihood.each_line():
        cells = drawer.cells[line.name]
        if line.name in drawer.as_scores or not len(cells):
            series[line.name] = {}
        elif line.marginal.capabilities.companions_first:
            series[line.name] = {
                name: cells.companion(name) for name in companions_of(line.marginal)
            }
        else:
            paid = payments[:, drawer.spans[line.name]]
            series[line.name] = line.sample_companions(block.split(drawn), cells, paid, n, rng)
    return payments, series


def generate(
    likelihood: Likelihood, values: Array, n: int, seed: int
) -> list[tuple[Triangle, ...]]:
    """`n` sets of triangles in which every modelled or future cell is drawn afresh."""
    check_count("n", n)
    cells = {}
    for line in likelihood.lines:
        chosen = np.zeros_like(line.triangle.known)
        for part in (line.cells, line.triangle.future()):
            chosen[part.origin_index, part.lag - 1] = True
        cells[line.name] = line.triangle.cells(chosen)
    drawer = Drawer(likelihood, cells)
    payments, series = _draw_with_companions(likelihood, drawer, values, n, generator(seed))
    triangles: dict[str, list[Triangle]] = {name: [] for name in cells}
    for line in likelihood.lines:
        # The real incurred amounts do not go with other payments, unless the model is given them.
        given: dict[str, Any] = {} if "incurred" in line.given.needs else {"incurred": None}
        for row, paid in enumerate(payments[:, drawer.spans[line.name]]):
            drawn = given | {name: grids[row] for name, grids in series[line.name].items()}
            triangle = with_series(with_payments(cells[line.name], paid), drawn)
            triangles[line.name].append(attrs.evolve(triangle, assumptions=LineAssumptions()))
    return list(zip(*(triangles[name] for name in cells), strict=True))


def project_incurred(likelihood: Likelihood, values: Array, n: int, seed: int) -> pd.DataFrame:
    """The mean of `n` draws of each future cell, for the lines whose marginals project incurred."""
    check_count("n", n, least=2)
    future = {line.name: line.triangle.future() for line in likelihood.lines}
    others = [
        line.name for line in likelihood.lines if not _ON_INCURRED & {*companions_of(line.marginal)}
    ]
    drawer = Drawer(likelihood, future, as_scores=others)
    sums = {name: np.zeros((3, len(cells))) for name, cells in future.items()}
    for chunk, part in enumerate(chunks(n, len(drawer.layout))):
        size = part.stop - part.start
        payments, series = _draw_with_companions(
            likelihood, drawer, values, size, generator(seed, chunk)
        )
        sums = {name: total for name, total in sums.items() if _ON_INCURRED & series[name].keys()}
        for name in sums:
            cells = future[name]
            paid = payments[:, drawer.spans[name]]
            cumulative = cells.paid_at_start + cells.sum_before(paid) + paid
            drawn = {
                key: g[:, cells.origin_index, cells.lag - 1] for key, g in series[name].items()
            }
            incurred = drawn["case"] + cumulative if "case" in drawn else drawn["incurred"]
            sums[name] += np.sum([cumulative, incurred, incurred**2], axis=1)
    if not sums:
        raise LossweaveError(
            "No line has future cells and a marginal that projects incurred amounts."
        )
    tables = {name: _incurred_table(future[name], total / n) for name, total in sums.items()}
    return pd.concat(tables, names=["line"])


def _incurred_table(cells: Cells, moments: Array) -> pd.DataFrame:
    paid, incurred, square = moments
    origins = cells.triangle.grain.labels(cells.origin)
    index = pd.MultiIndex.from_arrays([origins, cells.lag], names=["origin", "lag"])
    table = pd.DataFrame({"paid": paid, "incurred": incurred, "case": incurred - paid}, index)
    return table.assign(incurred_sd=np.sqrt(np.maximum(square - incurred**2, 0)))
