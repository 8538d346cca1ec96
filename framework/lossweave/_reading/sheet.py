"""A sheet of raw cells, whatever it came from."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd

from lossweave._base.arrays import Mask
from lossweave._reading.numbers import BLANKS


@attrs.frozen(eq=False)
class Sheet:
    """Cells whose rows and columns are numbered from 0.

    Attributes:
        name: A workbook sheet's name, or "".
        cells: Text, numbers or dates.
        row_names: What a user calls each row.
        header: The column names, if they are known to be those. Otherwise they are in a row.
        above: Any upper levels of those names.
        doubtful: The marks that, as in 1.234 or 1,234, might be decimal or might group thousands.
        column_numbers: Each column's place in the source, if empty ones were dropped.
        accounted: Which cells have been used or set aside so far, (rows, columns).
    """

    name: str
    cells: pd.DataFrame
    row_names: pd.Index[Any]
    header: list[Any] | None = None
    above: Sequence[Sequence[Any]] = ()
    doubtful: str = ""
    column_numbers: Sequence[int] = ()
    accounted: Mask = attrs.field(init=False)

    @accounted.default
    def _none_accounted(self) -> Mask:
        return np.zeros(self.cells.shape, dtype=bool, order="F")

    def row(self, position: int) -> list[Any]:
        """One row's cells."""
        return list(self.cells.iloc[position].tolist())

    @property
    def mention(self) -> str:
        """Such as " of sheet 'Motor'", to follow a row or column. Empty if it has no name."""
        return f" of sheet {self.name!r}" if self.name else ""

    def column_name(self, column: int) -> str:
        """A column as a spreadsheet names it, such as C."""
        return _letters(self.column_numbers[column] if self.column_numbers else column)


def _letters(column: int) -> str:
    """A for column 0, and so on."""
    higher, letter = divmod(column, 26)
    return (_letters(higher - 1) if higher else "") + chr(ord("A") + letter)


def text_of(value: Any) -> str:
    """A cell as trimmed text, in which a whole number has no decimal point."""
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if pd.isna(value) is True else str(value).strip()


def texts_of(row: Sequence[Any]) -> list[str]:
    """The text of each filled cell."""
    return [text for text in map(text_of, row) if text]


def marked(column: pd.Series[Any], test: Callable[[str], Any]) -> Mask:
    """Which cells' text passes a test, which is run once for each distinct cell."""
    if isinstance(column.dtype, pd.CategoricalDtype) and len(column) > len(column.cat.categories):
        codes = column.cat.codes.to_numpy()
        distinct = [*column.cat.categories.tolist(), ""]
    else:
        codes, index = pd.factorize(column, use_na_sentinel=False)
        distinct = index.tolist()
    return np.array([bool(test(text_of(cell))) for cell in distinct], dtype=bool)[codes]


def blank(text: str) -> bool:
    """Whether a cell's text stands for no value."""
    return text.lower() in BLANKS
