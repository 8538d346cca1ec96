"""Data and references that several test modules use."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lossweave as lw

ROOT = Path(__file__).parents[1]
AUTO = lw.datasets.load("shi_frees_auto")
PENN = lw.datasets.load("penn_national")


def shared(name):
    """A file of the reference folder beside the checkout, which may not be redistributed."""
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"../shared/{name} is not here, and the package may not ship it")
    return path


def reference(key):
    return json.loads(shared("reference/studies.json").read_text())[key]


def auto_model(structure, link="log", **options):
    marginals = {
        "personal_auto": "cross_classified(lognormal)",
        "commercial_auto": f"cross_classified(gamma, link={link})",
    }
    return lw.Model(marginals, structure, **options)


@cache
def auto_fit(structure, link="log", method="mle"):
    return auto_model(structure, link).fit(AUTO, method)


def increments(portfolio):
    """A long table that can be edited and read again."""
    return portfolio.to_frame().drop(columns="cumulative")


def with_payment(portfolio, line, origin, lag, amount):
    table = increments(portfolio)
    cell = (table.line == line) & (table.origin == origin) & (table.lag == lag)
    table.loc[cell, "incremental"] = amount
    return lw.read(table)


def synthetic(lines=2, size=10, seed=0, noise=None):
    """Lognormal triangles. `noise(table, rng)` gives the errors; by default sigma is 0.3."""
    rng = np.random.default_rng(seed)
    cells = [
        (f"line{line}", 2000 + origin, lag)
        for line in range(lines)
        for origin in range(size)
        for lag in range(1, size - origin + 1)
    ]
    table = pd.DataFrame(cells, columns=["line", "origin", "lag"])
    errors = rng.normal(0, 0.3, len(table)) if noise is None else noise(table, rng)
    level = 6 + 0.03 * (table.origin - 2000) - 4 * table.lag / size
    return lw.read(table.assign(incremental=np.exp(level + errors), premium=1000.0))


def params(**values):
    return {name: np.array(value, dtype=float).reshape(1, -1) for name, value in values.items()}
