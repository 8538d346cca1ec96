"""One edge of a vine."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property

import attrs
import numpy as np

from lossweave.extend import Copula, LossweaveError, Pair, Parameter, Params, as_plugin


def _names(given: str | Iterable[str]) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(sorted(given))


def _copula(given: Copula | str | None) -> Copula | None:
    return None if given is None else as_plugin(given, Copula)


@attrs.frozen
class Edge:
    """A pair of lines, given some others.

    Attributes:
        first: The line that is the pair copula's first argument.
        second: The other line.
        given: The lines that both are conditioned on.
        copula: The pair's copula. None leaves it to be chosen, and once chosen is independence.
    """

    first: str
    second: str
    given: tuple[str, ...] = attrs.field(default=(), converter=_names)
    copula: Copula | None = attrs.field(default=None, converter=_copula)
    _estimates: tuple[tuple[float, ...], ...] = attrs.field(default=(), kw_only=True, repr=False)
    _scarce: bool = attrs.field(default=False, kw_only=True, repr=False)

    @property
    def label(self) -> str:
        """Such as `a, b | c`."""
        return Pair(self.first, self.second, self.given, None, {}).label

    @cached_property
    def _lines(self) -> frozenset[str]:
        return frozenset((self.first, self.second, *self.given))

    @cached_property
    def _parameters(self) -> dict[str, Parameter]:
        """The pair's parameters under the vine's names, keyed by the pair's own."""
        own = self.copula.parameters([self.first, self.second]) if self.copula else []
        starts = [np.array(each) for each in self._estimates] or [each.start for each in own]
        return {
            each.name: attrs.evolve(each, name=f"{each.name}[{self.label}]", start=start, role=None)
            for each, start in zip(own, starts, strict=True)
        }

    def _own(self, params: Params) -> Params:
        return {name: params[each.name] for name, each in self._parameters.items()}


def as_edges(given: Iterable[Edge | Iterable[object]]) -> tuple[Edge, ...]:
    """Edges from instances, or from lists of their arguments."""
    try:
        return tuple(e if isinstance(e, Edge) else Edge(*e) for e in given)  # type: ignore[arg-type]
    except TypeError:
        raise LossweaveError(
            f"Each edge is Edge(first, second, given, copula) or such a list, not as in {given!r}."
        ) from None
