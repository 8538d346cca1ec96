"""How many parameters a structure and its copulas learned in `select`, for criteria to count."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from lossweave._base.errors import LossweaveError
from lossweave._interfaces.copula import Copula
from lossweave._interfaces.parameter import Parameter
from lossweave._interfaces.plugin import Plugin, brief, same_options
from lossweave._interfaces.structure import Structure

_MOST_CHOICES = 20


def _declared(value: Any) -> float | None:
    count = value.effective_parameters if isinstance(value, Copula | Structure) else None
    if count is not None and not 0 <= count < np.inf:
        raise LossweaveError(f"{brief(value)} cannot have {count!r} effective parameters.")
    return count


def _whole_numbers(value: Any) -> int:
    if isinstance(value, list | tuple):
        return sum(map(_whole_numbers, value))
    return int(isinstance(value, int | np.integer))


def _parts(value: Any) -> list[Any] | None:
    """What a plugin or a container holds, or None for anything that cannot be looked into."""
    if attrs.has(type(value)):
        fields = [(getattr(value, each.name), each.default) for each in attrs.fields(type(value))]
        return [part for part, default in fields if part is not default]
    if isinstance(value, Plugin):
        return list(getattr(value, "__dict__", {}).values())
    if isinstance(value, Mapping):
        return list(value.values())
    if isinstance(value, list | tuple):
        # A long list of whole numbers, such as ranks, is data.
        return None if _whole_numbers(value) > _MOST_CHOICES else list(value)
    return None


def _contents(value: Any) -> Iterator[Any]:
    """All that a plugin holds beside its choices. One that declares a count stands for its own."""
    parts = _parts(value) if _declared(value) is None else None
    if parts is not None:
        for part in parts:
            yield from _contents(part)
    elif not isinstance(value, int | np.integer | np.bool_ | str | type | None):
        yield value


def selection_cost(given: Plugin, settled: Plugin, parameters: Sequence[Parameter]) -> float:
    """The sum of the `effective_parameters` within a plugin, or NaN if some are not declared.

    Choosing a form, such as a vine's trees and families, is free. So are starting values for the
    parameters that are then estimated. Any other number that `select` adds must be declared.
    """
    starts = [start for parameter in parameters if not parameter.held for start in parameter.start]
    free = [*_contents(given), *starts]
    total = 0.0
    for item in _contents(settled):
        if (count := _declared(item)) is not None:
            total += count
        elif not any(_same(item, other) for other in free):
            return np.nan
    return total


def _same(first: Any, second: Any) -> bool:
    if isinstance(first, float) and isinstance(second, float):
        return first == second
    return type(first) is type(second) and same_options(first, second)
