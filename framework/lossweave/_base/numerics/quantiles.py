"""Quantiles of many distributions on the unit interval, from their densities alone.

Each density is integrated over normal scores by adaptive quadrature. A panel holds five evenly
spaced points, and is halved while its error matters. Within a panel, the density is taken to be the
quartic through those points, as in Boole's rule.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.polynomial import polynomial
from scipy import special

from lossweave._base.arrays import EDGE, Array, Index, Mask, inside
from lossweave._base.errors import LossweaveError

FlatLogDensity: TypeAlias = Callable[[Array, Index], Array]

POINTS_EACH = 16
"""About how many points of each distribution are asked for in one call."""

_REACH = -float(special.ndtri(EDGE))
_FIRST_PANELS = 6
_MOST_PANELS = 256
_MOST_HALVINGS = 30
_TOLERANCE = 2e-5
_LEAST_TAIL = 1e-8
_NO_DENSITY = -1e100

_POINTS = np.linspace(0, 1, 5)
_TO_INTEGRAL = polynomial.polyint(np.linalg.inv(polynomial.polyvander(_POINTS, 4)))
_BOOLE = np.array([7, 32, 12, 32, 7]) / 90
_SIMPSON_ERROR = np.array([1, -4, 6, -4, 1]) / 180


class _Panels(NamedTuple):
    """Stretches of normal scores, in order of distribution and then of score.

    Attributes:
        owner: The distribution that each belongs to, (panels,).
        left: Where each starts, (panels,).
        width: (panels,).
        logs: The log-density of the score at each of the points, (5, panels).
    """

    owner: Index
    left: Array
    width: Array
    logs: Array

    @property
    def starts(self) -> Index:
        """Each distribution's first panel."""
        return np.flatnonzero(np.diff(self.owner, prepend=-1))

    def relative_logs(self) -> Array:
        """`logs`, less the greatest of their distribution."""
        peaks = np.maximum.reduceat(self.logs.max(axis=0), self.starts)
        return np.asarray(self.logs - peaks[self.owner])


def quantiles_of_densities(log_density: FlatLogDensity, levels: Array) -> Array:
    """A quantile for each level, strictly inside (0, 1), to about 1e-5 in probability.

    `log_density` takes values and the positions in `levels` that they are for, both flat and with
    the positions ascending. It gives each log-density, up to a constant.
    """
    levels = inside(levels)
    allowed = _TOLERANCE * np.maximum(np.minimum(levels, 1 - levels), _LEAST_TAIL)
    with np.errstate(all="ignore"):
        panels = _first_panels(log_density, len(levels))
        for _ in range(_MOST_HALVINGS):
            rough = _too_rough(panels, allowed)
            if not rough.any():
                break
            panels = _halve(log_density, panels, rough)
        return inside(special.ndtr(_scores_at(panels, levels)))


def _evaluate(log_density: FlatLogDensity, scores: Array, owner: Index) -> Array:
    """The log-density of scores (owners, points). A formula that fails far out counts as zero."""
    logs = log_density(inside(special.ndtr(scores)).ravel(), np.repeat(owner, scores.shape[1]))
    logs = logs.reshape(scores.shape) - scores**2 / 2
    return np.where(np.isfinite(logs), logs, _NO_DENSITY)


def _first_panels(log_density: FlatLogDensity, count: int) -> _Panels:
    grid = np.linspace(-_REACH, _REACH, 4 * _FIRST_PANELS + 1)
    logs = _evaluate(log_density, np.tile(grid, (count, 1)), np.arange(count))
    if (logs == _NO_DENSITY).all(axis=1).any():
        raise LossweaveError(
            "A uniform cannot be drawn given others, because their `logpdf` is not finite "
            "wherever it was tried. Use a simulator that does not supply uniforms."
        )
    points = np.arange(5)[:, None] + 4 * np.arange(_FIRST_PANELS)
    owner = np.repeat(np.arange(count), _FIRST_PANELS)
    width = np.full(len(owner), grid[4] - grid[0])
    by_point = logs[:, points].swapaxes(0, 1).reshape(5, -1)
    return _Panels(owner, np.tile(grid[:-1:4], count), width, by_point)


def _too_rough(panels: _Panels, allowed: Array) -> Mask:
    """Which panels may be wrong by more than the allowed share of their distribution's mass."""
    logs = panels.relative_logs()
    density = np.exp(logs)
    means = _BOOLE @ density
    totals = np.bincount(panels.owner, means * panels.width)
    bends = np.diff(logs, 2, axis=0)
    # The fourth difference can vanish by chance, so the logs' slope and bend set a floor to it.
    change = ((logs[-1] - logs[0]) / 4) ** 2 + np.abs(bends).max(axis=0)
    floor = means * np.minimum(change**2 / 180, 1)
    error = np.maximum(np.abs(_SIMPSON_ERROR @ density), floor)
    # A narrow peak can hide between points. A parabola rises above them by an eighth of its bend.
    rise = -bends.min(axis=0) / 8
    hidden = np.where(rise > 1, np.exp(logs.max(axis=0) + rise), 0.0)
    has_room = np.bincount(panels.owner) < _MOST_PANELS
    limits = np.where(has_room, allowed * totals, np.inf)
    return np.asarray((error + hidden) * panels.width > limits[panels.owner])


def _halve(log_density: FlatLogDensity, panels: _Panels, rough: Mask) -> _Panels:
    between = panels.left[rough, None] + panels.width[rough, None] * (_POINTS[:-1] + 1 / 8)
    finer = np.empty((9, len(between)))
    finer[::2] = panels.logs[:, rough]
    finer[1::2] = _evaluate(log_density, between, panels.owner[rough]).T
    copies = 1 + rough
    second = copies.cumsum()[rough] - 1
    width = np.repeat(panels.width / copies, copies)
    left = np.repeat(panels.left, copies)
    left[second] += width[second]
    logs = np.repeat(panels.logs, copies, axis=1)
    logs[:, second - 1] = finer[:5]
    logs[:, second] = finer[4:]
    return _Panels(np.repeat(panels.owner, copies), left, width, logs)


def _scores_at(panels: _Panels, levels: Array) -> Array:
    """Find the panel in which each level is reached, and bisect the integral of its quartic."""
    density = np.exp(panels.relative_logs())
    starts = panels.starts
    place = np.arange(len(panels.owner)) - starts[panels.owner]
    masses = np.zeros((len(levels), place.max() + 2))
    masses[panels.owner, place + 1] = _BOOLE @ density * panels.width
    below = masses.cumsum(axis=1)
    target = levels * below[:, -1]
    passed = (below[:, 1:] < target[:, None]).sum(axis=1)
    chosen = starts + passed
    rest = (target - below[np.arange(len(levels)), passed]) / panels.width[chosen]
    integral = _TO_INTEGRAL @ density[:, chosen]
    share = np.full(len(levels), 0.5)
    for step in 0.5 ** np.arange(2, 32):
        share += np.where(polynomial.polyval(share, integral, tensor=False) < rest, step, -step)
    return np.asarray(panels.left[chosen] + share * panels.width[chosen])
