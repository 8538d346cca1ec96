"""A line's fitted development beside what was paid."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from lossweave._base.arrays import Array, Index, generator
from lossweave._base.errors import LossweaveError
from lossweave._data.triangle import Cells
from lossweave._engine.drawing import Drawer
from lossweave._engine.process_risk import ProcessRisk
from lossweave._models.bayesian_fit import BayesianFit
from lossweave._models.fit import Fit, estimate_of
from lossweave.plots._canvas import ACCENT, INK, amounts, check_drawn, label, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ORIGINS = 12
_DRAWS = 2000


def _paths(fit: Fit, name: str, origins: Index) -> tuple[Cells, Array]:
    """Some origins' modelled and future cells, and cumulative payments drawn for them."""
    likelihood = estimate_of(fit).likelihood
    cells = {}
    for line in likelihood.lines:
        chosen = np.zeros_like(line.triangle.known)
        if line.name == name:
            for part in (line.cells, line.triangle.future()):
                chosen[part.origin_index, part.lag - 1] = np.isin(part.origin, origins)
        cells[line.name] = line.triangle.cells(chosen)
    rng = generator(0)
    values = fit.values[None]
    if isinstance(fit, BayesianFit):
        values = rng.choice(fit.draws.to_numpy(), _DRAWS)
    drawer, values = ProcessRisk(likelihood, Drawer(likelihood, cells)).draw(values, _DRAWS, rng)
    paid = drawer.draw(values, _DRAWS, rng)
    drawn = cells[name]
    return drawn, drawn.paid_at_start + drawn.sum_before(paid) + paid


def curves(fit: Fit, line: str) -> Figure:
    """Each origin's cumulative payments, on the fitted median and its 50% and 90% bands.

    The bands are for a fresh run of the origin from its start (Zhang and Dukic, figure 7), so most
    points should lie inside them. They hold parameter risk only if the fit is Bayesian. Of more
    than 12 origins, 12 are shown.

    Args:
        fit: A fitted model.
        line: The line's name.

    Returns:
        The figure.
    """
    check_drawn(fit, Fit)
    triangle = fit.portfolio[line]
    if not any(
        each.name == line and each.needs_parameter_risk
        for each in estimate_of(fit).likelihood.lines
    ):
        raise LossweaveError(f"The marginal of line {line!r} only forecasts. Use lw.plots.fans.")
    rows = np.unique(np.linspace(0, len(triangle.origins) - 1, _MOST_ORIGINS).round().astype(int))
    cells, paths = _paths(fit, line, triangle.origins[rows])
    quantiles = np.nanquantile(paths, [0.05, 0.25, 0.5, 0.75, 0.95], axis=0)
    lags = np.arange(1, triangle.last_lag + 1)
    figure, axes = panels(len(rows), 4, (2.7, 2.1), fit.converged)
    for place, (panel, row) in enumerate(zip(axes, rows, strict=True)):
        drawn = cells.origin_index == row
        lowest, low, median, high, highest = quantiles[:, drawn]
        for ends, opacity, name in (((lowest, highest), 0.15, "90%"), ((low, high), 0.3, "50%")):
            panel.fill_between(cells.lag[drawn], *ends, color=INK, alpha=opacity, lw=0, label=name)
        panel.plot(cells.lag[drawn], median, color=INK, linewidth=1, label="median")
        panel.plot(lags, triangle.cumulative[row], ".", color=ACCENT, label="paid")
        panel.locator_params("x", nbins=5, integer=True)
        amounts(panel, "y")
        origin = triangle.grain.labels(triangle.origins[[row]])[0]
        label(panel, f"{line} {origin}", "lag", "" if place % 4 else "cumulative paid")
    axes[0].legend(frameon=False, fontsize=8)
    return figure
