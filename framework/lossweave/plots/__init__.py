"""Plots. Each function returns a matplotlib figure."""

from lossweave.plots._diagnostics import qq, residuals, t_plot, traces, uniform_pairs
from lossweave.plots._forecasts import distribution, fans

__all__ = ["distribution", "fans", "qq", "residuals", "t_plot", "traces", "uniform_pairs"]
