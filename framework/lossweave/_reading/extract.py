"""What one table says of one line, on a grid of origins and lags."""

from collections.abc import Mapping
from typing import NamedTuple

import attrs
import numpy as np

from lossweave._base.arrays import Array, Index
from lossweave._data.covariate import Covariate
from lossweave._data.grain import Grain
from lossweave._reading.raw_table import RawTable

INSURER_SEPARATOR = "\x1f"
"""Joins a line's name to its insurer's, until the insurers are summed."""


def without_insurer(name: str) -> str:
    """A line's own name."""
    return name.partition(INSURER_SEPARATOR)[0]


class Measure(NamedTuple):
    """One measure of one line.

    Attributes:
        label: Its heading or title.
        origins: Ascending, (origins,).
        grid: Its values, (origins, lags).
        form: "cumulative" or "incremental", if that is known.
        ratio: Whether the values are shares of premium.
    """

    label: str
    origins: Index
    grid: Array
    form: str | None
    ratio: bool = False


@attrs.frozen(eq=False, kw_only=True)
class Extract:
    """One line of one table.

    Attributes:
        table: Where it comes from, and what it holds.
        line: Its name, if the table has a column of lines.
        grain: The lengths of its periods.
        origins: Ascending, (origins,).
        amounts: (origins, lags).
        form: "cumulative" or "incremental", if that is known.
        increments: Those given beside cumulative amounts, (origins, lags), or None.
        exposure: (origins,), or None.
        others: The table's further measures.
        covariates: By name.
        now: The calendar period that the table runs to.
    """

    table: RawTable
    line: str | None
    grain: Grain
    origins: Index
    amounts: Array
    form: str | None
    increments: Array | None
    exposure: Array | None
    others: Mapping[str, Measure]
    covariates: Mapping[str, Covariate]
    now: int

    def as_cumulative(self) -> Array:
        """Its amounts to the end of each lag, (origins, lags)."""
        return np.cumsum(self.amounts, axis=1) if self.form == "incremental" else self.amounts

    def as_measure(self) -> Measure:
        """Its amounts, to go beside another extract's payments."""
        label = " ".join(self.table.names[:2])
        return Measure(label, self.origins, self.amounts, self.form, self.table.ratio)

    def __str__(self) -> str:
        return f"line {self.line!r} in {self.table.place}" if self.line else self.table.place
