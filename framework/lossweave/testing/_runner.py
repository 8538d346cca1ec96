"""Choosing a plugin's checks, and running them."""

import traceback
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from lossweave import datasets
from lossweave._base.errors import LossweaveError
from lossweave._base.progress import track
from lossweave._data.portfolio import Portfolio
from lossweave._interfaces.copula import Copula
from lossweave._interfaces.criterion import Forecast
from lossweave._interfaces.line_model import LineModel
from lossweave._interfaces.plugin import Plugin, brief
from lossweave._interfaces.structure import Structure
from lossweave._registry.discovery import KINDS, check_class
from lossweave.testing._copulas import CopulaChecks
from lossweave.testing._criteria import CriterionChecks
from lossweave.testing._families import FamilyChecks
from lossweave.testing._forecasters import ForecasterChecks
from lossweave.testing._marginals import MarginalChecks
from lossweave.testing._needs import with_needs
from lossweave.testing._options import options_hold_no_data
from lossweave.testing._selection import learning_is_declared
from lossweave.testing._simulators import SimulatorChecks
from lossweave.testing._structures import StructureChecks
from lossweave.testing._tools import ConformanceError, pickles

_SUITES: dict[str, Any] = {
    "marginal": MarginalChecks,
    "forecaster": ForecasterChecks,
    "copula": CopulaChecks,
    "structure": StructureChecks,
    "simulator": SimulatorChecks,
    "family": FamilyChecks,
    "criterion": CriterionChecks,
}


@attrs.frozen
class Check:
    """One check of one plugin. Calling it raises `ConformanceError` if the plugin fails."""

    plugin: Plugin
    name: str
    _run: Callable[[], None] = attrs.field(repr=False)

    def __str__(self) -> str:
        return f"{brief(self.plugin)}: {self.name}"

    def __call__(self) -> None:
        try:
            with np.errstate(all="ignore"):
                self._run()
        except ConformanceError as error:
            raise ConformanceError(f"{self}: {error}") from None
        except Exception as error:
            raise ConformanceError(f"{self}: {_crash(error)}") from error


def _crash(error: Exception) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    inner = ("lossweave", "lossweave_marginals", "lossweave_copulas", "numpy", "scipy")
    authors = [frame for frame in frames if not set(Path(frame.filename).parts[-4:-1]) & set(inner)]
    authors = [frame for frame in authors if frame.name != "__getattr__"]
    where = f" in {authors[-1].name}, line {authors[-1].lineno}" if authors else ""
    hint = ""
    if "read-only" in str(error):
        hint = " Do not change an argument in place: copy it first."
    elif isinstance(error, AttributeError) and error.name in (*dir(Forecast), "joint"):
        hint = ' A criterion is handed a Forecast only if it sets basis = "holdout".'
    elif isinstance(error, KeyError):
        hint = " Use the names that the parameters were declared with."
    elif isinstance(error, ValueError | IndexError | TypeError):
        hint = " Check the shapes: each parameter is (batch, size), and cells may be future ones."
    return f"{type(error).__name__}{where}: {str(error).strip().rstrip('.')}.{hint}"


def _raise(error: Exception) -> None:
    raise error


def _bundled_data(plugin: Plugin) -> Portfolio:
    portfolio = datasets.load("penn_national")
    return with_needs(portfolio, plugin) if isinstance(plugin, LineModel) else portfolio


def checks(plugin: Plugin | type[Plugin], portfolio: Portfolio | None = None) -> list[Check]:
    """The checks that apply to a plugin, not yet run.

    Args:
        plugin: An instance, or a class to check each of its `variants`.
        portfolio: Replaces the bundled data, for a marginal that cannot take those.

    Returns:
        The checks. Calling one runs it.
    """
    if isinstance(plugin, type):
        check_class(plugin)
        return [test for variant in plugin.variants() for test in checks(variant, portfolio)]
    if not isinstance(plugin, KINDS):
        kinds = ", ".join(base.__name__ for base in KINDS)
        raise LossweaveError(f"{plugin!r} is not a plugin of one of the kinds {kinds}.")
    general = [
        Check(plugin, test.__name__, partial(test, plugin))
        for test in (options_hold_no_data, pickles)
    ]
    try:
        data = portfolio or _bundled_data(plugin)
        if isinstance(plugin, Copula | Structure):
            run = partial(learning_is_declared, plugin, data)
            general.insert(0, Check(plugin, learning_is_declared.__name__, run))
        suite = _SUITES[plugin.kind](plugin, data)
    except Exception as error:
        return [Check(plugin, "sets_up", partial(_raise, error)), *general]
    return [*(Check(plugin, method.__name__, method) for method in suite.applicable()), *general]


def check(plugin: Plugin | type[Plugin], portfolio: Portfolio | None = None) -> list[str]:
    """Run every check of a plugin.

    The bundled data gain invented incurred amounts, counts and whatever covariates a marginal
    `needs`. A marginal with `train` is trained first. It passes without `effective_parameters`,
    but criteria that count parameters will then refuse it.

    Args:
        plugin: An instance, or a class to check each of its `variants`.
        portfolio: Replaces the bundled data, for a marginal that cannot take those.

    Returns:
        The names of the checks, all of which passed.

    Raises:
        ConformanceError: Lists any failures, with what to mend.

    Examples:
        >>> import lossweave as lw
        >>> lw.testing.check(lw.simulator("monte_carlo"))[-1]
        'monte_carlo: pickles'
    """
    chosen = checks(plugin, portfolio)
    failures: dict[str, list[Check]] = {}
    for test in track(chosen, len(chosen), "Checking"):
        try:
            test()
        except ConformanceError as error:
            failures.setdefault(str(error).removeprefix(f"{test}: "), []).append(test)
    if failures:
        count = sum(map(len, failures.values()))
        rows = [
            f"- {first}{f' and {len(more)} more' if more else ''}: {message}"
            for message, (first, *more) in failures.items()
        ]
        head = (
            f"{count} of {len(chosen)} checks failed. Later failures often follow from the first."
        )
        raise ConformanceError("\n".join([head, *rows]))
    return [str(test) for test in chosen]


def parametrize_with_checks(
    plugins: Iterable[Plugin | type[Plugin]], portfolio: Portfolio | None = None
) -> Any:
    """A pytest decorator for a test that takes `check` and calls it.

    Args:
        plugins: Instances or classes, as in `check`.
        portfolio: As in `check`.

    Returns:
        The decorator.
    """
    import pytest

    tests = [test for plugin in plugins for test in checks(plugin, portfolio)]
    return pytest.mark.parametrize("check", tests, ids=str)
