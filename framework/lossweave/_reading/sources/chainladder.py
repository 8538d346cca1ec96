"""From the chainladder package's `Triangle`, which stores a zero as NaN."""

from typing import Any

import pandas as pd

from lossweave._base.errors import LossweaveError
from lossweave._data.chainladder import cells_of
from lossweave._reading.options import MISSING, Options, Period

_GRAINS: dict[str, Period] = {"Y": "year", "S": "half", "Q": "quarter", "M": "month"}


def from_chainladder(triangle: Any, options: Options) -> pd.DataFrame:
    """A long table, with the options set to what the triangle knows of itself."""
    if triangle.shape[-1] == 1:
        raise LossweaveError("The triangle has one development period, so it shows no development.")
    table = cells_of(triangle)
    _note_empty(triangle.index, table, options)
    if triangle.key_labels == ["Total"]:
        table = table.drop(columns="Total")
    elif len(triangle.key_labels) == 1 and options.line is None:
        options.line = triangle.key_labels[0]
    if options.cumulative is None and options.incremental is None:
        options.cumulative = triangle.is_cumulative
    options.zeros_unstored = options.absent is MISSING
    options.all_movements = triangle.is_cumulative is False
    if options.all_movements and (options.zeros_unstored or options.absent == "zero"):
        options.transactions = True
        options.valuation = options.valuation or triangle.valuation_date
        grain = _GRAINS[triangle.origin_grain], _GRAINS[triangle.development_grain]
        options.grain = options.grain or grain
        first_month = table["origin"].min().month if triangle.origin_grain == "Y" else 1
        options.first_month = options.first_month or first_month
        amounts = [name for name in triangle.columns if name not in options.covariate_names]
        table[amounts] = table[amounts].fillna(0)
    return table


def _note_empty(index: pd.DataFrame, table: pd.DataFrame, options: Options) -> None:
    """Name the entries of the index that hold only zeros, for which chainladder gives no rows."""
    keys = pd.MultiIndex.from_frame(index)
    empty = keys[~keys.isin(pd.MultiIndex.from_frame(table[list(index.columns)]))]
    if len(empty):
        shown = [", ".join(map(str, key)) for key in empty[:5]]
        more = f" and {len(empty) - 5:,} more" if len(empty) > 5 else ""
        options.note(f"These have no amounts in the triangle, and were left out: {shown}{more}.")
