"""Student's t quantiles and distribution function, several times faster than SciPy's.

With w^2 = df log(1 + t^2 / df), the ratio of w to the normal score at the same probability is near
1, and smooth in that score and in 1 / df. Chebyshev series in those two give it to about 1e-13,
and the quantile's derivative by df with it. They are fitted to SciPy's values on first use.
"""

import numpy as np
from scipy import special

from lossweave.extend import Array, ChebyshevTable

LEAST_DF = 2.0
"""The series serve this many degrees of freedom or more."""

# Beyond the squared score, or w^2, of any uniform that is 2^-53 or more from 0 and 1.
_MOST_SQUARE = 75.0
_BEND = 16.0
# A row's coefficients cost more than SciPy does for fewer values than this.
_FEWEST = 6


def _coordinate(square: Array) -> Array:
    """A squared score as the tables' variable, which gives most room to the small ones."""
    return np.asarray(1 / np.sqrt(_BEND + square))


def _quantile_ratio(inverse_df: Array, coordinate: Array) -> Array:
    """(w / score)^2, at the coordinate of a squared score."""
    df, squares = 1 / inverse_df, coordinate**-2 - _BEND
    tails = special.ndtr(-np.sqrt(squares))
    t = special.stdtrit(df, tails)
    # Older SciPy's quantiles have only eight digits, and a Newton step restores the rest.
    density = (1 + t * t / df) ** (-(df + 1) / 2) / (np.sqrt(df) * special.beta(df / 2, 0.5))
    t -= (special.stdtr(df, t) - tails) / density
    return np.asarray(df * np.log1p(t * t / df) / squares)


def _score_ratio(inverse_df: Array, coordinate: Array) -> Array:
    """(score / w)^2, at the coordinate of w^2."""
    df, squares = 1 / inverse_df, coordinate**-2 - _BEND
    tails = special.stdtr(df, -np.sqrt(df * np.expm1(squares / df)))
    return np.asarray(special.ndtri(tails) ** 2 / squares)


_EDGES = [(0, 1 / LEAST_DF), _coordinate(np.array([_MOST_SQUARE + 1, 0])).tolist()]
_QUANTILE_RATIOS = ChebyshevTable(_quantile_ratio, _EDGES, 2e-14)
_SCORE_RATIOS = ChebyshevTable(_score_ratio, _EDGES, 2e-14)


def _as_rows(df: Array, values: Array) -> tuple[Array, Array, tuple[int, ...]]:
    """df as (batch or 1, 1), the values as (batch, n), and the shape that they broadcast to."""
    shape = np.broadcast_shapes(df.shape, values.shape)
    return df.reshape(-1, 1), np.broadcast_to(values, shape).reshape(shape[0], -1), shape


def _worthwhile(df: Array, values: Array) -> bool:
    """Whether the series serve these degrees of freedom, and would be the faster."""
    return values.size >= _FEWEST * len(values) > 0 and not (df < LEAST_DF).any()


def quantile_with_slope(df: Array, levels: Array) -> tuple[Array, Array]:
    """The quantiles and their derivatives by df.

    Args:
        df: One for each row or for all, with as many axes as `levels`. At least `LEAST_DF`.
        levels: With the batch first. Any below 1e-17 has a derivative of NaN.
    """
    df, levels, shape = _as_rows(df, levels)
    scores = special.ndtri(levels)
    squares = np.minimum(scores * scores, _MOST_SQUARE)
    ratio, ratio_slope, _ = _QUANTILE_RATIOS.with_slopes(1 / df, _coordinate(squares))
    exponent = ratio * squares / df
    growth = np.expm1(exponent)
    t = np.copysign(np.sqrt(df * growth), scores)
    # At the median, t and its slope are both 0.
    share = exponent * (1 + growth) / np.maximum(growth, 1e-300)
    slope = t / (2 * df) * (1 - share * (1 + ratio_slope / (ratio * df)))
    beyond = squares == _MOST_SQUARE
    if beyond.any():
        t[beyond] = special.stdtrit(np.broadcast_to(df, t.shape)[beyond], levels[beyond])
        slope[beyond] = np.nan
    return t.reshape(shape), slope.reshape(shape)


def quantile(df: Array, levels: Array) -> Array:
    """As `scipy.special.stdtrit`, with one df for each row or for all."""
    if not _worthwhile(df, levels):
        return special.stdtrit(df, levels)
    return quantile_with_slope(df, levels)[0]


def cdf(df: Array, t: Array) -> Array:
    """As `scipy.special.stdtr`, with one df for each row or for all."""
    if not _worthwhile(df, t):
        return special.stdtr(df, t)
    df, t, shape = _as_rows(df, t)
    with np.errstate(over="ignore"):
        squares = np.minimum(df * np.log1p(t * t / df), _MOST_SQUARE)
    ratio = _SCORE_RATIOS(1 / df, _coordinate(squares))
    levels = special.ndtr(np.copysign(np.sqrt(ratio * squares), t))
    beyond = squares == _MOST_SQUARE
    if beyond.any():
        levels[beyond] = special.stdtr(np.broadcast_to(df, t.shape)[beyond], t[beyond])
    return np.reshape(levels, shape)
