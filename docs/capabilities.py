"""Writes capabilities.md from the registry, without fitting anything."""

from pathlib import Path

import attrs

import lossweave as lw
from lossweave._engine.estimators.table import ESTIMATORS, estimator_named
from lossweave._registry.discovery import variants

PAGE = Path(__file__).with_suffix(".md")
PORTFOLIO = lw.datasets.load("penn_national")
HEAD = """# What works with what

`docs/capabilities.py` writes this page from what the plugins declare. Any marginal goes with any
structure, estimator and simulator, except as shown here. Refusals come before any fitting.
"""
COPULAS = """\
Each entry is how many lines the structure joins with that copula. A calendar year needs a copula
that is exchangeable in any dimension, and a linked one cannot nest a rotated copula. `longitudinal`
needs an elliptical one.
"""


def table(kind: str, rows: dict[object, dict[str, bool | str]]) -> str:
    words = {True: "yes", False: "no"}
    head = [kind, *next(iter(rows.values()))]
    body = [[f"`{name}`", *(words.get(v, v) for v in row.values())] for name, row in rows.items()]
    lines = [f"| {' | '.join(cells)} |" for cells in (head, ["---"] * len(head), *body)]
    return "\n".join([f"## {kind}s", "", *lines, ""])


def methods(plugin: lw.Marginal | lw.Simulator) -> dict[str, bool]:
    return {
        f"`{each}`": each in (plugin.capabilities.estimators or ESTIMATORS) for each in ESTIMATORS
    }


def marginal_row(marginal: lw.Marginal) -> dict[str, bool]:
    cells = PORTFOLIO.select("personal_auto").to_frame().drop(columns="cumulative")
    edits = {
        "No premium": cells.drop(columns="exposure"),
        "Zeros": cells.assign(incremental=cells.incremental.mask(cells.lag == 8, 0)),
        "Negatives": cells.assign(incremental=cells.incremental.mask(cells.lag == 8, -10)),
    }
    estimator = estimator_named((marginal.capabilities.estimators or ["bayes"])[0])
    takes = {
        name: not estimator.refusal(lw.Model(marginal), lw.read(each))
        for name, each in edits.items()
    }
    follows = "exclude" in marginal.capabilities.assumptions
    return {
        **takes,
        "Tail": marginal.capabilities.extrapolates,
        "Exclusions": follows,
        **methods(marginal),
    }


def lines_joined(structure: lw.Structure) -> str:
    """How many lines a structure can join."""
    model = lw.Model("cross_classified", structure)
    two, three = (
        estimator_named("mle").refusal(model, PORTFOLIO.select(PORTFOLIO.lines[:count]))
        for count in (2, 3)
    )
    return "no" if two else "two" if three else "any"


def copula_row(copula: lw.Copula) -> dict[str, str]:
    """A column for each form of each structure that has a `copula` option."""
    joined = [attrs.evolve(s, copula=copula) for s in variants("structure") if hasattr(s, "copula")]
    return {f"`{each}`".replace(str(copula), "..."): lines_joined(each) for each in joined}


def page() -> str:
    plain = [each for each in variants("structure") if not hasattr(each, "copula")]
    tables = [
        table("Marginal", {each: marginal_row(each) for each in variants("marginal")}),
        table("Simulator", {each: methods(each) for each in variants("simulator")}),
        table("Copula", {each: copula_row(each) for each in variants("copula")}),
        COPULAS,
        table("Other structure", {each: {"Lines": lines_joined(each)} for each in plain}),
    ]
    return "\n".join([HEAD, *tables])


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
