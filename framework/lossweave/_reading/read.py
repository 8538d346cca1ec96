"""The one way in for data.

A source becomes sheets of raw cells, which then go through four steps:

1. Find the blocks (`blocks.py`), which a layout turns into tables (`layouts/`).
2. Say what each table holds (`classification.py`).
3. Find its time axes, and lay its numbers on grids (`rows.py`, `time_axes.py`).
4. Assemble each line's triangle (`assembly.py`).

`account.py` lists the numbers that no step used, and `checks.py` warns of an implausible result.
"""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import pandas as pd

from lossweave._base.errors import LossweaveError
from lossweave._data.portfolio import Portfolio
from lossweave._data.triangle import Triangle
from lossweave._reading import account
from lossweave._reading.assembly import assemble
from lossweave._reading.checks import plausibility_warnings
from lossweave._reading.classification import classify
from lossweave._reading.extract import Extract, without_insurer
from lossweave._reading.forms import infer_form
from lossweave._reading.layouts.detection import find_tables
from lossweave._reading.options import (
    MISSING,
    MOST_LINES,
    Absent,
    DecimalMark,
    Options,
    Period,
    check_size,
)
from lossweave._reading.rows import Rows
from lossweave._reading.sources.files import sheets_of


def read(
    source: str | os.PathLike[str] | pd.DataFrame | Any,
    *,
    line: str | Sequence[str] | None = None,
    origin: str | None = None,
    lag: str | None = None,
    amount: str | None = None,
    incremental: str | bool | None = None,
    cumulative: str | bool | None = None,
    exposure: str | None = None,
    where: Mapping[str, Any] | None = None,
    sum_over: str | None = None,
    sheet: str | Sequence[str] | None = None,
    grain: Period | Sequence[Period] | None = None,
    first_month: int | None = None,
    valuation: str | int | None = None,
    transactions: bool | None = None,
    absent: Absent = MISSING,
    decimal: DecimalMark | None = None,
    day_first: bool | None = None,
    encoding: str | None = None,
    incurred: str | None = None,
    outstanding: str | None = None,
    reported: str | None = None,
    closed: str | None = None,
    covariates: str | Sequence[str] | None = None,
) -> Portfolio:
    """Read long tables, wide triangles or payments. `portfolio.reading` says how they were taken.

    Args:
        source: A CSV, Excel or Parquet file, a DataFrame, or a chainladder `Triangle`.
        line: The column of line names, or several columns that make them together.
        origin: The column of origins.
        lag: The column of lags, ages in months, valuation dates or payment dates.
        amount: The column of payments. As for the four measures below, a block's title, a sheet's
            name or a value in a column of measures will do.
        incremental: True if the amounts are incremental, or the column that is.
        cumulative: True if the amounts are cumulative, or the column that is.
        exposure: The column of premium.
        where: Keep only rows with these values, such as `{"company": 1767}`.
        sum_over: Add up the triangles of each value of this column, such as "company".
        sheet: Read only these sheets of a workbook.
        grain: "year", "half", "quarter" or "month", or one for origins and one for lags. Dated
            periods are regrouped to it; numbered ones are said to be of it.
        first_month: The month in which a fiscal year starts.
        valuation: The date that the data run to. Later amounts are left out.
        transactions: Whether rows are single payments to be summed. By default they are if a
            column is named as a payment date or a claim number.
        absent: Whether a past cell with no amount is "missing", or had "zero" payments.
        decimal: The decimal mark, where the numbers leave it in doubt.
        day_first: Whether 01/02/2020 is in February, where the dates leave it in doubt.
        encoding: A text file's encoding, if the guess misspells names.
        incurred: The column of incurred amounts: payments plus case reserves.
        outstanding: The column of case reserves, which are added to payments to give incurred.
        reported: The column of counts of reported claims.
        closed: The column of counts of closed claims.
        covariates: Further columns to keep. Rows with no amounts give their future values.

    Returns:
        One triangle for each line, with whatever premium, incurred amounts and counts it has.

    Raises:
        LossweaveError: If the source is unreadable or ambiguous. The message names the row or
            column at fault, and any option that would settle it.

    Examples:
        >>> import lossweave as lw
        >>> import pandas as pd
        >>> table = pd.DataFrame(
        ...     [("motor", 2022, 1, 100), ("motor", 2022, 2, 150), ("motor", 2023, 1, 110)],
        ...     columns=["line", "accident_year", "lag", "cumulative_paid"],
        ... )
        >>> portfolio = lw.read(table)
        >>> portfolio.reading[0]
        'Read cumulative amounts from a long table: origins by year, lags by year.'
        >>> portfolio["motor"].incremental.tolist()
        [[100.0, 50.0], [110.0, nan]]
    """
    options = Options(**{name: value for name, value in locals().items() if name != "source"})
    try:
        return _read(source, options)
    except MemoryError as error:
        raise LossweaveError("The data do not fit in memory. Sum or split them first.") from error


def _read(source: Any, options: Options) -> Portfolio:
    sheets = sheets_of(source, options)
    leading, others = classify(find_tables(sheets, options), options)
    check_size(len(leading), MOST_LINES, "lines")
    payments = [Rows(table, options) for table in leading]
    extracts = _with_forms(payments, options)
    check_size(len(extracts), MOST_LINES, "lines")
    beside = [extract for table in others for extract in Rows(table, options).extracts(table.form)]
    portfolio = Portfolio(tuple(_summed(assemble(extracts, beside, options), options)))
    for sheet in sheets:
        account.close(sheet, options)
    if options.valuation is not None and payments[0].valuation is None:
        portfolio = portfolio.as_of(options.valuation)
        options.note(f"Set aside whatever came after {options.valuation}.")
    if options.grain is not None:
        portfolio = portfolio.regroup(options.grain)
    forms = " and ".join(dict.fromkeys(str(extract.form) for extract in extracts))
    first = payments[0].table
    cells = "wide triangles" if first.wide else "a long table"
    layout = "payments" if first.listing else cells
    headline = f"Read {forms} amounts from {layout}: {portfolio.grain}."
    return attrs.evolve(
        portfolio, reading=(headline, *options.notes, *plausibility_warnings(portfolio))
    )


def _with_forms(tables: list[Rows], options: Options) -> list[Extract]:
    """The lines of each table, whose form is inferred if no name or option gives it."""
    forms = {
        rows: "incremental" if rows.table.listing else options.form or rows.table.form
        for rows in tables
    }
    guess = None
    if unnamed := [rows for rows in tables if forms[rows] is None]:
        guess = infer_form(grid for rows in unnamed for grid in rows.grids())
        options.note(f"The amounts look {guess}, though no name says so.")
    return [extract for rows in tables for extract in rows.extracts(forms[rows] or guess)]


def _summed(triangles: list[Triangle], options: Options) -> list[Triangle]:
    if not options.sum_over:
        return triangles
    lines: dict[str, list[Triangle]] = {}
    for triangle in triangles:
        lines.setdefault(without_insurer(triangle.name), []).append(triangle)
    options.note(f"Triangles were summed over {options.sum_over!r}.")
    return [Portfolio(tuple(each)).merged(name).triangles[0] for name, each in lines.items()]
