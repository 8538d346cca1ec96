"""A table of premium by origin, apart from the triangles."""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from lossweave._reading import measures, names
from lossweave._reading.blocks import Block, BlockLayout
from lossweave._reading.layouts import columns
from lossweave._reading.layouts.body import Shape, bodies
from lossweave._reading.options import Options
from lossweave._reading.raw_table import RawTable
from lossweave._reading.sheet import text_of, texts_of


def _keys(row: Sequence[Any], options: Options) -> list[int]:
    """An origin, a premium and perhaps a line, with nothing else."""
    roles = [names.role_of(text) or measures.measure_of(text) or "" for text in texts_of(row)]
    roles = ["exposure" if role == "premium" else role for role in roles if role != "line"]
    plain = not (options.where or options.line or options.sum_over or options.exposure)
    fits = plain and sorted(roles) == ["exposure", "origin"]
    return columns.with_role(row, "origin") if fits else []


def _tables(block: Block, options: Options) -> Iterator[RawTable]:
    header = block.header
    origin = columns.with_role(header, "origin")[0]
    premium = columns.exposure_of(header, options)
    if premium is None:
        return
    span = [column for column, heading in enumerate(header) if text_of(heading)]
    shape = Shape([origin], [premium], columns.lines_of(header, options), span)
    captions = [text for row in block.captions for text in texts_of(row)]
    for labels, cells in bodies(block, shape, options):
        roles = {"origin": origin, "amount": premium}
        if shape.words:
            roles["line"] = shape.words[0]
        columns.account_for(block, cells, span, span, options)
        rows = pd.DataFrame({role: cells[column].array for role, column in roles.items()})
        yield RawTable(
            sheet=block.sheet,
            rows=rows.assign(row=cells.index, lag=1),
            columns=roles,
            labels=(*labels, *captions),
            heading=text_of(header[premium]),
            origin_months=names.months_of(header[origin]),
            measure="premium",
        )


PREMIUM = BlockLayout(_keys, _tables)
