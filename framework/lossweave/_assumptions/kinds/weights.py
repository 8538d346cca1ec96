"""Weights on the methods of a blend."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

from lossweave._assumptions.kinds.kind import Kind
from lossweave._assumptions.kinds.values import (
    is_table,
    label,
    latest_lags,
    origin_row,
    percent,
    unique,
)
from lossweave._base.errors import LossweaveError
from lossweave._data.portfolio import Portfolio
from lossweave._data.triangle import Triangle


def _method_weights(place: object, given: Mapping[Any, Any]) -> dict[str, float]:
    what = f"weights of {place!r}"
    table = {}
    for method, weight in given.items():
        if isinstance(weight, bool) or not isinstance(weight, Real) or not 0 <= float(weight) < 1e9:
            raise LossweaveError(f"{what}: {method} needs a weight of 0 or more, not {weight!r}.")
        table[str(method)] = float(weight)
    if not any(table.values()):
        raise LossweaveError(f"{what} must give some method a weight above 0.")
    return table


def _shares(table: Mapping[str, float]) -> dict[str, float]:
    return {method: weight / sum(table.values()) for method, weight in table.items()}


class Weights(Kind):
    """Weights by method, under a line or a (line, origin). A line's table may hold its origins'."""

    name = "weights"
    needs_model = True

    def read(self, given: Any) -> Any:
        if given is None:
            return None
        if not (is_table(given) and all(is_table(table) for _, table in given.items())):
            raise LossweaveError(
                "weights must give each line's weights by method, as in "
                f"{{'motor': {{'paid_chain_ladder': 1}}}}, not {given!r}."
            )
        places: list[tuple[Any, Any]] = []
        for place, table in given.items():
            if isinstance(place, tuple) and len(place) == 2:
                places.append(((str(place[0]), label(place[1])), table))
                continue
            methods = {key: value for key, value in table.items() if not is_table(value)}
            origins = {key: value for key, value in table.items() if is_table(value)}
            if methods or not origins:
                places.append((str(place), methods))
            places += [((str(place), label(origin)), inner) for origin, inner in origins.items()]
        # A whole line's weights come first, since an origin's own override them.
        places.sort(key=lambda entry: isinstance(entry[0], tuple))
        checked = [(place, _method_weights(place, table)) for place, table in places]
        return unique(self.name, checked) or None

    def words(self, value: Any) -> str:
        return ", ".join(f"{percent(share)} {method}" for method, share in _shares(value).items())

    def within(self, value: Any, portfolio: Portfolio) -> Any:
        places = {*latest_lags(portfolio), *portfolio.lines}
        return {place: table for place, table in value.items() if place in places}

    def for_file(self, value: Any) -> Any:
        nested: dict[str, Any] = {}
        for place, table in value.items():
            if isinstance(place, str):
                nested[place] = dict(table)
            else:
                nested.setdefault(place[0], {})[place[1]] = table
        return nested

    def for_line(self, value: Any, triangle: Triangle) -> dict[int, dict[str, float]]:
        weights: dict[int, dict[str, float]] = {}
        for place, table in value.items():
            if place == triangle.name:
                weights |= dict.fromkeys(triangle.origins.tolist(), _shares(table))
            elif isinstance(place, tuple) and place[0] == triangle.name:
                row = origin_row(triangle, place[1], self.name)
                weights[int(triangle.origins[row])] = _shares(table)
        return weights
