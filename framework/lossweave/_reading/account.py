"""The account of a source's numbers: each is used, or is listed as set aside.

Whatever no step has claimed by the end is listed too, so a layout cannot lose a number quietly.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lossweave._base.arrays import Index
from lossweave._reading.numbers import is_figure
from lossweave._reading.options import Options
from lossweave._reading.sheet import Sheet, marked

Positions = Sequence[int] | Index


def listed(items: Sequence[Any], most: int = 8) -> str:
    """The first few of some things, and how many more there are."""
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + more


def counted(count: int, noun: str = "number") -> str:
    """Such as "1 number" or "1,200 numbers"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def place_of(sheet: Sheet, rows: Positions) -> str:
    """Such as "rows 3 to 9, 12 of sheet 'Motor'"."""
    rows = np.arange(rows.start, rows.stop) if isinstance(rows, range) else np.asarray(rows)
    breaks = np.flatnonzero(np.diff(rows) > 1)
    firsts = rows[np.append(0, breaks + 1)]
    lasts = rows[np.append(breaks, -1)]
    names = sheet.row_names
    runs = [
        f"{names[first]}" if first == last else f"{names[first]} to {names[last]}"
        for first, last in zip(firsts[:8], lasts[:8], strict=True)
    ]
    more = " and others" if len(firsts) > 8 else ""
    return f"row{'s' if len(rows) > 1 else ''} {', '.join(runs)}{more}{sheet.mention}"


def claim(sheet: Sheet, rows: Positions, columns: Positions) -> None:
    """Record that some cells are accounted for."""
    rows = np.asarray(rows, dtype=int)
    unbroken = len(rows) and rows[-1] - rows[0] + 1 == len(rows)
    chosen = slice(rows[0], rows[-1] + 1) if unbroken else rows
    for column in columns:
        sheet.accounted[chosen, column] = True


def set_aside(
    sheet: Sheet, rows: Positions, columns: Positions, what: str, options: Options
) -> None:
    """List those numbers of some cells that nothing has claimed."""
    rows = np.asarray(rows, dtype=int)
    counts = np.zeros(len(rows), dtype=int)
    for column in columns:
        free = ~sheet.accounted[rows, column]
        if free.any():
            counts[free] += marked(sheet.cells[column].iloc[rows[free]], is_figure)
    claim(sheet, rows, columns)
    if counts.any():
        place = place_of(sheet, rows[counts > 0])
        options.note(f"Set aside {counted(int(counts.sum()))} in {place}: {what}.")


def close(sheet: Sheet, options: Options) -> None:
    """List whatever is left of a sheet."""
    rows = np.flatnonzero(~sheet.accounted.all(axis=1))
    set_aside(sheet, rows, range(sheet.cells.shape[1]), "outside any triangle", options)
