"""Programs and plugins rely on these names. Run this file to list new ones in public_names.txt."""

import importlib
import inspect
import pkgutil
from pathlib import Path

import attrs

from lossweave._interfaces.line_model import LineModel
from lossweave._models.residuals import Residuals
from lossweave._reserves.movement import Movement
from lossweave._reserves.one_year import DevelopmentResult
from lossweave._reserves.validation import Validation
from lossweave._studies.backtest_scores import Backtest

PINNED = Path(__file__).with_name("public_names.txt")
MODULES = [
    "lossweave",
    *(f"lossweave.{n}" for n in ("classical", "datasets", "extend", "plots", "priors", "testing")),
    *(f"lossweave_{name}" for name in ("aggregators", "copulas", "marginals")),
]
RETURNED = [Backtest, DevelopmentResult, Movement, Residuals, Validation]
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
    # What a private base gives a class is that class's own.
    names = {*vars(item), *(vars(LineModel) if LineModel in item.__bases__ else ())}
    for name in sorted(name for name in names if not name.startswith("_")):
        member = getattr(item, name)
        callable_ = inspect.isfunction(member) or inspect.ismethod(member)
        written = getattr(member, "__isabstractmethod__", False) and item.__name__ not in RESULTS
        abstract = " abstract" if written else ""
        yield f"{label}.{name}{signature(member) if callable_ else ''}{abstract}"


def surface():
    lines, seen = [], set()
    for module in map(importlib.import_module, MODULES):
        package = module.__name__.partition(".")[0]
        for name in sorted(module.__all__):
            item, label = getattr(module, name), f"{module.__name__}.{name}"
            lines += [label] if (package, id(item)) in seen else describe(label, item)
            seen.add((package, id(item)))
    return lines + [line for each in RETURNED for line in describe(each.__name__, each)]


def name_of(line):
    return line.partition("(")[0]


def inherited():
    """Pinned members that their class takes from a parent, whose own line pins the signature."""
    listed = set(map(name_of, surface()))
    return [line for line in PINNED.read_text().splitlines() if name_of(line) not in listed]


def test_public_names_and_signatures_are_as_pinned():
    assert set(surface()) | set(inherited()) == set(PINNED.read_text().splitlines())
    for line in inherited():
        assert inspect.isfunction(pkgutil.resolve_name(name_of(line))) == ("(" in line)


if __name__ == "__main__":
    lines, earlier = surface(), PINNED.read_text().splitlines()
    for line in inherited():
        lines.insert(lines.index(earlier[earlier.index(line) - 1]) + 1, line)
    PINNED.write_text("\n".join(lines) + "\n")
