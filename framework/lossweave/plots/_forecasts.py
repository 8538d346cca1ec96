"""Plots of simulated unpaid losses."""

from __future__ import annotations

from typing import TYPE_CHECKING

import attrs
import numpy as np

from lossweave._data.draws import kept_if_small
from lossweave._reserves.reserves import Reserves, cell_figures, take_cells
from lossweave.plots._canvas import ACCENT, GUIDE, INK, amounts, check_drawn, label, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_FANS = 4


def distribution(reserves: Reserves, by_line: bool = False) -> Figure:
    """The total's histogram, or each line's, with its mean and 90% range and the chain ladder.

    Args:
        reserves: Simulated unpaid losses.
        by_line: Give each line a panel, in place of the total.

    Returns:
        The figure.
    """
    check_drawn(reserves, Reserves)
    table = reserves.to_frame()
    lines = reserves.by_line.to_numpy()
    shown = list(enumerate(lines.T)) if by_line else [(len(table) - 1, reserves.total)]
    figure, axes = panels(len(shown), 3, (3.6, 2.6) if by_line else (7, 3.2), reserves.converged)
    for panel, (row, draws) in zip(axes, shown, strict=True):
        figures = table.iloc[row]
        low, high = np.quantile(draws, [0.001, 0.998])
        panel.hist(draws, 60, range=(low, high), color=INK, alpha=0.75)
        ends = figures["5%"], figures["95%"]
        panel.axvspan(*ends, color=INK, alpha=0.1, zorder=0, label="90% range")
        panel.axvline(figures["mean"], color=ACCENT, label="mean")
        panel.axvline(figures["chain_ladder"], color="black", linestyle=":", label="chain ladder")
        panel.set_yticks([])
        panel.spines["left"].set_visible(False)
        amounts(panel, "x")
        label(panel, str(table.index[row]) if by_line else "", "unpaid losses")
    axes[0].legend(frameon=False, fontsize=8)
    return figure


def fan_cells(reserves: Reserves) -> Reserves:
    """The draws of only the origins that `fans` shows, so that large ones are made once."""
    layout = reserves.layout
    chosen = np.zeros(len(layout), dtype=bool)
    for position in np.unique(layout.line):
        origins = np.unique(layout.origin[layout.line == position])
        shown = origins[np.linspace(0, len(origins) - 1, _MOST_FANS).round().astype(int)]
        chosen |= (layout.line == position) & np.isin(layout.origin, shown)
    few = take_cells(reserves, chosen)
    return attrs.evolve(few, draws=kept_if_small(cell_figures(few).draws, len(few.layout)))


def fans(reserves: Reserves) -> Figure:
    """Cumulative payments of a few origins of each line, continued by 50% and 90% ranges.

    A dashed line marks the end of the triangle where a tail was projected past it.

    Args:
        reserves: Simulated unpaid losses.

    Returns:
        The figure.
    """
    check_drawn(reserves, Reserves)
    reserves = fan_cells(reserves)
    triangles = reserves.portfolio.triangles
    figure, axes = panels(len(triangles), size=(3.8, 3), converged=reserves.converged)
    for position, (panel, triangle) in enumerate(zip(axes, triangles, strict=True)):
        cells = reserves.layout.take(reserves.layout.line == position)
        label(panel, triangle.name, "lag", "cumulative paid")
        if not len(cells):
            continue
        draws = reserves.select(triangle.name).by("origin", "lag")
        for origin in np.unique(cells.origin):
            row = int(np.searchsorted(triangle.origins, origin))
            name = triangle.grain.labels([origin])[0]
            paid = np.append(0, triangle.cumulative[row, : triangle.latest_lag[row]])
            (path,) = panel.plot(paid, marker=".", linewidth=1, label=str(name))
            lags = np.append(len(paid) - 1, draws[name].columns)
            colour = path.get_color()
            ahead = paid[-1] + np.pad(draws[name].to_numpy().cumsum(axis=1), ((0, 0), (1, 0)))
            low, lower, middle, upper, high = np.quantile(ahead, [0.05, 0.25, 0.5, 0.75, 0.95], 0)
            panel.plot(lags, middle, color=colour, linewidth=0.8)
            for band in ((low, high), (lower, upper)):
                panel.fill_between(lags, band[0], band[1], color=colour, alpha=0.18, linewidth=0)
        if cells.lag.max() > triangle.last_lag:
            panel.axvline(triangle.last_lag, color=GUIDE, linestyle="--", linewidth=0.8)
        panel.locator_params("x", integer=True)
        panel.legend(frameon=False, fontsize=8)
        amounts(panel, "y")
    return figure
