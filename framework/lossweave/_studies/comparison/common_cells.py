"""The cells on which several fits can be compared."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from lossweave._base.arrays import Index, Mask
from lossweave._models.fit import Fit, estimate_of

Cell: TypeAlias = tuple[str, int, int, bool, str]
"""A line, origin and lag, with how the payment is described: whether as an atom, and given which of
its own cell's counts and incurred amounts. Densities that differ in those cannot be compared."""


def cells_of(fit: Fit) -> list[Cell]:
    """The cells that a fit describes, in the order of its likelihood."""
    estimate = estimate_of(fit)
    likelihood = estimate.likelihood
    layout = likelihood.layout
    lines = [layout.lines[number] for number in layout.line]
    atoms = likelihood.atoms(likelihood.observed)[0]
    given = np.full(len(layout), "", dtype=object)
    for line, span in likelihood.spans.items():
        for series, cells in sorted(estimate.figures_seen[line].items()):
            given[span][cells] += series
    places = lines, layout.origin.tolist(), layout.lag.tolist()
    return list(zip(*places, atoms.tolist(), given, strict=True))


def common_cells(described: Sequence[Sequence[Cell]]) -> list[Cell]:
    """Those that are in every one of the lists."""
    return sorted(set.intersection(*map(set, described))) if described else []


def among(cells: Sequence[Cell], scored: Sequence[Cell] | None) -> Mask | None:
    """Which of some cells are scored, or None if all are."""
    wanted = set(cells if scored is None else scored)
    kept = np.array([cell in wanted for cell in cells])
    return None if kept.all() else kept


def shared_groups(fits: Sequence[Fit], described: Sequence[Sequence[Cell]]) -> list[Index]:
    """For each fit's cells, the smallest groups that split no copula group of any of the fits."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    numbers = pd.MultiIndex.from_tuples(
        [cell for cells in described for cell in cells]
    ).factorize()[0]
    places = np.split(numbers, np.cumsum([len(cells) for cells in described])[:-1])
    first_cells = []
    for fit, own in zip(fits, places, strict=True):
        dependence = estimate_of(fit).likelihood.dependence
        first_cells.append(own[dependence.first_cells[dependence.groups]])
    links = numbers, np.concatenate(first_cells)
    graph = coo_array((np.ones(len(numbers)), links), (numbers.max() + 1,) * 2)
    groups = connected_components(graph, directed=False)[1]
    return [groups[own] for own in places]
