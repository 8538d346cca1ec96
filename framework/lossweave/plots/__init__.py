"""Plots. Each function returns a matplotlib figure."""

from lossweave.plots._backtests import coverage, leaderboard, pp
from lossweave.plots._curves import curves
from lossweave.plots._diagnostics import qq, residuals, t_plot, traces, uniform_pairs
from lossweave.plots._forecasts import distribution, fans
from lossweave.plots._pairs import contours, trees
from lossweave.plots._ranking import ranking

__all__ = [
    "contours",
    "coverage",
    "curves",
    "distribution",
    "fans",
    "leaderboard",
    "pp",
    "qq",
    "ranking",
    "residuals",
    "t_plot",
    "traces",
    "trees",
    "uniform_pairs",
]
