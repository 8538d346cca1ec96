"""A backtest as one page."""

from collections.abc import Callable
from functools import partial

import pandas as pd

from lossweave import plots
from lossweave._output.report.parts import filled, image
from lossweave._output.report.precision import percent
from lossweave._studies.arena.leaderboard import Split
from lossweave._studies.backtest_scores import Backtest

_TWO, _THREE = "{:z.2f}".format, "{:z.3f}".format
_COLUMNS: dict[str, tuple[str, Callable[[float], str]]] = {
    "crps_ratio": ("CRPS over Mack's", _THREE),
    "low": ("From", _THREE),
    "high": ("To", _THREE),
    "coverage": ("In the 90% range", percent),
    "above_95": ("Above the 95th", partial(percent, count=1)),
    "above_99": ("Above the 99th", partial(percent, count=1)),
    "bias": ("Bias", "{:+z.1%}".format),
    "win_rate": ("Win rate", percent),
    "answered": ("Answered", percent),
    "seconds": ("Seconds", _THREE),
    "cases": ("Cases", "{:,}".format),
    "energy_ratio": ("Energy score over Mack's", _THREE),
    "variogram_ratio": ("Variogram score over Mack's", _THREE),
    "realised_correlation": ("Realised correlation", _TWO),
    "drawn_correlation": ("Drawn correlation", _TWO),
}
_SPLITS: tuple[Split, ...] = ("valuation", "line", "size", "horizon")


def _markup(table: pd.DataFrame) -> str:
    """With its text escaped. An index of several levels shows each group's label once."""
    return table.to_html(index_names=False, border=0, na_rep="", justify="right")


def _figures(board: pd.DataFrame) -> str:
    shown = {
        heading: board[name].map(write, na_action="ignore")
        for name, (heading, write) in _COLUMNS.items()
        if name in board
    }
    return _markup(pd.DataFrame(shown))


def render_arena(result: Backtest) -> str:
    """The page as text."""
    board, forecasts = result.leaderboard(), result.to_frame()
    failed = forecasts[forecasts["note"] != ""].set_index(["model", "portfolio", "valuation"])
    # A result that an early release pickled has no sizes or horizons.
    splits = _SPLITS if result.provenance else _SPLITS[:2]
    return filled(
        "arena.html",
        cases=board["cases"].iloc[0],
        insurers=forecasts["portfolio"].nunique(),
        ranking=image(plots.leaderboard(result)),
        board=_figures(board.loc[:, :"seconds"]),
        notes=result.notes,
        percentiles=image(plots.pp(result)),
        coverage=image(plots.coverage(result)),
        dependence=_figures(board.loc[:, "energy_ratio":]) if "energy_ratio" in board else "",
        splits={
            by: _figures(result.leaderboard(by).loc[:, :"cases"].drop(columns="seconds"))
            for by in splits
        },
        failures=_markup(failed[["note"]].sort_index(level=0, sort_remaining=False)),
        failure_count=len(failed),
        record=result.provenance,
    )
