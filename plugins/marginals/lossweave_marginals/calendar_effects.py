"""A random walk by calendar period, which multiplies every payment and goes on into the future."""

from collections.abc import Callable
from weakref import WeakKeyDictionary

import numpy as np

from lossweave import classical
from lossweave.extend import Array, Cells, Interval, Parameter, Params, Triangle, priors

STEPS = "calendar"
# Ten diagonals say little of the walk's yearly SD, so it has a prior from the Schedule P panel. Its
# mode is _SCALE * roughness ** _POWER, and its logarithm has an SD of _DOUBT.
_SCALE = 0.48
_POWER = 0.55
_DOUBT = 0.3
# Cells may hold draws of other series, which a stronger cache would keep alive.
_designs: WeakKeyDictionary[Cells, Array] = WeakKeyDictionary()


def _periods(triangle: Triangle) -> range:
    """Those with a step of their own: all but the first, to the last origin's last lag."""
    first, last = triangle.origins[[0, -1]] * triangle.grain.lags_per_origin
    return range(first + 1, last + triangle.last_lag)


def roughness(triangle: Triangle) -> float:
    """The chain ladder's absolute errors in the past payments, over those payments."""
    before, paid = triangle.cumulative[:, :-1], triangle.incremental[:, 1:]
    learned = triangle.learned[:, 1:]
    factors = classical.development_factors(triangle.cumulative, learned, fill=1.0)
    errors = np.where(learned, np.abs(paid - before * (factors - 1)), np.nan)
    total = np.abs(paid[~np.isnan(errors)]).sum()
    return float(np.clip(np.nansum(errors) / total, 0.02, 1)) if total else 1.0


def parameters(triangle: Triangle, share: float = 1.0) -> list[Parameter]:
    """The steps, measured as a year's would be, and their SD, whose prior is scaled by `share`.

    The last step is for a tail. It is scaled to give each later period its right variance.
    """
    labels = [*triangle.grain.labels(_periods(triangle), calendar=True), "later"]
    typical = share * _SCALE * roughness(triangle) ** _POWER
    prior = priors.LogNormal(float(np.log(typical)) + _DOUBT**2, _DOUBT)
    return [
        Parameter(STEPS, 0.0, labels=labels, spread=f"{STEPS}_sd"),
        Parameter(f"{STEPS}_sd", typical, Interval(0), prior=prior, penalised=True),
    ]


def design(cells: Cells) -> Array:
    """How much of each step each cell has taken, (cells, steps)."""
    if cells not in _designs:
        _designs[cells] = _design(cells)
    return _designs[cells]


def _design(cells: Cells) -> Array:
    periods = _periods(cells.triangle)
    taken = cells.calendar[:, None] >= np.array(periods)
    later = np.sqrt(np.maximum(cells.calendar - periods.stop + 1, 0))
    return np.asarray(
        np.column_stack([taken, later]) * np.sqrt(cells.triangle.grain.lag_months / 12)
    )


def walk(params: Params, cells: Cells) -> Array:
    """The logarithm of each cell's factor, (batch, cells). Future steps keep its mean."""
    triangle = cells.triangle
    years_ahead = (
        np.maximum(cells.calendar - triangle.valuation, 0) * triangle.grain.lag_months / 12
    )
    return np.asarray(
        params[STEPS] @ design(cells).T - params[f"{STEPS}_sd"] ** 2 * years_ahead / 2
    )


def scaled(predictor: Array, logs: Array, link: str, at_zero: Array) -> tuple[Array, Array, Array]:
    """The predictor of a payment that is exp(logs) times as large, and its slopes by the two.

    `at_zero` is the response of a payment of zero, such as 1 for a link ratio.
    """
    if link == "log" and not at_zero.any():
        return predictor + logs, np.ones(1), np.ones(1)
    inverse, slope_at = _LINKS[link]
    response = inverse(predictor)
    factor = np.exp(logs)
    moved = at_zero + (response - at_zero) * factor
    linked = np.log(moved) if link == "log" else inverse(moved)
    slope = slope_at(moved)
    return linked, slope * factor / slope_at(response), slope * (moved - at_zero)


# Each link's inverse, and its slope at a response.
_LINKS: dict[str, tuple[Callable[[Array], Array], Callable[[Array], Array]]] = {
    "log": (np.exp, np.reciprocal),
    "identity": (np.positive, np.ones_like),
    "inverse": (np.reciprocal, lambda response: -1 / response**2),
}
LINKS = tuple(_LINKS)
