"""What a triangle cannot show: a tail past its last lag, and future inflation."""

from typing import Any

from lossweave._assumptions.kinds.kind import Kind
from lossweave._assumptions.kinds.values import is_list, number, percent
from lossweave._assumptions.run_off import TAIL_SD, fitted_tail
from lossweave._base.errors import LossweaveError
from lossweave._data.position import ages
from lossweave._data.triangle import Triangle


class Tail(Kind):
    """For each line, a factor or "fitted"."""

    name = "tail"
    needs_model = False

    def read_one(self, what: str, given: Any) -> float | str:
        if isinstance(given, str) and given == "fitted":
            return given
        return number(what, given, 0.8, 10, '1.05, or else "fitted"')

    def words(self, value: Any) -> str:
        return value if isinstance(value, str) else f"{value:.6g}"

    def for_line(self, value: Any, triangle: Triangle) -> Any:
        own = super().for_line(value, triangle)
        return fitted_tail(triangle) if own == "fitted" else own

    def notes(self, triangle: Triangle) -> list[str]:
        if triangle.assumptions.tail in (None, 1):
            return []
        notes = [
            f"Line {triangle.name!r} has a tail factor of {triangle.assumptions.tail:.4f} past lag "
            f"{triangle.last_lag}. No outcomes stand behind the tail's range: it has a lognormal "
            f"error of SD {TAIL_SD}."
        ]
        if (ages(triangle) > triangle.last_lag).any():
            notes.append(
                f"Line {triangle.name!r} has origins older than its last lag. Whatever they have "
                "paid since that lag is not in the triangle, so it counts as unpaid in their tails."
            )
        return notes


class Inflation(Kind):
    """For each line, a yearly rate, or rates for years 1, 2, ..."""

    name = "inflation"
    needs_model = False

    def read_one(self, what: str, given: Any) -> float | tuple[float, ...]:
        if not is_list(given):
            return number(what, given, -0.5, 0.99, "0.03")
        yearly = tuple(number(what, rate, -0.5, 0.99, "0.03") for rate in given)
        if not yearly:
            raise LossweaveError(f"{what} lists no rate.")
        return yearly

    def words(self, value: Any) -> str:
        rates = value if isinstance(value, tuple) else [value]
        return f"{', then '.join(map(percent, rates))} a year"

    def for_line(self, value: Any, triangle: Triangle) -> Any:
        own = super().for_line(value, triangle)
        return (own,) if isinstance(own, float) else own
