"""Proper scores for a sample (draws, variables) of a random vector. Lower is better."""

import numpy as np

from lossweave._base.arrays import Array

_MOST_PAIRED = 2000


def energy_score(draws: Array, outcome: Array) -> float:
    """E||X - outcome|| - E||X - X'|| / 2, in the Euclidean norm.

    Beyond 2,000 draws, pairs are taken within blocks, so that the cost is linear in the draws.
    """
    from scipy.spatial.distance import pdist

    n = len(draws)
    blocks = -(-n // _MOST_PAIRED)
    # Shuffled, because neighbouring draws may share a refit or a chain.
    shuffled = np.random.default_rng(0).permutation(draws)
    gap = np.mean([pdist(block).mean() for block in np.array_split(shuffled, blocks)])
    return float(np.linalg.norm(draws - outcome, axis=1).mean() - gap * (n - 1) / (2 * n))


def variogram_score(draws: Array, outcome: Array) -> float:
    """The mean over pairs i < j of (|y_i - y_j|^0.5 - E|X_i - X_j|^0.5)^2, for the outcome y."""
    first, second = np.triu_indices(len(outcome), 1)
    expected = np.sqrt(np.abs(draws[:, first] - draws[:, second])).mean(axis=0)
    return float(np.mean((np.sqrt(np.abs(outcome[first] - outcome[second])) - expected) ** 2))
