"""What the lines' residuals say of combinations that have not been fitted jointly."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from lossweave._base.arrays import Array
from lossweave._models.fit import estimate_of
from lossweave._studies.comparison.common_cells import common_cells
from lossweave._studies.comparison.grids import Alone, Combination
from lossweave._studies.comparison.trials import Trial


def compare_residuals(alone: Alone, chosen: Sequence[Combination]) -> tuple[Array, Array]:
    """How unlike the combinations' residuals are, and how far each one's are from normal.

    Returns:
        The distances, (combinations, combinations). A line's is the sine of the angle between its
            two sets of normal scores, and they add in squares up to 1. Then the excess kurtosis of
            the scores, averaged over the lines, (combinations,).
    """
    squares = np.zeros((len(chosen), len(chosen)))
    kurtosis = np.zeros(len(chosen))
    for trials, places in zip(alone.values(), zip(*chosen, strict=True), strict=False):
        used, numbers = np.unique(places, return_inverse=True)
        scores = _residuals([trials[place] for place in used])
        lengths = np.linalg.norm(scores, axis=1, keepdims=True)
        directions = scores / np.where(lengths > 0, lengths, 1)
        unexplained = np.maximum(1 - (directions @ directions.T) ** 2, 0)
        squares += unexplained[np.ix_(numbers, numbers)]
        excess = scores.shape[1] * (directions**4).sum(axis=1) - 3
        kurtosis += np.maximum(excess, 0)[numbers] / len(alone)
    np.fill_diagonal(squares, 0)
    return np.minimum(np.sqrt(squares), 1), kurtosis


def _residuals(trials: Sequence[Trial]) -> Array:
    """The normal scores of one line's common cells under each marginal, (marginals, cells)."""
    candidates = [trial.candidate for trial in trials if trial.candidate]
    common = common_cells([candidate.cells for candidate in candidates])
    rows = []
    for candidate in candidates:
        estimate = estimate_of(candidate.fit)
        uniforms = estimate.likelihood.uniforms(estimate.values[None], estimate.likelihood.observed)
        by_cell = dict(zip(candidate.cells, special.ndtri(uniforms[0]), strict=True))
        rows.append([by_cell[cell] for cell in common])
    return np.array(rows)
