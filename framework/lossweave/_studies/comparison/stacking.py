"""Scores on held-out diagonals, and the weights of the mixture that scores best there."""

from collections.abc import Sequence

import numpy as np

from lossweave._base.arrays import Array
from lossweave._base.errors import LossweaveError
from lossweave._base.numerics.crps import mean_gap
from lossweave._engine.estimators.estimator import Estimator
from lossweave._interfaces.criterion import Forecast
from lossweave._models.fit import Fit
from lossweave._models.model import fit_model
from lossweave._reserves.reserves import cell_figures
from lossweave._reserves.validation import actual_payments
from lossweave._studies.checks import without_latest

_DRAWS = 1000
_BATCHES = 10


def forecast(fit: Fit, estimator: Estimator, periods: int) -> tuple[Forecast, list[Forecast]]:
    """Refit a model without the latest diagonals, and forecast them.

    Returns:
        The forecast, and the same from each of ten batches of its draws.
    """
    earlier = fit_model(fit.model, without_latest(fit.portfolio, periods), estimator)
    if not earlier.converged:
        raise LossweaveError(f"Without the latest diagonals: {earlier.notes[0]}")
    reserves = earlier.simulate(_DRAWS, seed=estimator.seed, horizon=periods)
    actual = actual_payments(fit.portfolio, reserves.layout)
    known = ~np.isnan(actual)
    draws = cell_figures(reserves).draws.gather(len(actual))[:, known]
    with_total = np.column_stack([draws, draws.sum(axis=1)])
    outcomes = np.append(actual[known], actual[known].sum())
    layout = reserves.layout.take(known)
    whole, *batches = (
        Forecast(np.sort(part, axis=0), outcomes, part, layout)
        for part in (with_total, *np.split(with_total, _BATCHES))
    )
    return whole, batches


def stack(forecasts: Sequence[Forecast]) -> Array:
    """The weights whose mixture has the least CRPS, a convex quadratic in them."""
    from scipy.optimize import Bounds, LinearConstraint, minimize

    count = len(forecasts)
    thinned = [forecast.draws[2::5] for forecast in forecasts]
    # A mixture's mean absolute gap is the average of its parts', within and between them.
    gaps = np.array([[mean_gap(np.concatenate([a, b])) for a in thinned] for b in thinned])
    gaps = 2 * gaps - (np.diag(gaps) + np.diag(gaps)[:, None]) / 2
    misses = np.array([np.abs(draws - forecasts[0].actual).mean(axis=0).sum() for draws in thinned])
    unit = misses.min() or 1.0

    def loss(weights: Array) -> float:
        return float(weights @ misses - weights @ gaps @ weights / 2) / float(unit)

    sum_to_one = LinearConstraint(np.ones((1, count)), 1, 1)
    equal = np.ones(count) / count
    best = minimize(loss, equal, bounds=Bounds(0, 1), constraints=[sum_to_one], tol=1e-10)
    return np.asarray(best.x.round(6) / best.x.round(6).sum())
