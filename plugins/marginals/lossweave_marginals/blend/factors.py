"""The blend's development factors, from each lag to the next. Where there is no volume, one."""

import numpy as np

from lossweave.classical import development_factors
from lossweave.extend import Array
from lossweave_marginals.blend.history import History, ratio

# The prior SD of the yearly trend in development, which holds back a noisy line's.
_TREND_SD = 0.04


def volume_weighted(history: History, cumulative: Array | None = None, decay: float = 1.0) -> Array:
    """Of the payments, or of other amounts, with weights that `decay` by diagonal, (lags - 1,)."""
    cumulative = history.paid if cumulative is None else cumulative
    return development_factors(cumulative, history.weights(decay)[:, 1:], fill=1.0)


def smoothed(history: History) -> Array:
    """Those of the smooth pattern of payments, (lags - 1,)."""
    developed = history.pattern.cumsum()
    return np.asarray(developed[1:] / developed[:-1])


def robust(history: History) -> Array:
    """Paid factors in which a cell counts the less, the further it lies from its fit."""
    learned = history.learned[:, 1:]
    factors = volume_weighted(history)
    roots = np.sqrt(history.size[:, None] * history.pattern)[:, 1:] * learned
    for _ in range(4):
        errors = np.abs(ratio(history.paid[:, 1:] - history.paid[:, :-1] * factors, roots))
        typical = ratio(np.nansum(errors), (~np.isnan(errors) * (roots > 0)).sum())
        weights = learned / np.hypot(1, ratio(np.nan_to_num(errors), typical / 2))
        factors = development_factors(history.paid, weights, fill=1.0)
    return factors


def trended(history: History) -> Array:
    """Paid factors with one trend across origins in their excess over one, (origins, lags - 1)."""
    excess = volume_weighted(history) - 1
    expected = np.nan_to_num(history.paid[:, :-1]) * excess * history.seen[:, 1:]
    errors = (history.increments[:, 1:] - expected) * np.sign(expected)
    sizes = np.abs(expected)
    years = ratio(history.origin_years @ sizes, sizes.sum(axis=0)) - history.origin_years[:, None]
    # Each lag's errors have their own dispersion, drawn towards that of all lags.
    cells = np.maximum((sizes > 0).sum(axis=0) - 1, 0)
    squares = cells * ratio((errors**2).sum(axis=0), sizes.sum(axis=0))
    precision = ratio(cells + 4.0, squares + 4 * ratio(squares.sum(), cells.sum()))
    information = (sizes * years**2).sum(axis=0) @ precision + _TREND_SD**-2
    trend = np.clip((errors * years).sum(axis=0) @ precision / information, -0.15, 0.15)
    # It is carried forward for no more than about ten years.
    return np.asarray(1 + excess * np.exp(trend * 10 * np.tanh(years / 10)))
