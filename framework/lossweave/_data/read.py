"""From a long table, one row a cell, to a portfolio."""

from __future__ import annotations

import os
import re

import numpy as np
import pandas as pd

from lossweave._arrays import Index
from lossweave._data.csv_file import read_csv
from lossweave._data.portfolio import Portfolio
from lossweave._data.triangle import Triangle, complete
from lossweave._errors import LossweaveError

_COLUMNS = {
    "line": ("line",),
    "origin": ("origin",),
    "lag": ("lag",),
    "incremental": ("incremental", "incremental_paid"),
    "cumulative": ("cumulative", "cumulative_paid"),
    "exposure": ("exposure", "premium"),
}
_FORMS = ("incremental", "cumulative")
_BLANKS = ("", "na", "n/a", "nan", "null")
_MOST_PERIODS = 1200


def read(
    source: str | os.PathLike[str] | pd.DataFrame,
    *,
    line: str | None = None,
    origin: str | None = None,
    lag: str | None = None,
    incremental: str | None = None,
    cumulative: str | None = None,
    exposure: str | None = None,
) -> Portfolio:
    """Read a long table from a CSV file or a DataFrame.

    The columns are `line`, `origin`, `lag` (1 is the origin period itself), `cumulative_paid`
    or `incremental_paid`, and optionally `premium`; the keywords name others. A table without
    a line column is one line, called `total`. A blank amount or an absent row is a missing cell.
    """
    if not isinstance(source, str | os.PathLike | pd.DataFrame):
        raise LossweaveError(f"Give a path or a DataFrame, not {type(source).__name__}.")
    raw = source if isinstance(source, pd.DataFrame) else read_csv(source)
    named = dict(zip(_COLUMNS, (line, origin, lag, incremental, cumulative, exposure), strict=True))
    table = _parse(_choose_columns(raw, named))
    _check_cells(table)
    lines = table.groupby("line", sort=False)
    return Portfolio(tuple(_triangle(str(name), rows) for name, rows in lines))


def _choose_columns(raw: pd.DataFrame, named: dict[str, str | None]) -> pd.DataFrame:
    def plain(name: object) -> str:
        return re.sub(r"[\s_-]+", "_", str(name).strip().lower())

    if raw.empty:
        raise LossweaveError("The table has no rows.")
    chosen = {}
    amounts_named = any(named[form] for form in _FORMS)
    for role, usual in _COLUMNS.items():
        given = named[role]
        if given is None and role in _FORMS and amounts_named:
            continue
        wanted = usual if given is None else (plain(given),)
        found = [at for at, name in enumerate(raw.columns) if plain(name) in wanted]
        if len(found) > 1:
            raise LossweaveError(
                f"Columns {list(raw.columns[found])} could each be the {role}. "
                f"Remove one, or name one with the {role} option."
            )
        if found:
            chosen[role] = raw.iloc[:, found[0]].to_numpy()
        elif given is not None or role in ("origin", "lag"):
            raise LossweaveError(
                f"There is no column {given or role!r}; the columns are {list(raw.columns)}. "
                f"Name the right one with the {role} option."
            )
    if not any(form in chosen for form in _FORMS):
        raise LossweaveError(
            f"There is no column 'cumulative_paid' or 'incremental_paid'; the columns are "
            f"{list(raw.columns)}. Name the amounts with the cumulative or incremental option."
        )
    return pd.DataFrame({"row": raw.index.to_flat_index(), "line": "total", **chosen})


def _place(table: pd.DataFrame, at: int) -> str:
    row = table.iloc[at]
    return f"Line {row['line']!r}, origin {row['origin']}, lag {row['lag']} (row {row['row']})"


def _refuse_first(table: pd.DataFrame, bad: pd.Series[bool], role: str, fault: str) -> None:
    if bad.any():
        at = int(np.argmax(bad.to_numpy()))
        raise LossweaveError(f"{_place(table, at)}: {role} '{table[role].iloc[at]}' {fault}.")


def _parse(table: pd.DataFrame) -> pd.DataFrame:
    text = table.drop(columns="row").astype(object).fillna("").map(lambda each: str(each).strip())
    text["row"] = table["row"]
    _refuse_first(text, text["line"] == "", "line", "is blank. Name the line on every row")
    parsed = text.copy()
    for role in text.columns.drop(["row", "line"]):
        values = text[role].map(_number).astype(float)
        blank = text[role].str.lower().isin(_BLANKS)
        _refuse_first(
            text,
            ~(blank | np.isfinite(values)),
            role,
            "is not a number. Write digits with a decimal point, and no separators or signs",
        )
        if role in ("origin", "lag"):
            whole = (values == values.round()) & (values.abs() < 1e9)
            _refuse_first(text, ~whole, role, "is not a whole number")
        parsed[role] = values
    return parsed.astype({"origin": int, "lag": int})


def _number(text: str) -> float:
    # `float` keeps every digit, which `pandas.to_numeric` does not.
    try:
        return np.nan if "_" in text else float(text)
    except ValueError:
        return np.nan


def _check_cells(table: pd.DataFrame) -> None:
    _refuse_first(table, table["lag"] < 1, "lag", "is below 1. Lag 1 is the origin period itself")
    _refuse_first(table, table["lag"] > _MOST_PERIODS, "lag", f"is above {_MOST_PERIODS}")
    stray = (table["origin"] - table["origin"].median()).abs() > _MOST_PERIODS
    _refuse_first(table, stray, "origin", f"is over {_MOST_PERIODS} periods from the others")
    repeated = table.duplicated(["line", "origin", "lag"]).to_numpy()
    if repeated.any():
        raise LossweaveError(
            f"{_place(table, int(repeated.argmax()))} is a duplicate of an earlier row. Keep one "
            "row for each cell; if the table holds several insurers, filter it to one."
        )
    if "exposure" in table:
        first = table.groupby(["line", "origin"])["exposure"].transform("first")
        differs = table["exposure"].notna() & (table["exposure"] != first)
        _refuse_first(table, differs, "exposure", "differs from an earlier row of that origin")


def _triangle(name: str, rows: pd.DataFrame) -> Triangle:
    origins, row = np.unique(rows["origin"].to_numpy(), return_inverse=True)
    lag = rows["lag"].to_numpy()
    _check_lags(name, np.unique(lag))
    given = np.full((2, len(origins), lag.max()), np.nan)
    for grid, form in zip(given, _FORMS, strict=True):
        if form in rows:
            grid[row, lag - 1] = rows[form].to_numpy()
    if np.isnan(given).all():
        raise LossweaveError(f"Line {name!r} has no amounts. Fill them in, or remove its rows.")
    exposure = None
    if "exposure" in rows and rows["exposure"].notna().any():
        exposure = rows.groupby("origin")["exposure"].first().to_numpy()
    triangle = Triangle(name, origins, *complete(given[0], given[1]), exposure)
    steps = np.diff(triangle.cumulative, prepend=0.0)
    clash = triangle.cells(
        np.abs(steps - triangle.incremental) > 1e-9 * (np.abs(triangle.cumulative) + np.abs(steps))
    )
    if len(clash):
        raise LossweaveError(
            f"{clash.name(0)}: the incremental and cumulative amounts disagree. Correct them, "
            "or choose one column with the incremental or cumulative option."
        )
    return triangle.as_of(triangle.valuation)


def _check_lags(name: str, lags: Index) -> None:
    step = int(np.gcd.reduce(lags))
    if step > 1 and len(lags) > 1:
        raise LossweaveError(
            f"Line {name!r} has only lags that are multiples of {step}, which look like ages in "
            f"months. Divide them by {step}, so that they count 1, 2, 3."
        )
