"""What the lines' residuals say of combinations that have not been fitted jointly."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from lossweave._base.arrays import Array
from lossweave._models.fit import estimate_of
from lossweave._studies.comparison.common_cells import common_cells
from lossweave._studies.comparison.grids import Alone, Combination
from lossweave._studies.comparison.trials import Trial


def residual_distances(alone: Alone, chosen: Sequence[Combination]) -> Array:
    """How unlike the combinations' residuals are, (combinations, combinations).

    A line's distance is the sine of the angle between its two sets of normal scores. The lines'
    distances add in squares, up to 1.
    """
    squares = np.zeros((len(chosen), len(chosen)))
    for trials, places in zip(alone.values(), zip(*chosen, strict=True), strict=False):
        used, numbers = np.unique(places, return_inverse=True)
        scores = _residuals([trials[place] for place in used])
        lengths = np.linalg.norm(scores, axis=1, keepdims=True)
        directions = scores / np.where(lengths > 0, lengths, 1)
        unexplained = np.maximum(1 - (directions @ directions.T) ** 2, 0)
        squares += unexplained[np.ix_(numbers, numbers)]
    np.fill_diagonal(squares, 0)
    return np.asarray(np.minimum(np.sqrt(squares), 1))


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
