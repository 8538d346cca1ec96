"""Lets a pickle name a class by a module that it has since left.

A pickle records each class's module. This answers for the modules that released versions had, so
that users' pickles of models, fits and results outlive any move of the code.
"""

import importlib
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_FORMER = (
    *("_errors", "_estimation", "_model", "_recipe", "_results", "_selection", "_summary"),
    *("_data.assumptions", "_reserves.steering", "classical._mack"),
)
_RENAMED = {"_Steered": "AdjustedDraws"}
# A class that is not listed here is public, and is found at the top of the package.
_HOMES = {
    "AdjustedDraws": "._reserves.adjustments",
    "Backtest": "._studies.backtest_scores",
    "Chains": "._engine.posterior.sampling",
    "DevelopmentResult": "._reserves.one_year",
    "LikelihoodRatio": "._studies.likelihood_ratio",
    "Mack": "._closed_forms.mack",
    "Replay": "._models.simulation",
    "Residuals": "._models.residuals",
    "ScaledDraws": "._data.draws",
    "StoredDraws": "._data.draws",
    "Summary": "._base.summary",
    "Validation": "._reserves.validation",
    "_Mixed": "._reserves.mixture",
}


class FormerModules:
    """An import hook, for `sys.meta_path`."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        package, _dot, inner = name.partition(".")
        if package == "lossweave" and any(f"{inner}.".startswith(f"{old}.") for old in _FORMER):
            return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = _present_class


def _present_class(name: str) -> Any:
    name = _RENAMED.get(name, name)
    return getattr(importlib.import_module(_HOMES.get(name, "lossweave"), "lossweave"), name)
