"""Which registered plugins work together, worked out without fitting anything."""

from __future__ import annotations

from typing import Any

import attrs
import pandas as pd

from lossweave import datasets
from lossweave._data.portfolio import Portfolio
from lossweave._data.reading.read import read
from lossweave._errors import LossweaveError
from lossweave._estimation.estimators import METHODS, Estimator
from lossweave._interfaces.simulator import Simulator
from lossweave._interfaces.structure import Structure
from lossweave._model import Model
from lossweave._registry import variants
from lossweave._results.simulation import as_simulator


def structures(every: bool = True) -> list[Structure]:
    """The registered structures, with each copula in those that have a `copula` option."""
    found = []
    for structure in variants("structure"):
        takes = hasattr(structure, "copula")
        found += (
            [attrs.evolve(structure, copula=c) for c in variants("copula", every)]
            if takes
            else [structure]
        )
    return found


def refusal(
    model: Model, portfolio: Portfolio, method: str, simulator: Simulator | None = None
) -> str | None:
    """Why a combination has no meaning, or None if it has."""
    try:
        if simulator is not None:
            as_simulator(simulator, method)
        Estimator(method).prepare(model, portfolio)
    except LossweaveError as error:
        return str(error)
    return None


def capabilities() -> dict[str, pd.DataFrame]:
    """Tables of what each marginal, structure and simulator can do."""
    portfolio = datasets.load("penn_national")
    table = portfolio.select("personal_auto").to_frame().drop(columns="cumulative")
    late = table["lag"] == 8
    edits = {
        "no premium": table.drop(columns="exposure"),
        "zero increments": table.assign(incremental=table["incremental"].mask(late, 0)),
        "negative increments": table.assign(incremental=table["incremental"].mask(late, -10)),
    }
    samples = {name: read(each) for name, each in edits.items()}

    def row(model: Any, data: Portfolio) -> str:
        return refusal(model, data, "bayes") or "yes"

    marginals = {
        str(each): {name: row(Model(each), data) == "yes" for name, data in samples.items()}
        | {"tail": each.extrapolates}
        for each in variants("marginal")
    }
    joins = {
        str(each): {
            f"{count} lines": row(
                Model("cross_classified", each), portfolio.select(portfolio.lines[:count])
            )
            for count in (2, 3)
        }
        for each in structures()
    }
    simulators = {
        str(each): {method: each.methods is None or method in each.methods for method in METHODS}
        for each in variants("simulator")
    }
    tables: dict[str, Any] = {"marginal": marginals, "structure": joins, "simulator": simulators}
    return {kind: pd.DataFrame(rows).T.rename_axis(kind) for kind, rows in tables.items()}
