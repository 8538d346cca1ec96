"""A fast gamma quantile: SciPy's would take most of a simulation's time.

With z the normal score and s = 1 / sqrt(shape), log(quantile / mean) / s is a smooth function
of z and s. It is interpolated from SciPy's exact values, and agrees with them to 1e-9.
Far tails and shapes below 1 go to SciPy itself.
"""

import numpy as np
from scipy import special

from lossweave.extend import Array, ChebyshevTable


def _exact(spread: Array, scores: Array) -> Array:
    shape = spread**-2
    tail = special.ndtr(-np.abs(scores))
    upper = scores > 0
    quantile = np.empty(len(scores))
    quantile[upper] = special.gammainccinv(shape[upper], tail[upper])
    quantile[~upper] = special.gammaincinv(shape[~upper], tail[~upper])
    return np.asarray(np.log(quantile / shape) / spread)


_TABLE = ChebyshevTable(_exact, [(0, 0.5, 1), (-4.5, 4.5)], 5e-11)


def log_relative_quantile(shape: Array, scores: Array) -> Array:
    """log(quantile / mean) for shapes (batch, 1) and normal scores (batch, cells)."""
    spread = shape**-0.5
    return np.asarray(spread * _TABLE(spread, scores))
