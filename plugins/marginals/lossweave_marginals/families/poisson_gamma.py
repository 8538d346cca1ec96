"""The sum of a Poisson number of gamma claims with unit scale, which is a scaled Tweedie variable.

`rate` is the mean number of claims, and each has the shape (2 - power) / (power - 1). The density
and the distribution function are series over the number of claims. They are costly, so each is
tabulated in variables that make it nearly a straight line, and so is the quantile.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from lossweave.extend import Array, ChebyshevTable, Index

POWERS = (1.1, 1.9)
_SMOOTH_FROM = 40.0
_REACH = 8.0
_LEAST = 1e-300
_WORTH_A_TILE = 150
_ROOT_TWO_PI = float(np.sqrt(2 * np.pi))


class Slopes(NamedTuple):
    """A value, and its slopes by the log of the rate, the log of the amount and the power."""

    value: Array
    by_log_rate: Array
    by_log_x: Array
    by_power: Array


def _log_shape(power: Array) -> Array:
    return np.log((2 - power) / (power - 1))


def _power(log_shape: Array) -> Array:
    return np.asarray(1 + 1 / (1 + np.exp(log_shape)))


def _log_peak(power: Array, log_rate: Array, log_x: Array) -> Array:
    """The log of about the likeliest number of claims, given their sum."""
    return np.asarray((power - 1) * log_rate + (2 - power) * (log_x - _log_shape(power)))


def _counts(centre: Array, spread: Array, shape: Array) -> tuple[Index, Array, Array]:
    """Claim counts around each centre: their cell, their value, and the stride between them.

    Far from zero the terms vary smoothly with the count, and a coarse trapezoid rule gives their
    sum to rounding error. So the number of terms is bounded, however many claims there are.
    """
    coarse = np.maximum(0.7 * np.sqrt(centre / (1 + shape)), 1)
    stride = np.where(centre > _SMOOTH_FROM, coarse, 1.0)
    first = np.maximum(np.floor(centre - _REACH * spread), 1)
    strides = np.nan_to_num((centre + _REACH * spread + 10 - first) / stride, posinf=0)
    sizes = strides.clip(0, 400).astype(int) + 1
    cell = np.repeat(np.arange(len(centre)), sizes)
    steps = np.arange(len(cell)) - np.repeat(sizes.cumsum() - sizes, sizes)
    return cell, first[cell] + stride[cell] * steps, stride


def _log_series(log_shape: Array, log_peak: Array) -> Array:
    """The log of the density's sum over counts, less its leading term peak / (power - 1)."""
    shape = np.exp(log_shape)
    peak = np.exp(log_peak)
    log_base = (1 + shape) * log_peak + shape * log_shape
    cell, n, stride = _counts(peak, np.sqrt(peak / (1 + shape)), shape)
    logs = n * log_base[cell] - special.gammaln(n + 1) - special.gammaln(n * shape[cell])
    top = np.maximum.reduceat(logs, np.flatnonzero(np.diff(cell, prepend=-1)))
    total = np.bincount(cell, np.exp(logs - top[cell]))
    summed = top - (1 + shape) * peak + np.log(total * stride)
    # With very many claims that loses its digits, and the saddlepoint expansion is better.
    power = _power(log_shape)
    precision = (2 - power) * peak
    expansion = np.log(precision / (2 * np.pi)) / 2 + power * (power - 3) / (24 * precision)
    return np.asarray(np.where(log_peak > _LOG_PEAKS[-1], expansion, summed))


def _centre(power: Array, log_claims: Array) -> tuple[Array, Array]:
    """Roughly the log of a positive amount's mean, and 1 over its coefficient of variation.

    `log_claims` is log(1 + rate), since such an amount has at least one claim. The amount's
    `distance` is its log less the first, times the second.
    """
    return _log_shape(power) + log_claims, np.sqrt((2 - power) * np.exp(log_claims))


def _score(log_shape: Array, log_claims: Array, distance: Array) -> Array:
    """The normal score of an amount among the positive ones, from the sum for its nearer tail."""
    shape = np.exp(log_shape)
    power = _power(log_shape)
    # A step of differences may cross a rate of zero.
    rate = np.maximum(np.expm1(log_claims), _LEAST)
    log_mean, sharpness = _centre(power, log_claims)
    log_x = log_mean + distance / sharpness
    x = np.exp(log_x)
    peak = np.exp(_log_peak(power, np.log(rate), log_x))
    cell, n, stride = _counts(peak, np.sqrt(peak), shape)
    log_paid = np.log(-np.expm1(-rate))
    chances = np.exp(n * np.log(rate)[cell] - (rate + log_paid)[cell] - special.gammaln(n + 1))
    upper = np.log(x / (shape * rate)) + log_paid > 0
    above = upper[cell]
    below = ~above
    chances[above] *= special.gammaincc((n * shape[cell])[above], x[cell[above]])
    chances[below] *= special.gammainc((n * shape[cell])[below], x[cell[below]])
    tail = np.bincount(cell, chances) * stride
    return np.where(upper, -1, 1) * special.ndtri(np.maximum(tail, _LEAST))


def _distance(log_shape: Array, log_claims: Array, score: Array) -> Array:
    """The inverse of the score: Newton's method in a shrinking bracket."""
    power = _power(log_shape)
    rate = np.maximum(np.expm1(log_claims), _LEAST)
    log_rate = np.log(rate)
    log_paid = np.log(-np.expm1(-rate))
    log_mean, sharpness = _centre(power, log_claims)
    # It starts from the quantile of a gamma with the same mean and variance.
    mean = np.exp(log_shape + log_rate - log_paid)
    scale = 1 + np.exp(log_shape) * (1 + rate) - mean
    start = special.gammaincinv(mean / scale, special.ndtr(np.minimum(score, 8))) * scale
    distance = (np.log(np.maximum(start, _LEAST)) - log_mean) * sharpness
    low = -700 * sharpness
    high = 20 * sharpness
    live = np.flatnonzero(np.isfinite(distance))
    for _ in range(80):
        if not len(live):
            break
        here = distance[live]
        reached = _SCORES(log_shape[live], log_claims[live], here, least=_WORTH_A_TILE)
        log_x = log_mean[live] + here / sharpness[live]
        log_slope = log_height(power[live], log_rate[live], log_x).value - log_paid[live]
        slope = np.exp(log_slope + reached**2 / 2) * _ROOT_TWO_PI / sharpness[live]
        gap = reached - score[live]
        low[live] = np.where(gap < 0, here, low[live])
        high[live] = np.where(gap < 0, high[live], here)
        longest = 2 + np.abs(here) / 2
        newton = here - np.clip(gap / slope, -longest, longest)
        sound = (newton >= low[live]) & (newton <= high[live])
        distance[live] = np.where(sound, newton, (low[live] + high[live]) / 2)
        live = live[~(sound & (np.abs(newton - here) < 3e-6))]
    return np.asarray(distance)


# Tiles are narrow where there are few claims of nearly one size, which makes the density ripple.
_LOG_SHAPES = (-2.2, -0.6, 0.5, 1.2, 1.7, 2.2)
_LOG_CLAIMS = (0, 1, 1.7, 2.3, 3, 4, 6, 10)
_LOG_PEAKS = (-20, -8, -4, -2, -1, 0, 0.5, 1, 1.5, 2, 2.5, 3, 4, 6, 10)
_SERIES = ChebyshevTable(_log_series, [(-2.2, 0, 1.2, 2.2), _LOG_PEAKS], 2e-11)
_SCORES = ChebyshevTable(_score, [_LOG_SHAPES, _LOG_CLAIMS, (-30, -12, -6, -2, 1.5, 5)], 1e-10)
_DISTANCES = ChebyshevTable(_distance, [_LOG_SHAPES, _LOG_CLAIMS, (-4, -2, 0, 4)], 5e-10)


def log_height(power: Array, log_rate: Array, log_x: Array) -> Slopes:
    """log(x f(x)) at positive amounts x, where f is the density."""
    log_shape = _log_shape(power)
    log_peak = _log_peak(power, log_rate, log_x)
    series, series_by_shape, series_by_peak = _SERIES.with_slopes(log_shape, log_peak)
    leading = np.exp(log_peak) / (power - 1)
    rate = np.exp(log_rate)
    x = np.exp(log_x)
    by_peak = leading + series_by_peak
    peak_by_power = log_rate - log_x + (log_shape + 1 / (power - 1))
    return Slopes(
        leading - rate - x + series,
        (power - 1) * by_peak - rate,
        (2 - power) * by_peak - x,
        by_peak * peak_by_power - (series_by_shape / (2 - power) + leading) / (power - 1),
    )


def distribution(power: Array, log_rate: Array, log_x: Array) -> Slopes:
    """The distribution function at positive amounts."""
    rate = np.exp(log_rate)
    log_claims = np.log1p(rate)
    log_mean, sharpness = _centre(power, log_claims)
    distance = (log_x - log_mean) * sharpness
    point = _log_shape(power), log_claims, distance
    score, by_shape, by_claims, by_distance = _SCORES.with_slopes(*point)
    none = np.exp(-rate)
    paid = -np.expm1(-rate)
    level = special.ndtr(score)
    height = paid * np.exp(-score * score / 2) / _ROOT_TWO_PI
    by_claims += by_distance * (distance / 2 - sharpness)
    by_power = (by_distance * sharpness - by_shape) / (power - 1) - by_distance * distance / 2
    return Slopes(
        np.minimum(none + paid * level, 1),
        rate * (height * by_claims / (1 + rate) - none * (1 - level)),
        height * by_distance * sharpness,
        height * by_power / (2 - power),
    )


def quantile(power: Array, log_rate: Array, level: Array) -> Array:
    """The amounts at some levels of the distribution function, zero among them."""
    rate = np.exp(log_rate)
    log_claims = np.log1p(rate)
    below = level - np.exp(-rate)
    above = 1 - level
    nothing = below <= 0
    tail = np.where(nothing, 0.5, np.minimum(below, above) / -np.expm1(-rate))
    score = np.copysign(special.ndtri(np.maximum(tail, _LEAST)), below - above)
    log_mean, sharpness = _centre(power, log_claims)
    distance = _DISTANCES(_log_shape(power), log_claims, score, least=_WORTH_A_TILE)
    return np.where(nothing, 0.0, np.exp(log_mean + distance / sharpness))
