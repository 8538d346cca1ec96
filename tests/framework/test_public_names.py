"""Programs and plugins rely on these names. Run this file to list new ones in public_names.txt."""

import importlib
import inspect
from pathlib import Path

import attrs

from lossweave._results.backtest import Backtest
from lossweave._results.capital import DevelopmentResult
from lossweave._results.residuals import Residuals
from lossweave._results.validation import Validation

PINNED = Path(__file__).with_name("public_names.txt")
MODULES = [
    "lossweave",
    *(f"lossweave.{n}" for n in ("classical", "datasets", "extend", "plots", "priors", "testing")),
    *(f"lossweave_{name}" for name in ("aggregators", "copulas", "marginals")),
]
RETURNED = [Backtest, DevelopmentResult, Residuals, Validation]
# Users receive these, and never make them.
RESULTS = {"BayesianFit", "Fit", "Projection", "Reserves", "Study", *(c.__name__ for c in RETURNED)}


def signature(function):
    found = inspect.signature(function)
    bare = [each.replace(annotation=each.empty) for each in found.parameters.values()]
    return str(inspect.Signature(bare))


def describe(label, item):
    if not inspect.isclass(item):
        yield label + (signature(item) if inspect.isfunction(item) else "")
        return
    made = attrs.has(item) and item.__name__ not in RESULTS
    yield label + (signature(item) if made else "")
    for name in sorted(name for name in vars(item) if not name.startswith("_")):
        member = getattr(item, name)
        callable_ = inspect.isfunction(member) or inspect.ismethod(member)
        abstract = " abstract" if getattr(member, "__isabstractmethod__", False) else ""
        yield f"{label}.{name}{signature(member) if callable_ else ''}{abstract}"


def surface():
    lines, seen = [], set()
    for module in map(importlib.import_module, MODULES):
        for name in sorted(module.__all__):
            item, label = getattr(module, name), f"{module.__name__}.{name}"
            lines += [label] if id(item) in seen else describe(label, item)
            seen.add(id(item))
    return lines + [line for each in RETURNED for line in describe(each.__name__, each)]


def test_public_names_and_signatures_are_as_pinned():
    assert surface() == PINNED.read_text().splitlines()


if __name__ == "__main__":
    PINNED.write_text("\n".join(surface()) + "\n")
