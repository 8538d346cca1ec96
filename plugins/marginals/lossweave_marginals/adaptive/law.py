"""The distribution of each cell's payment under the adaptive model, with its gradient."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from lossweave.extend import Array, Cells, Params
from lossweave_marginals.adaptive.frame import Volumes, frame

RATE = ("log_rate", "rate_slope", "first_year", "pattern", "origin_speed", "calendar_speed")
LEVEL = ("log_level", "cycle", "origin")
EFFECTS = (*RATE[3:], *LEVEL[1:])
# Steps in loss ratio are sinh(0.6 z) / 0.6: about a Student t with 4 degrees of freedom.
_STEP_TAIL = 0.6
# Errors grow as size^0.75, between the over-dispersed Poisson's 0.5 and the lognormal's 1.
_SIZE_POWER = 0.75
# Without premium, changes in volume add to those in loss ratio, and about double them.
_WITHOUT_PREMIUM = 2.2
# Heavier tails than this would let single draws sway the mean of ten thousand.
HEAVIEST = 1.5


class Law(NamedTuple):
    """payment = mean + scale * (sinh(skew + tail * score) - centre) / tail, cell by cell."""

    mean: Array
    scale: Array
    tail: Array
    skew: Array
    centre: Array
    pullback: Callable[[Array, Array], dict[str, Array]]

    def standardised(self, payments: Array) -> Array:
        return (payments - self.mean) / self.scale * self.tail + self.centre

    def amounts(self, standardised: Array) -> Array:
        return self.mean + self.scale * (standardised - self.centre) / self.tail

    def scores(self, standardised: Array) -> Array:
        return (np.arcsinh(standardised) - self.skew) / self.tail


def payment_law(params: Params, cells: Cells, volume: Volumes, conditional_floor: bool) -> Law:
    """The cells' law, (batch, cells). Its pullback takes weights on the means and the scales."""
    bases = frame(cells)
    coefficients = _coefficients(cells, volume.priced)
    rows = len(params["skew"])
    raw = np.concatenate([params[name] for name in coefficients.slices], axis=1)
    log_sds = np.concatenate([params[f"log_{name}_sd"] for name in EFFECTS], axis=1)
    sds = np.exp(log_sds @ coefficients.sd_indicators + coefficients.offsets)
    steps = _STEP_TAIL * raw[:, coefficients.heavy_tailed]
    raw[:, coefficients.heavy_tailed] = np.sinh(steps) / _STEP_TAIL
    terms = sds * raw
    log_hazard = terms[:, : len(bases.rate)] @ bases.rate
    hazard = bases.span * np.exp(log_hazard).reshape(rows, *bases.shape)
    on_grid = cells.origin_index * bases.shape[1] + cells.lag - 1
    cell_hazard = hazard.reshape(rows, -1)[:, on_grid]
    paid = -np.expm1(-cell_hazard)
    log_share = cell_hazard - hazard.cumsum(axis=2).reshape(rows, -1)[:, on_grid] + np.log(paid)
    levels = terms[:, len(bases.rate) :] @ bases.level
    log_size = (levels + np.log(volume.ultimates / volume.unit))[:, cells.origin_index]
    mean = volume.unit * np.exp(log_size + log_share)
    # The noise is measured at a share of exp(-2), where the data say most about it.
    log_noise = params["log_noise"] + params["noise_power"] * (log_share + 2) - 1
    noise = volume.unit * np.exp(_SIZE_POWER * log_size + log_noise)
    # Given the cell before, the scale shrinks by sqrt(1 - rho^2) = 1 / cosh(persistence).
    persistence = params["persistence"] * conditional_floor
    floor = volume.resolution * np.cosh(persistence)

    def pullback(by_mean: Array, by_scale: Array) -> dict[str, Array]:
        through_mean = by_mean * mean
        through_noise = by_scale * noise
        grids = np.zeros((2, rows, bases.shape[0] * bases.shape[1]))
        grids[0][:, on_grid] = by_share = through_mean + params["noise_power"] * through_noise
        grids[1][:, on_grid] = through_mean + _SIZE_POWER * through_noise
        shares, sizes = grids.reshape(2, *hazard.shape)
        by_hazard = (shares.cumsum(axis=2) - shares.sum(axis=2, keepdims=True)).reshape(rows, -1)
        by_hazard[:, on_grid] += by_share * (1 - paid) / paid
        by_rate = by_hazard * hazard.reshape(rows, -1) @ bases.rate.T
        by_terms = np.concatenate([by_rate, sizes.sum(axis=2) @ bases.level.T], axis=1)
        gradient = {
            "log_noise": total(through_noise),
            "noise_power": total(through_noise * (log_share + 2)),
            "persistence": total(by_scale) * floor * np.tanh(persistence),
        }
        by_log_sds = (by_terms * terms) @ coefficients.sd_indicators.T
        by_raw = by_terms * sds
        by_raw[:, coefficients.heavy_tailed] *= np.cosh(steps)
        gradient |= {f"log_{name}_sd": by_log_sds[:, k : k + 1] for k, name in enumerate(EFFECTS)}
        return gradient | {
            name: by_raw[:, columns] for name, columns in coefficients.slices.items()
        }

    tail = HEAVIEST * special.expit(params["tail"])
    centre = np.sinh(params["skew"]) * np.exp(tail**2 / 2)
    return Law(mean, noise + floor, tail, params["skew"], centre, pullback)


def total(terms: Array) -> Array:
    """The sum over cells, (batch, 1)."""
    return np.asarray(terms.sum(axis=1, keepdims=True))


class _Coefficients(NamedTuple):
    """All coefficients in one row: their columns, which SD scales each, and any log factor."""

    slices: dict[str, slice]
    sd_indicators: Array
    offsets: Array
    heavy_tailed: slice


@lru_cache(maxsize=128)
def _coefficients(cells: Cells, priced: bool) -> _Coefficients:
    sizes = frame(cells).sizes
    names = np.repeat(list(sizes), list(sizes.values()))
    ends = dict(zip(sizes, np.cumsum(list(sizes.values())), strict=True))
    slices = {name: slice(ends[name] - size, ends[name]) for name, size in sizes.items() if size}
    heavy_tailed = slice(slices["log_level"].stop, None)
    offsets = np.zeros(len(names))
    offsets[heavy_tailed] = 0 if priced else np.log(_WITHOUT_PREMIUM)
    return _Coefficients(slices, 1.0 * (np.array(EFFECTS)[:, None] == names), offsets, heavy_tailed)
