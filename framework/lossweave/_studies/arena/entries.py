"""The forms that an entry may take, and how each is asked for its forecast."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

from lossweave._base.errors import LossweaveError
from lossweave._data.portfolio import Portfolio
from lossweave._engine.estimators.table import estimator_named
from lossweave._engine.specification import marginals_by_line
from lossweave._interfaces.capabilities import Method
from lossweave._interfaces.plugin import Plugin
from lossweave._interfaces.simulator import Simulator
from lossweave._models.model import Model, at_earlier_date
from lossweave._models.simulation import as_simulator
from lossweave._registry import defaults
from lossweave._registry.notation import as_plugin
from lossweave._reserves.reserves import Reserves
from lossweave._studies.arena.baseline import MACK
from lossweave._studies.default.recipe import Recipe
from lossweave._studies.default.reserve import reserve

Function: TypeAlias = Callable[[Portfolio, int, int], Reserves]
OneEntry: TypeAlias = Model | Recipe | Function | Plugin | str | tuple[Any, ...]
Entries: TypeAlias = OneEntry | Mapping[str, OneEntry | Mapping[Any, OneEntry]]
"""What a user may give. An entry may differ by insurer, as in cross-validation."""


class ModelEntry(NamedTuple):
    """A model with its estimator and simulator. None is for the usual one."""

    model: Model
    method: Method | None = None
    simulator: Simulator | None = None


Entry: TypeAlias = ModelEntry | Recipe | Function


def as_entries(given: Entries, insurers: list[str]) -> dict[str, Mapping[str, Entry | None]]:
    """Each entry by its name and then by insurer. Mistakes are refused before any fitting."""
    named = given if isinstance(given, Mapping) else {"model": given}
    if MACK in named:
        raise LossweaveError(f"Give models, recipes or functions not named {MACK!r}.")
    entries: dict[str, Mapping[str, Entry | None]] = {}
    for name, each in named.items():
        try:
            entries[name] = _by_insurer(each, insurers)
        except LossweaveError as error:
            raise LossweaveError(f"Entry {name!r}: {error}") from None
    return entries


def _by_insurer(given: object, insurers: list[str]) -> dict[str, Entry]:
    if not isinstance(given, Mapping):
        return dict.fromkeys(insurers, _as_entry(given))
    own = {str(insurer): each for insurer, each in given.items()}
    if missing := [insurer for insurer in insurers if insurer not in own]:
        raise LossweaveError(f"A mapping gives an entry for each insurer, and lacks {missing[0]}.")
    return {insurer: _as_entry(own[insurer]) for insurer in insurers}


def _as_entry(given: Any) -> Entry:
    if isinstance(given, str) and given == "default":
        return Recipe.default()
    is_plugin = isinstance(given, Plugin) or (isinstance(given, type) and issubclass(given, Plugin))
    if isinstance(given, Recipe) or (callable(given) and not is_plugin):
        return given  # type: ignore[no-any-return]
    if isinstance(given, tuple) and 1 <= len(given) <= 3:
        return _model_entry(*given)
    if is_plugin or isinstance(given, Model | str):
        return _model_entry(given)
    raise LossweaveError(
        "Give a model, a recipe, a marginal or forecaster, its text, a function of (portfolio, n, "
        f"seed), or a tuple of (model, method, simulator), not {given!r}. Name several in a dict."
    )


def _model_entry(
    model: Any, method: Method | None = None, simulator: Simulator | str | None = None
) -> ModelEntry:
    if isinstance(model, str):
        # As a model prints: its marginal, and after a semicolon its structure.
        marginal, _, structure = model.partition(";")
        model = Model(marginal, structure or defaults.independence())
    if method is not None:
        estimator_named(method)
    if simulator is not None:
        simulator = as_simulator(simulator, method) if method else as_plugin(simulator, Simulator)
    return ModelEntry(model if isinstance(model, Model) else Model(model), method, simulator)


def forecast(entry: Entry, whole: Portfolio, known: Portfolio, n: int, seed: int) -> Reserves:
    """An entry's reserves for `known`. `whole` serves only to check a model's assumptions."""
    if isinstance(entry, Recipe):
        return reserve(known, n, seed, recipe=entry, workers=1)
    if isinstance(entry, ModelEntry):
        model = at_earlier_date(entry.model, whole, known)
        fit = model.fit(known, entry.method or _usual_method(model, known), seed=seed)
        return fit.simulate(n, seed=seed, simulator=entry.simulator)
    reserves = entry(known, n, seed)
    if not isinstance(reserves, Reserves):
        raise LossweaveError(
            f"The function must return Reserves, not {type(reserves).__name__}. "
            "lw.Reserves.from_draws makes them from draws."
        )
    return reserves


def _usual_method(model: Model, known: Portfolio) -> Method:
    marginals = marginals_by_line(model.marginals, known).values()
    limits = (marginal.capabilities.estimators for marginal in marginals)
    return next((methods[0] for methods in limits if methods), defaults.METHOD)
