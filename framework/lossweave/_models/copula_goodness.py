"""A test of the fitted structure: how far the empirical copulas of pairs of cells lie from it.

The statistic is S_n of Genest, Rémillard and Beaudoin (2009), the sum over a sample's ranks of the
squared gap between its empirical copula and the fitted one. A structure need have no distribution
function, so the fitted copula is counted from the structure's own draws.
"""

from collections.abc import Callable
from itertools import combinations

import numpy as np
import pandas as pd

from lossweave._base.arrays import Array, Index, chunks, generator
from lossweave._base.errors import LossweaveError
from lossweave._base.numerics.ranks import pseudo_observations
from lossweave._engine.estimate import Estimate
from lossweave._engine.likelihood.likelihood import Likelihood
from lossweave._interfaces.fast_paths import offered
from lossweave._interfaces.simulator import Refits
from lossweave._models.goodness import simulated_refits

_LEAST_PAIRS = 10
# Draws of all the cells for each refit's copula, and for the fit's own, which is shown.
_DRAWS_A_REFIT = 40
_DRAWS_FOR_THE_FIT = 1000
# From a cell to its neighbour, in origins and in lags.
_NEIGHBOURS = {"next lag": (0, 1), "next origin": (1, 0), "next on diagonal": (1, -1)}


def _samples(likelihood: Likelihood) -> dict[str, Index]:
    """Each sample to test, as the positions of its pairs of cells, (pairs, 2).

    Every two lines are a sample. So are a line's neighbouring cells, if the structure joins them.
    """
    layout = likelihood.layout
    groups = likelihood.dependence.groups
    places = layout.to_frame()[["line", "origin", "lag"]].itertuples(index=False, name=None)
    position = {place: cell for cell, place in enumerate(places)}

    def pairs(first: str, second: str, origins: int = 0, lags: int = 0) -> Index:
        found = [
            (cell, position[second, origin + origins, lag + lags])
            for (line, origin, lag), cell in position.items()
            if line == first and (second, origin + origins, lag + lags) in position
        ]
        return np.array(found, dtype=int).reshape(-1, 2)

    lines = sorted(layout.lines)
    samples = {", ".join(both): pairs(both[0], both[1]) for both in combinations(lines, 2)}
    for line in lines:
        for direction, step in _NEIGHBOURS.items():
            cells = pairs(line, line, *step)
            samples[f"{line}, {direction}"] = cells[groups[cells[:, 0]] == groups[cells[:, 1]]]
    return {label: cells for label, cells in samples.items() if len(cells) >= _LEAST_PAIRS}


def _share_below(points: Array, bounds: Array) -> Array:
    """The share of points (2, points) that exceed neither of each pair of bounds (2, bounds)."""
    counts = np.empty(bounds.shape[1])
    for part in chunks(len(counts), points.shape[1], 2**20):
        below = (points[0] <= bounds[0, part, None]) & (points[1] <= bounds[1, part, None])
        counts[part] = np.count_nonzero(below, axis=1)
    return np.asarray(counts / points.shape[1])


def _counted_copula(drawn: Array, bounds: Array) -> Array:
    """As `_share_below`, less the error that the draws' margins, which should be uniform, show."""
    reached = [np.searchsorted(np.sort(drawn[side]), bounds[side], "right") for side in (0, 1)]
    errors = np.array(reached) / drawn.shape[1] - bounds
    return np.asarray(_share_below(drawn, bounds) - errors[0] * bounds[1] - errors[1] * bounds[0])


def _statistics(
    likelihood: Likelihood,
    samples: dict[str, Index],
    values: Array,
    uniforms: Array,
    draws: int,
    rng: np.random.Generator,
) -> Array:
    """S_n of each sample and then their sum, for one row of values and its uniforms (cells,)."""
    params = likelihood.parameters.dependence.split(values[None])
    drawn = offered(likelihood.structure, "sample")(
        params, likelihood.layout, np.empty((draws, 0)), rng
    )
    statistics = []
    for cells in samples.values():
        ranks = pseudo_observations(uniforms[cells.T])
        fitted = _counted_copula(drawn.T[cells.T].reshape(2, -1), ranks)
        statistics.append(((_share_below(ranks, ranks) - fitted) ** 2).sum())
    return np.array([*statistics, sum(statistics)])


def copula_goodness_table(
    estimate: Estimate, refit: Callable[[Array], Refits], n: int, seed: int
) -> pd.DataFrame:
    """Each sample's statistic, with its p-value among `n` refits to simulated triangles."""
    likelihood = estimate.likelihood
    samples = _samples(likelihood)
    if not samples:
        raise LossweaveError(
            f"There is no dependence to test: that needs {_LEAST_PAIRS} cells that two lines "
            "share, or as many pairs of neighbours that the structure joins."
        )
    rng = generator(seed)
    simulated = []
    for payments, (values, converged) in simulated_refits(estimate, refit, n, seed):
        if converged.any():
            uniforms = likelihood.uniforms(values[converged], payments[converged])
            for row, cells in zip(values[converged], uniforms, strict=True):
                simulated.append(_statistics(likelihood, samples, row, cells, _DRAWS_A_REFIT, rng))
    own = likelihood.uniforms(estimate.values[None], likelihood.observed)[0]
    observed = _statistics(likelihood, samples, estimate.values, own, _DRAWS_FOR_THE_FIT, rng)
    sizes = [len(cells) for cells in samples.values()]
    columns = {
        "pairs": [*sizes, sum(sizes)],
        "statistic": observed,
        "p_value": (1 + (np.array(simulated) >= observed).sum(axis=0)) / (1 + len(simulated)),
        "refits": len(simulated),
    }
    return pd.DataFrame(columns, pd.Index([*samples, "all"], name="cells"))
