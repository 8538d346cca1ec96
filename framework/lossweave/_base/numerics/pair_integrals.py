"""The conditional distributions of a pair of uniforms, from their density alone.

Each integral is over normal scores, where conditional copulas are nearly normal densities.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.polynomial import legendre, polynomial
from scipy import special

from lossweave._base.arrays import EDGE, Array, Index, chunks, inside

LogDensity: TypeAlias = Callable[[Array, Index], Array]
"""Takes values (problems, points) and the problem of each row, and gives their log-densities.

The values may have one row for all the problems.
"""

_REACH = -float(special.ndtri(EDGE))
_SIDE_NODES = 96
_CDF_PANELS = 48
_CDF_NODES = 8

# For quantiles: the panels' edges at the coarsest, and into how many parts each try cuts them.
_EDGES = np.array([-_REACH, -3.8, -1.6, 0, 1.6, 3.8, _REACH])
_CUTS = (1, 2, 4, 8)
_PANEL_NODES = 16
_GUESS_TERMS = 12
_TOLERANCE = 1e-11
# Nearer to 0 or 1 than this, a level needs more than that absolute accuracy.
_LEAST_TAIL = 1e-4
# A Gauss rule has twice the digits of its nodes' polynomial, and about three more. The factor is
# from trials on Plackett, Gaussian, Clayton and Gumbel densities.
_GAUSS_GAIN = 1e-3


@cache
def _gauss_rule(points: int) -> tuple[Array, Array]:
    """The Gauss-Legendre nodes and weights on the unit interval."""
    nodes, weights = legendre.leggauss(points)
    return (nodes + 1) / 2, weights / 2


def _normal_density(scores: Array) -> Array:
    return np.asarray(np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi))


def probabilities_below(log_density: LogDensity, values: Array) -> Array:
    """The share of each density's mass that lies below its value, for values (problems,)."""
    nodes, weights = _gauss_rule(_SIDE_NODES)
    ends = np.array([[-_REACH], [_REACH]])
    result = np.empty(len(values))
    for part in chunks(len(values), 2 * _SIDE_NODES):
        # Each side is integrated with its nodes crowded towards the value.
        middle = special.ndtri(inside(values[part]))[:, None, None]
        scores = middle + (ends - middle) * nodes**2
        logs = log_density(inside(special.ndtr(scores)).reshape(len(scores), -1), np.r_[part])
        density = np.exp(logs.reshape(scores.shape) - scores**2 / 2) * np.abs(ends - middle)
        sides = density @ (weights * nodes)
        result[part] = sides[:, 0] / sides.sum(axis=1)
    return result


def integral_below(function: Callable[[Array], Array], bound: float) -> float:
    """The integral from 0 to a bound of a function that takes and gives arrays (1, points)."""
    nodes, weights = _gauss_rule(_CDF_NODES)
    highest = special.ndtri(bound)
    starts, width = np.linspace(-_REACH, highest, _CDF_PANELS, endpoint=False, retstep=True)
    scores = (starts[:, None] + width * nodes).ravel()
    masses = np.tile(weights, _CDF_PANELS) * width * _normal_density(scores)
    return float(function(inside(special.ndtr(scores))[None])[0] @ masses)


class _Grid(NamedTuple):
    """Panels of normal scores, each with the nodes of a Gauss rule.

    Attributes:
        edges: (panels + 1,).
        values: The uniforms at the nodes, (1, panels * nodes).
        slopes: Their derivatives by the share of the panel's width, (panels, nodes).
    """

    edges: Array
    values: Array
    slopes: Array


@cache
def _grid(cuts: int) -> _Grid:
    places = np.arange((len(_EDGES) - 1) * cuts + 1) / cuts
    edges = np.interp(places, np.arange(len(_EDGES)), _EDGES)
    widths = np.diff(edges)[:, None]
    scores = edges[:-1, None] + widths * _gauss_rule(_PANEL_NODES)[0]
    values = inside(special.ndtr(scores)).reshape(1, -1)
    return _Grid(edges, values, widths * _normal_density(scores))


@cache
def _legendre_rules() -> Array:
    """From values at a panel's nodes: the integral, and the two highest Legendre coefficients."""
    nodes, weights = _gauss_rule(_PANEL_NODES)
    degrees = np.array([0, _PANEL_NODES - 2, _PANEL_NODES - 1])
    polynomials = legendre.legvander(2 * nodes - 1, _PANEL_NODES - 1).T[degrees]
    return np.asarray((2 * degrees[:, None] + 1) * polynomials * weights)


@cache
def _interpolation() -> Array:
    """The matrix from values at a panel's nodes to the coefficients of a polynomial near them."""
    nodes = _gauss_rule(_PANEL_NODES)[0]
    return np.linalg.pinv(polynomial.polyvander(nodes, _GUESS_TERMS - 1))


@np.errstate(all="ignore")
def checked_quantiles(log_density: LogDensity, levels: Array) -> Array:
    """Quantiles of densities on the unit interval, to about 1e-11 in probability, (problems,).

    One pass over a fixed grid finds each, where a search would integrate ten times. The grid is
    made finer for any density whose integral misses 1. The result is NaN where no grid reached
    that accuracy, and far in the tails.
    """
    quantiles = np.full(len(levels), np.nan)
    pending = np.flatnonzero(np.minimum(levels, 1 - levels) > _LEAST_TAIL)
    for cuts in _CUTS:
        grid = _grid(cuts)
        for part in chunks(len(pending), grid.values.size):
            problems = pending[part]
            quantiles[problems] = _on_grid(log_density, grid, problems, levels[problems])
        pending = pending[np.isnan(quantiles[pending])]
    return quantiles


def _on_grid(log_density: LogDensity, grid: _Grid, problems: Index, levels: Array) -> Array:
    """The quantiles that this grid can vouch for, and NaN for the others."""
    nodes, weights = _gauss_rule(_PANEL_NODES)
    density = np.exp(log_density(grid.values, problems)).reshape(-1, *grid.slopes.shape)
    density *= grid.slopes
    coefficients = _legendre_rules() @ density.reshape(-1, _PANEL_NODES).T
    masses, *highest = coefficients.reshape(3, len(problems), -1)
    below = masses @ np.tri(len(grid.edges), masses.shape[1], -1).T
    # The panels' errors could cancel in the total, so each is estimated too.
    errors = (highest[0] ** 2 + highest[1] ** 2) / (masses + _TOLERANCE)
    error = np.abs(below[:, -1] - 1) + errors @ np.full(masses.shape[1], _GAUSS_GAIN)
    sound = np.flatnonzero(error < _TOLERANCE)
    quantiles = np.full(len(problems), np.nan)
    if not len(sound):
        return quantiles
    panel = (below > levels[:, None]).argmax(axis=1)[sound] - 1
    rest = levels[sound] - below[sound, panel]
    share = _share_of_panel(density[sound, panel], rest)
    # That guess has half the digits of a Gauss rule. A rule up to it gives Newton's step the rest.
    left = grid.edges[panel]
    length = share * np.diff(grid.edges)[panel]
    scores = left[:, None] + length[:, None] * np.append(nodes, 1)
    density = np.exp(log_density(inside(special.ndtr(scores)), problems[sound]))
    density = density * _normal_density(scores)
    miss = rest - length * (density[:, :-1] @ weights)
    step = miss / density[:, -1]
    # The step's own error is its square times the density's slope, judged from the last node.
    slope = (density[:, -1] - density[:, -2]) / (length * (1 - nodes[-1]))
    settled = (step**2 * np.abs(slope) < _TOLERANCE) & (np.abs(step) < 1e-4)
    quantiles[sound[settled]] = special.ndtr(scores[:, -1] + step)[settled]
    return quantiles


def _share_of_panel(density: Array, mass: Array) -> Array:
    """Where in its panel the polynomial through each density (problems, nodes) reaches a mass."""
    coefficients = _interpolation() @ density.T
    integral = coefficients / np.arange(1, _GUESS_TERMS + 1)[:, None]

    def excess(share: Array) -> Array:
        return np.asarray(share * polynomial.polyval(share, integral, tensor=False) - mass)

    share = np.full(len(mass), 0.5)
    for step in 0.5 ** np.arange(2, 7):
        share -= np.copysign(step, excess(share))
    for _ in range(3):
        share -= excess(share) / polynomial.polyval(share, coefficients, tensor=False)
    return np.asarray(np.clip(share, 1e-9, 1))
