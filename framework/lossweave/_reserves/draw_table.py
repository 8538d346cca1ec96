"""Draws that were made elsewhere, from a long table to an array."""

import numpy as np
import pandas as pd

from lossweave._base.arrays import Array, Index, Mask
from lossweave._base.errors import LossweaveError
from lossweave._data.layout import Layout, unpaid_layout
from lossweave._data.portfolio import Portfolio, check_portfolio

_COLUMNS = ["draw", "line", "origin", "lag", "payment"]


def _refuse(frame: pd.DataFrame, faulty: Mask, fault: str) -> None:
    if faulty.any():
        row = frame.iloc[int(faulty.argmax())]
        more = f" So it is in {faulty.sum() - 1:,} more rows." if faulty.sum() > 1 else ""
        raise LossweaveError(
            f"Line {row['line']!r}, origin {row['origin']}, lag {row['lag']}, draw {row['draw']}: "
            f"{fault}.{more}"
        )


def _label(origin: object) -> str:
    whole = isinstance(origin, float) and origin.is_integer()
    return str(origin).removesuffix(".0" if whole else "").strip().upper()


def _places(portfolio: Portfolio, frame: pd.DataFrame) -> tuple[Index, Index, Index]:
    """Each row's line, origin period and lag."""
    line = pd.Index(portfolio.lines).get_indexer(pd.Index(frame["line"].astype(str)))
    _refuse(frame, line < 0, f"there is no such line, only {list(portfolio.lines)}")
    codes, labels = pd.factorize(frame["origin"])
    periods = np.full((len(portfolio.lines), len(labels)), np.nan)
    for row, triangle in zip(periods, portfolio.triangles, strict=True):
        known = dict(
            zip(map(str, triangle.grain.labels(triangle.origins)), triangle.origins, strict=True)
        )
        row[:] = [known.get(_label(label), np.nan) for label in labels]
    origin = periods[line, codes]
    _refuse(frame, np.isnan(origin), "the line has no such origin")
    lag = pd.to_numeric(frame["lag"], errors="coerce").to_numpy(dtype=float)
    _refuse(frame, ~(np.isfinite(lag) & (lag >= 1) & (lag == lag.round())), "lags count 1, 2, ...")
    return line, origin.astype(np.int64), lag.astype(np.int64)


def read_draws(portfolio: Portfolio, frame: pd.DataFrame) -> tuple[Layout, Array]:
    """The unpaid cells, to the last lag of each triangle or of its draws, and their payments."""
    check_portfolio(portfolio)
    if not isinstance(frame, pd.DataFrame) or any(list(frame).count(c) != 1 for c in _COLUMNS):
        found = list(frame) if isinstance(frame, pd.DataFrame) else type(frame).__name__
        raise LossweaveError(f"Give a DataFrame with the columns {_COLUMNS}, not {found}.")
    frame = frame[_COLUMNS]
    _refuse(frame, frame.isna().any(axis=1).to_numpy(), "the row has an empty entry")
    payment = pd.to_numeric(frame["payment"], errors="coerce").to_numpy(dtype=float)
    _refuse(frame, ~np.isfinite(payment), "the payment is not a finite number")
    line, origin, lag = _places(portfolio, frame)
    last_lags = {
        triangle.name: int(lag[line == position].max(initial=triangle.last_lag))
        for position, triangle in enumerate(portfolio.triangles)
    }
    layout = unpaid_layout(portfolio, last_lag=last_lags)
    cells = pd.MultiIndex.from_arrays([layout.line, layout.origin, layout.lag])
    cell = cells.get_indexer(pd.MultiIndex.from_arrays([line, origin, lag]))
    _refuse(frame, cell < 0, "the cell is already paid at the line's valuation date")
    draw, labels = pd.factorize(frame["draw"], sort=True)
    if len(labels) < 2:
        raise LossweaveError(f"A distribution needs 2 draws or more, not {len(labels)}.")
    repeated = pd.Index(draw * len(layout) + cell).duplicated()
    _refuse(frame, repeated, "the cell is repeated within the draw")
    counts = np.bincount(draw)
    if (counts < len(layout)).any():
        first = int((counts < len(layout)).argmax())
        lacking = np.setdiff1d(np.arange(len(layout)), cell[draw == first])[0]
        origin_label = portfolio.grain.labels([layout.origin[lacking]])[0]
        raise LossweaveError(
            f"Line {layout.lines[layout.line[lacking]]!r}, origin {origin_label}, lag "
            f"{layout.lag[lacking]}, draw {labels[first]}: the cell is missing "
            f"({len(labels) * len(layout) - len(frame):,} such in all). Every draw needs every "
            "unpaid cell, with 0 where nothing is paid."
        )
    payments = np.empty((len(labels), len(layout)))
    payments[draw, cell] = payment
    return layout, payments
