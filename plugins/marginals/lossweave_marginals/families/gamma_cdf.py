"""The gamma distribution function with its slope by the shape. SciPy's took most of a joint refit.

An amount's normal score is its signed root deviance plus a small correction. With s = 1 /
sqrt(shape), that correction is a smooth function of s and of log(amount / mean) / s. It is
interpolated from SciPy's exact values, and agrees with them to 1e-12. Far tails, extreme
shapes and small batches go to SciPy itself.
"""

import numpy as np
from scipy import special

from lossweave.extend import Array, ChebyshevTable

_REACH = 4.5
_SPREADS = (0.02, 0.5)
_LEAST_CELLS = 1000
_STEP = 1e-6


def _root_deviance(logs: Array, fall: Array) -> Array:
    return np.copysign(np.sqrt(-2 * fall), logs)


def _correction(spread: Array, distance: Array) -> Array:
    shape = spread**-2
    logs = distance * spread
    x = shape * np.exp(logs)
    tail = np.where(logs < 0, special.gammainc(shape, x), special.gammaincc(shape, x))
    scores = np.where(logs < 0, 1, -1) * special.ndtri(tail)
    return np.asarray(scores - _root_deviance(logs, shape * (logs - np.expm1(logs))))


_CORRECTIONS = ChebyshevTable(_correction, [_SPREADS, (-_REACH, _REACH)], 1e-13)


def _exact(shape: Array, logs: Array, height: Array) -> tuple[Array, Array]:
    level = special.gammainc(shape, shape * np.exp(logs))
    # The slope in the shape has no closed form. Along a path of constant logs * sqrt(shape)
    # the level barely moves, so a single one-sided difference there is accurate.
    larger = shape * (1 + _STEP)
    moved = special.gammainc(larger, larger * np.exp(logs / np.sqrt(1 + _STEP)))
    return level, ((moved - level) / _STEP + height * logs / 2) / shape


def cdf_and_slope(shape: Array, logs: Array, fall: Array, height: Array) -> tuple[Array, Array]:
    """The distribution function, and its slope by the shape at a constant mean.

    `shape` is (batch, 1). The other arrays and the results are (batch, cells).

    Args:
        logs: log(amount / mean).
        fall: shape * (logs - expm1(logs)), which is minus half the deviance.
        height: The density of `logs`.
    """
    if fall.size < _LEAST_CELLS:
        return _exact(shape, logs, height)
    unclipped = shape**-0.5
    spread = np.clip(unclipped, *_SPREADS)
    distance = logs / spread
    beyond = (np.abs(distance) > _REACH) | (spread != unclipped)
    distance[beyond] = 0
    correction, by_spread, by_distance = _CORRECTIONS.with_slopes(spread, distance)
    root = _root_deviance(logs, fall)
    score = root + correction
    level = special.ndtr(score)
    twice_by_log_shape = root + distance * by_distance - spread * by_spread
    slope = np.exp(-0.5 * score * score) * twice_by_log_shape / (np.sqrt(8 * np.pi) * shape)
    if beyond.any():
        rest = np.nonzero(beyond)
        arguments = (np.broadcast_to(part, fall.shape)[rest] for part in (shape, logs, height))
        level[rest], slope[rest] = _exact(*arguments)
    return level, slope
