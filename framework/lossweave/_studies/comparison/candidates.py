"""What a study may try: the plugins that the user lists, or else all that are worth trying."""

from collections.abc import Sequence
from typing import Any, Generic, NamedTuple

import attrs

from lossweave._base.errors import LossweaveError
from lossweave._data.portfolio import Portfolio
from lossweave._engine.specification import marginals_by_line
from lossweave._interfaces.copula import Copula
from lossweave._interfaces.family import Family
from lossweave._interfaces.forecaster import Forecaster
from lossweave._interfaces.line_model import LineModel
from lossweave._interfaces.marginal import Marginal
from lossweave._interfaces.plugin import Plugin, is_current, same_options
from lossweave._interfaces.structure import Structure
from lossweave._registry.discovery import P, registered
from lossweave._registry.notation import as_plugin
from lossweave._studies.comparison.trials import explain

_MADE_FROM: dict[str, type[Plugin]] = {"marginal": Family, "structure": Copula}


class LeftOut(NamedTuple):
    """A candidate that has no row in the ranking. `line` is empty for one that joins lines."""

    kind: str
    line: str
    candidate: str
    reason: str


@attrs.frozen
class Choices(Generic[P]):
    """The candidates of one kind, with the plugins that offered none."""

    plugins: list[P]
    left_out: list[LeftOut] = attrs.field(factory=list)


def marginal_choices(given: object, portfolio: Portfolio) -> dict[str, Choices[LineModel]]:
    """Each line's candidates."""
    if given is None:
        return {line: _for_a_line(portfolio.select(line), line) for line in portfolio.lines}
    lists = marginals_by_line(given, portfolio)
    return {line: _listed(listed, LineModel) for line, listed in lists.items()}


def structure_choices(given: object, portfolio: Portfolio) -> Choices[Structure]:
    """The candidates for joining the cells."""
    return _offered(Structure, portfolio, "") if given is None else _listed(given, Structure)


def _for_a_line(portfolio: Portfolio, line: str) -> Choices[LineModel]:
    marginals = _offered(Marginal, portfolio, line)
    forecasters = _offered(Forecaster, portfolio, line)
    left_out = marginals.left_out + forecasters.left_out
    return Choices([*marginals.plugins, *forecasters.plugins], left_out)


def _listed(given: object, base: type[P]) -> Choices[P]:
    items = given if isinstance(given, list | tuple) else [given]
    if not items:
        kind = "structure" if issubclass(base, Structure) else "marginal"
        raise LossweaveError(f"Give at least one {kind} to compare.")
    return Choices(_distinct([as_plugin(item, base) for item in items]))


def _offered(base: type[P], portfolio: Portfolio, line: str) -> Choices[P]:
    """Every form that the installed and registered plugins of a kind put forward."""
    parts: Choices[Any] = Choices([])
    if base.kind in _MADE_FROM:
        parts = _offered(_MADE_FROM[base.kind], portfolio, line)
    plugins = []
    left_out = list(parts.left_out)
    for name, entry in registered(base.kind).items():
        try:
            plugins += _forms(entry.plugin, base, portfolio, parts.plugins)
        except Exception as error:  # A third party's fault must not end the study.
            left_out.append(LeftOut(base.kind, line, name, explain(error, [name])))
    return Choices(_distinct(plugins), left_out)


def _forms(plugin: type[Plugin], base: type[P], portfolio: Portfolio, parts: list[Any]) -> list[P]:
    try:
        if is_current(plugin, "worth_trying", ["variants"]):
            forms = plugin.worth_trying(portfolio, parts)
        else:
            forms = plugin.variants()
    except TypeError as error:
        raise LossweaveError(f"It cannot be made unaided, so list it yourself: {error}") from None
    if not forms:
        raise LossweaveError("It names no form that is worth trying.")
    return [as_plugin(form, base) for form in forms]


def _distinct(plugins: Sequence[P]) -> list[P]:
    """A candidate given twice would take twice its weight."""
    distinct: list[P] = []
    for plugin in plugins:
        if not any(same_options(plugin, earlier) for earlier in distinct):
            distinct.append(plugin)
    return distinct
