"""Quantiles of many distributions on the unit interval at once."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from lossweave._base.arrays import EDGE, Array, Index, inside

_TOLERANCE = 1e-11
_REACH = -float(special.ndtri(EDGE))
_SECANT_STEPS = 8

Gap: TypeAlias = Callable[[Array, Index], Array]


def invert(cdf: Callable[[Array, Index], Array], levels: Array) -> Array:
    """Quantiles of many distributions on the unit interval, one for each level.

    The search runs on normal scores, where conditional copulas are nearly straight lines.

    Args:
        cdf: Takes values and the positions in `levels` that they are for, both flat, and gives
            each position's distribution function at its value.
        levels: The probabilities to reach, (levels,).

    Returns:
        The values at which each distribution reaches its level, (levels,), strictly inside (0, 1).
    """
    targets = special.ndtri(inside(levels))

    def gap(scores: Array, positions: Index) -> Array:
        positions = positions.astype(int)
        reached = special.ndtri(inside(cdf(inside(special.ndtr(scores)), positions)))
        # The ends are given their signs, so that a quantile beyond them comes out at the end.
        return np.where(np.abs(scores) >= _REACH, 2 * scores, reached - targets[positions])

    with np.errstate(all="ignore"):
        roots = _by_secants(gap, targets)
        missing = np.flatnonzero(np.isnan(roots))
        if len(missing):
            roots[missing] = _in_brackets(gap, missing)
    return inside(special.ndtr(roots))


def _by_secants(gap: Gap, start: Array) -> Array:
    """The roots that a few secant steps reach, from those of independence. NaN for the others."""
    roots = np.full(len(start), np.nan)
    live = np.arange(len(start))
    scores = start
    earlier = None
    for _ in range(_SECANT_STEPS):
        if not len(live):
            break
        gaps = gap(scores, live)
        found = np.abs(gaps) < _TOLERANCE
        roots[live[found]] = scores[found]
        slopes = 1.0 if earlier is None else (gaps - earlier[1]) / (scores - earlier[0])
        following = scores - gaps / slopes
        going = ~found & (np.abs(following) < _REACH)
        earlier = scores[going], gaps[going]
        scores = following[going]
        live = live[going]
    return roots


def _in_brackets(gap: Gap, positions: Index) -> Array:
    """A sure search, which takes several times as many steps."""
    from scipy.optimize.elementwise import find_root

    tolerances: Any = {"xatol": _TOLERANCE, "fatol": _TOLERANCE}
    return np.asarray(find_root(gap, (-_REACH, _REACH), args=(positions,), tolerances=tolerances).x)
