"""A distribution of scipy.stats in tables, so that large batches cost the same for any of them.

The tables are of the error W, which is log(Z / E[Z]) if the distribution Z is positive, and
Z - E[Z] if not. Their variables are the shapes, by their logs if they are positive, and a
`distance`, which is W over a measure of its spread.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from lossweave.extend import Array, ChebyshevTable, Params

MOST_SHAPES = 2

_SHAPES = tuple(range(-12, 13))
_DISTANCES = (-30, -9, -4, 3, 7, 30)
_SCORES = (-6, -4, 4, 6)
_TOLERANCE = 5e-11
_SIDE = np.asarray(special.ndtr(-1.0))


class ErrorSlopes(NamedTuple):
    """A value, with its slopes by the error and by each shape. All are (batch, cells)."""

    value: Array
    by_error: Array
    by_shapes: dict[str, Array]


class ScipyTables:
    """The law of W. Shapes are (batch, 1), and errors and scores (batch, cells).

    Args:
        distribution: Z.
        logged: For each of its shapes, whether that is always positive.
        positive: Whether Z is.
    """

    def __init__(self, distribution: Any, logged: Mapping[str, bool], positive: bool) -> None:
        self._distribution = distribution
        self._logged = logged
        self._positive = positive
        shapes = [_SHAPES] * len(logged)
        self._spread_table = ChebyshevTable(self._spread, shapes, 1e-11) if logged else None
        self._quantiles = ChebyshevTable(self._quantile, [*shapes, _SCORES], _TOLERANCE)
        self._densities = ChebyshevTable(self._density, [*shapes, _DISTANCES], _TOLERANCE)
        self._scores = ChebyshevTable(self._score, [*shapes, _DISTANCES], _TOLERANCE)

    def _variables(self, params: Params) -> list[Array]:
        return [np.log(params[name]) if log else params[name] for name, log in self._logged.items()]

    def _call(self, method: Callable[..., Array], shapes: Sequence[Array], *x: Array) -> Array:
        pairs = zip(self._logged.items(), shapes, strict=True)
        named = {name: np.exp(shape) if log else shape for (name, log), shape in pairs}
        return np.asarray(method(*x, **named))

    def _additive(self, z: Array) -> Array:
        return np.log(z) if self._positive else z

    def _once_each(self, method: Callable[..., Array], shapes: Sequence[Array], *x: Array) -> Array:
        """A mean or quantile on the scale of W. SciPy may be slow, so no shapes are repeated."""
        if not shapes:
            return self._additive(self._call(method, shapes, *x))
        distinct, places = np.unique(shapes, axis=1, return_inverse=True)
        return self._additive(self._call(method, list(distinct), *x))[places.ravel()]

    def _mean(self, *shapes: Array) -> Array:
        return self._once_each(self._distribution.mean, shapes)

    def _spread(self, *shapes: Array) -> Array:
        """What would be the standard deviation if W were normal, from two quantiles."""
        low = self._once_each(self._distribution.ppf, shapes, _SIDE)
        return (self._once_each(self._distribution.isf, shapes, _SIDE) - low) / 2

    def _spreads(self, shapes: Sequence[Array]) -> Array:
        """The spread, and under it its slopes by the shapes."""
        if self._spread_table is None:
            return self._spread()[None]
        return self._spread_table.with_slopes(*shapes)

    def _quantile(self, *point: Array) -> Array:
        *shapes, score = point
        z = np.empty(len(score))
        tail = special.ndtr(-np.abs(score))
        sides = [(self._distribution.isf, score > 0), (self._distribution.ppf, ~(score > 0))]
        for method, side in sides:
            z[side] = self._call(method, [shape[side] for shape in shapes], tail[side])
        return np.asarray(self._additive(z) - self._mean(*shapes))

    def _at_distance(self, shapes: Sequence[Array], distance: Array) -> Array:
        additive = self._mean(*shapes) + self._spreads(shapes)[0] * distance
        return np.asarray(np.exp(additive) if self._positive else additive)

    def _density(self, *point: Array) -> Array:
        *shapes, distance = point
        z = self._at_distance(shapes, distance)
        logpdf = self._call(self._distribution.logpdf, shapes, z)
        return logpdf + np.log(z) if self._positive else logpdf

    def _score(self, *point: Array) -> Array:
        *shapes, distance = point
        z = self._at_distance(shapes, distance)
        tail = np.empty(len(z))
        upper = distance > 0
        for method, side in [(self._distribution.sf, upper), (self._distribution.cdf, ~upper)]:
            tail[side] = self._call(method, [shape[side] for shape in shapes], z[side])
        return np.where(upper, -1, 1) * special.ndtri(np.maximum(tail, 1e-300))

    def errors(self, params: Params, scores: Array) -> Array:
        """The errors at some normal scores."""
        return self._quantiles(*self._variables(params), scores)

    def differentiate(self, params: Params, errors: Array, cdf: bool) -> list[ErrorSlopes]:
        """The errors' log-density and, if it is asked for, their distribution function."""
        shapes = self._variables(params)
        spread, *spread_slopes = self._spreads(shapes)
        distance = errors / spread

        def chain(value: Array, slopes: Array) -> ErrorSlopes:
            by_error = slopes[-1] / spread
            by_shapes = {}
            for axis, (name, log) in enumerate(self._logged.items()):
                slope = slopes[axis] - by_error * distance * spread_slopes[axis]
                by_shapes[name] = slope / params[name] if log else slope
            return ErrorSlopes(value, by_error, by_shapes)

        density = self._densities.with_slopes(*shapes, distance)
        results = [chain(density[0], density[1:])]
        if cdf:
            score = self._scores.with_slopes(*shapes, distance)
            height = np.exp(-0.5 * score[0] ** 2) / np.sqrt(2 * np.pi)
            results.append(chain(special.ndtr(score[0]), height * score[1:]))
        return results
