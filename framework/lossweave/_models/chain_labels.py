"""Tracing a simulator's scenarios back to the Markov chains that they came from.

They are known by their values, so any simulator may thin or reorder a posterior's draws.
"""

from collections.abc import Sequence

import numpy as np

from lossweave._base.arrays import Array, Index
from lossweave._engine.posterior.sampling import Chains

_STRETCHES_WANTED = 32
_LEAST_EFFECTIVE_DRAWS = 20


def _stretches(chains: Chains) -> Index:
    """Each draw's chain. A few long chains are cut into stretches that are all but independent."""
    count, length = chains.divergent.shape
    effective = np.nanmin(chains.ess) / count
    cuts = max(1, min(-(-_STRETCHES_WANTED // count), int(effective / _LEAST_EFFECTIVE_DRAWS)))
    return np.asarray(np.arange(count * length) * cuts // length)


def chains_of(scenarios: Array, chains: Chains, lines: Sequence[slice]) -> list[Index]:
    """Number scenarios so that those which share a chain share a number.

    Args:
        scenarios: Parameter values, (scenarios, parameters).
        chains: The posterior's draws.
        lines: Each line's columns.

    Returns:
        A numbering, (scenarios,), for each order that the lines' values have been put in. A
            scenario that is no draw of the posterior has a number to itself.
    """
    sampled = [columns for columns in lines if chains.sampled[columns].any()]
    if not sampled:
        return []
    stretches = _stretches(chains)
    ways: list[Index] = []
    for columns in sampled:
        known = dict(zip(map(np.ndarray.tobytes, chains.rows[:, columns]), stretches, strict=True))
        way = np.array([known.get(row.tobytes(), -1) for row in scenarios[:, columns]])
        untraced = np.flatnonzero(way < 0)
        way[untraced] = len(stretches) + untraced
        if len(untraced) < len(way) and not any(np.array_equal(way, other) for other in ways):
            ways.append(way)
    return ways
