"""A priori loss ratios."""

from collections.abc import Mapping
from typing import Any

from lossweave._assumptions.kinds.kind import Kind
from lossweave._assumptions.kinds.values import (
    Label,
    is_table,
    label,
    latest_lags,
    number,
    origin_row,
    percent,
    unique,
)
from lossweave._base.errors import LossweaveError
from lossweave._data.portfolio import Portfolio
from lossweave._data.triangle import Triangle


class LossRatios(Kind):
    """For each line, a ratio or one by origin."""

    name = "loss_ratios"
    needs_model = True

    def read_one(self, what: str, given: Any) -> float | dict[Label, float]:
        if not is_table(given):
            return number(what, given, 0, 10, "0.7")
        if not len(given):
            raise LossweaveError(f"{what} names no origin.")
        pairs = [
            (label(origin), number(f"{what}, origin {origin},", ratio, 0, 10, "0.7"))
            for origin, ratio in given.items()
        ]
        return unique(what, pairs)

    def words(self, value: Any) -> str:
        if not isinstance(value, Mapping):
            return percent(value)
        return ", ".join(f"{percent(ratio)} in {origin}" for origin, ratio in value.items())

    def within(self, value: Any, portfolio: Portfolio) -> Any:
        if not isinstance(value, Mapping):
            return value
        origins = latest_lags(portfolio)
        kept = {}
        for line, own in super().within(value, portfolio).items():
            if isinstance(own, Mapping):
                own = {origin: ratio for origin, ratio in own.items() if (line, origin) in origins}
            if own != {}:
                kept[line] = own
        return kept

    def for_line(self, value: Any, triangle: Triangle) -> dict[int, float] | None:
        own = super().for_line(value, triangle)
        if own is None:
            return None
        if isinstance(own, Mapping):
            rows = {origin_row(triangle, origin, self.name): ratio for origin, ratio in own.items()}
        else:
            rows = dict.fromkeys(range(len(triangle.origins)), own)
        for row in rows:
            if triangle.exposure is None or not triangle.exposure[row] >= 0:
                raise LossweaveError(
                    f"The assumption 'loss_ratios' needs premium, and line {triangle.name!r} has "
                    f"none for origin {triangle.grain.labels(triangle.origins)[row]}. Give loss "
                    "ratios for the lines and origins that have it."
                )
        return {int(triangle.origins[row]): ratio for row, ratio in rows.items()}
