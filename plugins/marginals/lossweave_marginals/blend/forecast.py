"""All that the blend keeps of a line: its methods' payments, their weights and their errors."""

from typing import NamedTuple

import numpy as np

from lossweave.extend import Array, Index, Mask
from lossweave_marginals.blend.history import History, ratio
from lossweave_marginals.blend.network import WeightsAndErrors

_LARGEST_ERROR = 0.6
WITH_OPEN_CLAIMS = ("incurred_chain_ladder", "incurred_bornhuetter_ferguson")
"""The textbook methods, whose payments include the case reserves that stay open at the last lag."""


class LineForecast(NamedTuple):
    """Grids are (origins, lags). The fields' names are part of the saved format.

    Attributes:
        future: The cells after each origin's latest known one.
        next_year: Those that are paid within a year.
        cohort: Each origin's cohort.
        estimates: Each method's payments, NaN where it cannot apply, (methods, origins, lags).
        weights: On the methods, (origins, methods).
        errors: The fields of a `WeightsAndErrors` after its weights, (fields, cohorts).
        usual: A smooth, positive payment for each cell, by which a cohort's errors are shared.
        tails: Each method's payments after the last lag, (methods, origins).
        decay: In that tail, the ratio of one lag's payments to those of the lag before.
        fitted: A two-way fit to the known cells.
        noise: The size of each known cell's error from that fit.
    """

    future: Mask
    next_year: Mask
    cohort: Index
    estimates: Array
    weights: Array
    errors: Array
    usual: Array
    tails: Array
    decay: float
    fitted: Array
    noise: Array


def left_open(history: History, unpaid: Array) -> Array:
    """Each origin's case reserves at the last lag: the actual ones, or else as expected."""
    expected = np.abs(history.to_date + unpaid) * history.open_share / (1 - history.open_share)
    actual = np.fmax(history.case, 0)
    return np.where(history.future.any(axis=1), expected, actual)


def tail_reserves(history: History, names: tuple[str, ...], unpaid: Array) -> tuple[Array, Array]:
    """Each method's payments after the last lag, (methods, origins), and `left_open`."""
    still_open = left_open(history, unpaid)
    last_year = history.pattern[-history.lags_a_year :].sum()
    by_curve = np.abs(history.to_date + unpaid) * last_year * history.decay / (1 - history.decay)
    later = np.tile(np.maximum(by_curve, still_open), (len(names), 1))
    later[np.isin(names, WITH_OPEN_CLAIMS)] -= still_open * history.future.any(axis=1)
    return later, still_open


def _bounded(errors: WeightsAndErrors, amounts: Array) -> WeightsAndErrors:
    """With errors kept below a share of each cohort's ultimate, which seldom changes sign."""
    sizes = np.hypot(errors.common, errors.single)
    return errors.scaled((1 + ratio(sizes, _LARGEST_ERROR * amounts, np.inf) ** 4) ** -0.25)


def two_way_fit(history: History) -> tuple[Array, Array]:
    """Each cell's mean from an effect of its lag and one of its origin, and its error's size."""
    usual = history.size[:, None] * history.pattern
    fitted = np.zeros(usual.shape)
    for axis in (0, 1) * 4:
        errors = ((history.increments - fitted) * history.seen).sum(axis=axis, keepdims=True)
        fitted += usual * ratio(errors, (usual * history.seen).sum(axis=axis, keepdims=True))
    scale = usual.mean() or 1.0
    roots = np.sqrt(usual * scale)
    gaps = np.abs(history.increments - fitted)
    dispersion = ratio(gaps[history.seen].sum(), roots[history.seen].sum())
    return fitted, (dispersion + 1e-4) * (roots + 1e-3 * scale)


def line_forecast(
    history: History,
    estimates: Array,
    names: tuple[str, ...],
    usable: Array,
    weighting: WeightsAndErrors,
) -> tuple[LineForecast, Array]:
    """The forecast, and each origin's case reserves that stay open at the last lag."""
    applies = usable[history.cohort].T > 0
    estimates = np.nan_to_num(estimates) * ~history.dormant[:, None]
    weights = weighting.weights[history.cohort]
    unpaid = (weights.T * estimates.sum(axis=2)).sum(axis=0)
    amounts = np.abs(history.to_date) + np.fmax(np.abs(unpaid), np.abs(history.case))
    weighting = _bounded(weighting, history.by_cohort(amounts))
    later, still_open = tail_reserves(history, names, unpaid)
    line = LineForecast(
        history.future,
        history.future & (history.years_ago >= -1),
        history.cohort,
        np.where(applies[..., None], estimates, np.nan),
        weights,
        np.array(weighting[1:]),
        history.size[:, None] * history.pattern,
        np.where(applies, later, np.nan),
        history.decay ** (1 / history.lags_a_year),
        *two_way_fit(history),
    )
    return line, still_open
