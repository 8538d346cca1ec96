"""The correlation of the lines' reserves."""

from collections.abc import Collection, Iterator, Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from lossweave._assumptions.kinds.kind import Entry, Kind
from lossweave._assumptions.kinds.values import (
    is_table,
    number,
)
from lossweave._base.arrays import Array
from lossweave._base.errors import LossweaveError
from lossweave._data.portfolio import Portfolio
from lossweave._data.triangle import Triangle


def _check_definite(matrix: Any) -> None:
    """Refuse correlations that no lines could have all at once."""
    least = np.linalg.eigvalsh(matrix).min()
    if least < -1e-9:
        raise LossweaveError(
            f"correlation is no correlation matrix of {len(matrix)} lines: its entries contradict "
            f"each other, and give it an eigenvalue of {least:.2g}."
        )


def correlation_matrix(lines: Collection[str], value: Any) -> Array:
    """The assumed correlations, (lines, lines), in the order given."""
    if len(lines) < 2:
        raise LossweaveError("The assumption 'correlation' joins lines, and there is only one.")
    if not isinstance(value, Mapping):
        matrix = np.asarray(value + (1 - value) * np.eye(len(lines)))
    elif absent := [line for line in lines if line not in value]:
        raise LossweaveError(f"The assumption 'correlation' has no entries for line {absent[0]!r}.")
    else:
        matrix = np.array([[value[row][column] for column in lines] for row in lines])
    _check_definite(matrix)
    return matrix


class Correlation(Kind):
    """One number, or a whole symmetric matrix. Either half of the matrix is enough."""

    name = "correlation"
    needs_model = False

    def read(self, given: Any) -> Any:
        if given is None:
            return None
        if isinstance(given, pd.DataFrame):
            given = {line: row.dropna() for line, row in given.iterrows()}
        if not is_table(given):
            return number(self.name, given, -1, 1, "0.3, or a matrix labelled by line")
        matrix: dict[str, dict[str, float]] = {}
        for row, entries in given.items():
            if not is_table(entries):
                raise LossweaveError(
                    f"correlation of {row!r} must name other lines, not {entries!r}."
                )
            for column, entry in entries.items():
                what = f"correlation of {row!r} and {column!r}"
                value = number(what, entry, -1 - 1e-9, 1 + 1e-9, "0.3")
                for first, second in (str(row), str(column)), (str(column), str(row)):
                    held = matrix.setdefault(first, {first: 1.0}).setdefault(second, value)
                    if abs(held - value) > 1e-9:
                        raise LossweaveError(
                            f"{what} cannot be both {held:g} and {value:g}: a correlation matrix "
                            "is symmetric, with ones on its diagonal."
                        )
        for first, second in combinations(matrix, 2):
            if second not in matrix[first]:
                raise LossweaveError(f"correlation has no entry for {first!r} and {second!r}.")
        if matrix:
            _check_definite([[matrix[row][column] for column in matrix] for row in matrix])
        return matrix or None

    def words(self, value: Any) -> str:
        if not isinstance(value, Mapping):
            return f"{value:.6g}"
        pairs = [(first, second) for first in value for second in value if first < second]
        return ", ".join(f"{value[a][b]:.4g} for {a} and {b}" for a, b in pairs)

    def entries(self, value: Any, finely: bool) -> Iterator[Entry]:
        yield Entry(None, f"all lines: {self.words(value)}", value)

    def lines(self, value: Any) -> list[str]:
        return list(value) if isinstance(value, Mapping) else []

    def within(self, value: Any, portfolio: Portfolio) -> Any:
        if len(portfolio.lines) < 2:
            return None
        if not isinstance(value, Mapping):
            return value
        lines = [line for line in value if line in portfolio.lines]
        return {
            row: {column: value[row][column] for column in value[row] if column in lines}
            for row in lines
        }

    def check(self, value: Any, portfolio: Portfolio) -> None:
        correlation_matrix(portfolio.lines, value)

    def for_line(self, value: Any, triangle: Triangle) -> None:
        return None
