"""What the adaptive marginal takes from a triangle before any fitting: volumes and bases."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lossweave.extend import Array, Cells, Index, Mask, Triangle

# Up to this many periods each has its own effect; beyond, effects are interpolated between knots.
_MOST_KNOTS = 20
_TYPICAL_RATE = 0.5


class Volumes(NamedTuple):
    """Each origin's rough ultimate, and what had to be assumed to get it.

    Attributes:
        ultimates: Premium times the line's rough loss ratio, or the same for every origin.
        unit: Their mean.
        resolution: The least scale of error. It represents the rounding of the data.
        dormant: Origins with no business, whose payments are zero for good.
        imputed: Origins with payments but no usable premium.
        priced: Whether premium was used at all.
    """

    ultimates: Array
    unit: float
    resolution: float
    dormant: Mask
    imputed: Mask
    priced: bool


@lru_cache(maxsize=128)
def volumes(triangle: Triangle, use_exposure: bool) -> Volumes:
    """Rough ultimates, which only centre the priors."""
    sizes = np.abs(np.nan_to_num(triangle.incremental))
    known = ~np.isnan(triangle.incremental)
    paid = sizes.sum(axis=1)
    years = triangle.grain.lag_months / 12
    exposure = triangle.exposure if use_exposure and triangle.exposure is not None else paid * 0
    priced = exposure > 0
    usable = bool((priced & (paid > 0)).any())
    if usable:
        weights = np.where(priced, exposure, 0)
        dormant = ~priced & (paid == 0)
        imputed = ~priced & (paid > 0)
    else:
        # Without premium, three years without payments are the only sign that nothing was written.
        dormant = (paid == 0) & (known.sum(axis=1) * years >= 3)
        imputed = np.zeros_like(priced)
        weights = 1.0 * ~dormant
    learned = sizes * triangle.learned
    pattern = (weights > 0) @ learned / np.maximum(weights @ (known & triangle.learned), 1e-300)
    ultimates = weights * pattern.sum()
    typical = known @ -np.diff(np.exp(-_TYPICAL_RATE * years * np.arange(triangle.last_lag + 1)))
    ultimates[imputed] = paid[imputed] / typical[imputed]
    resolution = min(learned[learned > 0].min() / 2, 1e-3 * learned.sum(axis=1)[~dormant].mean())
    unit = float(ultimates[~dormant].mean())
    return Volumes(np.where(dormant, unit, ultimates), unit, resolution, dormant, imputed, usable)


def _knots(count: int, power: float = 1.0) -> Array:
    """Positions from 0 to count - 1; with a power above 1, closer together at the start."""
    if count <= _MOST_KNOTS:
        return np.arange(count, dtype=float)
    return np.unique(np.rint((count - 1) * np.linspace(0, 1, _MOST_KNOTS) ** power))


def _linear_basis(places: Array | Index, knots: Array) -> Array:
    """Interpolation between knots, flat outside them, (knots, places)."""
    return np.array([np.interp(places, knots, row) for row in np.eye(len(knots))])


def _random_walk_basis(places: Array | Index, knots: Array, anchor: float, years: float) -> Array:
    """A random walk with unit variance a year and zero at the anchor, (steps, places)."""
    ramps = np.clip((np.append(places, anchor) - knots[:-1, None]) / np.diff(knots)[:, None], 0, 1)
    return np.asarray((ramps[:, :-1] - ramps[:, -1:]) * np.sqrt(np.diff(knots) * years)[:, None])


class Frame(NamedTuple):
    """Bases on the grid of all origins by lags to the cells' last. Each is (elements, places).

    Attributes:
        rate: The log hazard's bases on the flattened grid, side by side.
        level: The log ultimate's bases on the origins, side by side.
        sizes: How many elements each of the bases has, by name.
        shape: The grid's origins and lags.
        span: A lag in years.
    """

    rate: Array
    level: Array
    sizes: dict[str, int]
    shape: tuple[int, int]
    span: float


@lru_cache(maxsize=128)
def frame(cells: Cells) -> Frame:
    """The bases for some cells. Their elements depend on the triangle alone."""
    triangle = cells.triangle
    grain = triangle.grain
    span = grain.lag_months / 12
    origins = triangle.origins - triangle.origins[0]
    shape = len(origins), max(int(cells.lag.max()), triangle.last_lag)
    row, lag = (indices.ravel() for indices in np.indices(shape))
    periods = int(origins[-1]) * grain.lags_per_origin + triangle.last_lag
    age = (lag + 1) * span
    now = (origins[-1] + 1) * grain.lags_per_origin - 1
    calendar = origins[row] * grain.lags_per_origin + lag
    by_origin = _knots(int(origins[-1]) + 1)
    rate = {
        "log_rate": np.ones((1, len(lag))),
        "rate_slope": np.log(age / 3)[None],
        "first_year": 1.0 * (age <= 1)[None],
        "pattern": _random_walk_basis(lag, _knots(triangle.last_lag, 2), 3 / span - 1, span),
        "origin_speed": _linear_basis(origins[row], by_origin),
        "calendar_speed": _random_walk_basis(calendar, _knots(periods), now - 3 / span, span),
    }
    level = {
        "log_level": np.ones((1, len(origins))),
        "cycle": _random_walk_basis(
            origins, by_origin, (origins[-1] - 1) / 2, grain.origin_months / 12
        ),
        "origin": _linear_basis(origins, by_origin),
    }
    sizes = {name: len(basis) for name, basis in (rate | level).items()}
    return Frame(np.vstack([*rate.values()]), np.vstack([*level.values()]), sizes, shape, span)
