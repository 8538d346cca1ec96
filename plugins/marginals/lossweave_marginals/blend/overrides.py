"""An actuary's choices laid over what the blend made of a line.

The networks see the line without them. Otherwise they would take weight from whichever method an
assumption had moved, and read a short history as a calm one.
"""

from collections.abc import Mapping

import numpy as np

from lossweave.classical import bornhuetter_ferguson_increments, development_factors
from lossweave.extend import Array, LossweaveError
from lossweave_marginals.blend.forecast import WITH_OPEN_CLAIMS, LineForecast, tail_reserves
from lossweave_marginals.blend.history import History, ratio
from lossweave_marginals.blend.methods import NAMES, estimates, incurred_growth, paid_within, timing
from lossweave_marginals.blend.network import WeightsAndErrors

# Each method that rests on an a priori loss ratio, and those whose weight it takes over.
_A_PRIORI = {
    "paid_bornhuetter_ferguson": ("paid_cape_cod", "additive"),
    "incurred_bornhuetter_ferguson": ("incurred_cape_cod",),
    "expected_loss_ratio": (),
}


def _developed(history: History) -> Array:
    """The share of the last lag's payments that the chain ladder has paid by each lag."""
    # Factors are taken backwards, so that a line that starts late has a share of zero until then.
    backwards = development_factors(history.paid[:, ::-1], history.learned[:, :0:-1], fill=1.0)
    return np.append(np.cumprod(backwards)[::-1], 1)


def _a_priori(history: History) -> dict[str, Array]:
    """The payments of `_A_PRIORI`, (origins, lags). NaN for an origin with no loss ratio."""
    triangle = history.triangle
    chosen = triangle.assumptions
    ratios = [chosen.loss_ratios.get(origin, np.nan) for origin in triangle.origins]
    prior = np.multiply(ratios, np.asarray(triangle.exposure)) / (chosen.tail or 1)
    on_incurred = np.full(len(prior), np.nan)
    if history.incurred is not None:
        reported = ratio(1.0, incurred_growth(history), 1.0)
        # With a tail, the prior is of payments by the last lag, and more than that is incurred.
        incurred = prior if chosen.tail is None else prior / (1 - history.open_share)
        ibnr = bornhuetter_ferguson_increments(incurred, reported, triangle.latest_lag).sum(axis=1)
        on_incurred = history.case + ibnr
    grids = [
        bornhuetter_ferguson_increments(prior, _developed(history), triangle.latest_lag),
        on_incurred[:, None] * timing(history),
        (prior - history.to_date)[:, None] * timing(history),
    ]
    return dict(zip(_A_PRIORI, grids, strict=True))


def _chosen_weights(history: History, row: int, grids: Mapping[str, Array]) -> list[float]:
    """One origin's weights, once each method that they name is known to have an estimate."""
    triangle = history.triangle
    chosen = triangle.assumptions.weights[triangle.origins[row]]
    for method, weight in chosen.items():
        if method not in (*NAMES, *_A_PRIORI):
            raise LossweaveError(
                f"The assumption 'weights' of line {triangle.name!r} names {method!r}, but the "
                f"blend's methods are {', '.join([*NAMES, *_A_PRIORI])}."
            )
        lacking = method not in grids or np.isnan(grids[method][row]).any()
        if weight and lacking and history.future[row].any():
            needs = ["a loss ratio in 'loss_ratios'"] * (method in _A_PRIORI)
            needs += ["its latest incurred amounts"] * ("incurred" in method or "case" in method)
            raise LossweaveError(
                f"The assumption 'weights' puts weight on {method} in line {triangle.name!r}, "
                f"origin {triangle.grain.labels(triangle.origins)[row]}, where that method needs "
                f"{' and '.join(needs)}."
            )
    return [chosen.get(method, 0.0) for method in grids]


def _widened(errors: Array, before: Array, after: Array) -> Array:
    """A cohort's errors grow with a reserve that is raised, and stay if it is lowered."""
    cohorts = WeightsAndErrors(np.empty(0), *errors)
    sizes = np.hypot(cohorts.common, cohorts.single)
    growth = np.maximum(ratio(np.abs(after) + sizes, np.abs(before) + sizes, 1.0), 1)
    return np.array(cohorts.scaled(growth)[1:])


def overridden(
    forecast: LineForecast, history: History
) -> tuple[LineForecast, tuple[str, ...], Array]:
    """The forecast under `history.triangle.assumptions`.

    Returns:
        That forecast, its methods' names, and each origin's case reserves open at the last lag.
    """
    triangle = history.triangle
    chosen = triangle.assumptions
    own = np.nan_to_num(estimates(history)) * ~history.dormant[:, None]
    grids = dict(zip(NAMES, np.where(np.isnan(forecast.estimates), np.nan, own), strict=True))
    by_method = dict(zip(NAMES, forecast.weights.T, strict=True))
    if chosen.loss_ratios:
        grids |= _a_priori(history)
        for method, replaced in _A_PRIORI.items():
            applies = ~np.isnan(grids[method]).any(axis=1)
            by_method[method] = applies * 1.0 * sum(by_method[other] for other in replaced)
            by_method |= {other: by_method[other] * ~applies for other in replaced}
    if chosen.tail is not None:
        # What stays open at the last lag is then paid in the tail, and must not count twice.
        for method in grids.keys() & WITH_OPEN_CLAIMS:
            grids[method] = grids[method] * paid_within(history)[:, None]
    weights = np.column_stack(list(by_method.values()))
    for row in np.flatnonzero(np.isin(triangle.origins, list(chosen.weights))).tolist():
        own_weights = _chosen_weights(history, row, grids)
        if history.future[row].any():
            weights[row] = own_weights

    names = tuple(grids)
    payments = np.array(list(grids.values()))
    before = np.nansum(forecast.weights.T * forecast.estimates.sum(axis=2), axis=0)
    after = np.nansum(weights.T * payments.sum(axis=2), axis=0)
    later, still_open = tail_reserves(history, names, after)
    changed = forecast._replace(
        estimates=payments,
        weights=weights,
        errors=_widened(forecast.errors, history.by_cohort(before), history.by_cohort(after)),
        tails=np.where(np.isnan(payments).any(axis=2), np.nan, later),
    )
    return changed, names, still_open
