"""The layouts that are tried, and why a sheet might fit none."""

from typing import NoReturn

from lossweave._base.errors import LossweaveError
from lossweave._reading.blocks import Block, find_blocks
from lossweave._reading.layouts.long import LONG
from lossweave._reading.layouts.premium import PREMIUM
from lossweave._reading.layouts.wide import WIDE
from lossweave._reading.numbers import is_figure
from lossweave._reading.options import Options
from lossweave._reading.raw_table import RawTable
from lossweave._reading.sheet import Sheet, texts_of
from lossweave._reading.stamps import any_stamp

LAYOUTS = (WIDE, LONG, PREMIUM)


def find_tables(sheets: list[Sheet], options: Options) -> list[RawTable]:
    """The tables of every block."""
    tables = [
        table
        for sheet in sheets
        for layout, block in find_blocks(sheet, LAYOUTS, options)
        for table in layout.tables(block, options)
    ]
    if all(table.measure == "premium" for table in tables):
        _explain(sheets, options)
    tables = [table for table in tables if len(table.rows)]
    if not tables:
        raise LossweaveError("The table has no rows that are labelled with an origin and a lag.")
    used = {table.sheet.name for table in tables}
    if unused := [sheet.name for sheet in sheets if sheet.cells.size and sheet.name not in used]:
        options.note(f"Sheets without a triangle were left out: {unused}.")
    return tables


def _explain(sheets: list[Sheet], options: Options) -> NoReturn:
    """Say what the likeliest header lacks."""
    for sheet in sheets:
        top = [sheet.row(place) for place in range(min(len(sheet.cells), 60))]
        rows = [sheet.header] if sheet.header else [row for row in top if len(texts_of(row)) > 1]
        if not rows:
            continue
        texts = texts_of(rows[0])
        if 2 * sum(bool(is_figure(text) or any_stamp(text)) for text in texts) > len(texts):
            raise LossweaveError(
                f"No header was found: the table starts with {texts[:4]}. Put a header row above "
                "it, with the lags in even steps or the column names, and origins at the left."
            )
        if len(sheets) == 1:
            list(LONG.tables(Block(sheet, rows[0], sheet.cells[:0], []), options))
    raise LossweaveError(
        "No table was found. It needs a header that names origin and lag columns, or one with "
        "the lags across it."
    )
