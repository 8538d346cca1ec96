"""A forecaster in the engine's terms: its mean, and residuals for a structure to be fitted to."""

import zlib
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.random import Generator
from scipy import special

from lossweave._base.arrays import Array, Params, chunks, generator
from lossweave._base.errors import LossweaveError
from lossweave._data.triangle import Cells, Triangle
from lossweave._interfaces.forecaster import Forecaster
from lossweave._interfaces.marginal import Marginal
from lossweave._interfaces.parameter import Parameter
from lossweave._interfaces.plugin import brief

_PATHS_FOR_THE_MEAN = 4000
_PAYMENTS_AT_ONCE = 2**22


def checked_paths(forecaster: Forecaster, cells: Cells, n: int, rng: Generator) -> Array:
    """What the forecaster's `paths` gives, if that is a finite payment for each draw and cell."""
    return _checked(forecaster, "paths", forecaster.paths(cells, n, rng), (n, len(cells)), cells)


def _checked(
    forecaster: Forecaster, method: str, given: object, shape: tuple[int, ...], cells: Cells
) -> Array:
    who = f"`{method}` of {brief(forecaster)}"
    try:
        payments = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise LossweaveError(f"{who} must give an array of numbers.") from None
    if payments.shape != shape:
        raise LossweaveError(
            f"Line {cells.triangle.name!r}: {who} gave shape {payments.shape}, not {shape}."
        )
    finite = np.isfinite(np.atleast_2d(payments)).all(axis=0)
    if not finite.all():
        raise LossweaveError(f"{cells.name(int(finite.argmin()))}: {who} is not finite there.")
    return payments


def _two_way_fit(cells: Cells) -> tuple[Array, Array]:
    """Each payment's mean from an effect of its origin and one of its lag, and its error's scale.

    For positive payments these are the chain ladder's fitted values and Pearson residuals.
    """
    keys = [np.unique(key, return_inverse=True)[1] for key in (cells.origin_index, cells.lag)]
    unit = np.abs(cells.payments).mean() or 1.0
    sizes = np.ones(len(cells))
    for key in keys * 20:
        sizes *= (np.bincount(key, np.abs(cells.payments) + 1e-9 * unit) / np.bincount(key, sizes))[
            key
        ]
    means = sizes.copy()
    for key in keys * 20:
        means += sizes * (np.bincount(key, cells.payments - means) / np.bincount(key, sizes))[key]
    roots = np.sqrt(sizes * unit)
    # A logistic error's mean size is 2 log 2 times its scale.
    dispersion = np.abs((cells.payments - means) / roots).mean() / np.log(4)
    return means, (dispersion + 1e-6) * roots


class ForecasterMarginal(Marginal):
    """One trained forecaster on its line. It has no parameters.

    A forecaster says nothing of the observed cells, so here they have logistic errors around a
    two-way fit. That density enters no criterion, and the forecast does not depend on it.
    """

    def __init__(self, forecaster: Forecaster, triangle: Triangle) -> None:
        self._forecaster = forecaster
        self._triangle = triangle
        self._means: dict[int, Array] = {}
        cells = triangle.cells()
        self._past = np.full((2, *triangle.known.shape), np.nan)
        if len(cells):
            self._past[:, cells.origin_index, cells.lag - 1] = _two_way_fit(cells)

    def __str__(self) -> str:
        return str(self._forecaster)

    def _are_future(self, cells: Cells) -> bool:
        return bool((cells.lag > self._triangle.latest_lag[cells.origin_index]).any())

    def _errors(self, cells: Cells) -> Array:
        """The means and scales of observed cells, (2, cells)."""
        if self._are_future(cells):
            raise LossweaveError(
                f"{brief(self._forecaster)} is a forecaster. It has no model of the past, so whole "
                "triangles cannot be drawn from it."
            )
        return self._past[:, cells.origin_index, cells.lag - 1]

    def parameters(self, cells: Cells) -> Sequence[Parameter]:
        return []

    def logpdf(self, params: Params, cells: Cells, payments: Array) -> Array:
        means, scales = self._errors(cells)
        errors = (payments - means) / scales
        return np.asarray(special.log_expit(errors) + special.log_expit(-errors) - np.log(scales))

    def uniforms(self, params: Params, cells: Cells, payments: Array) -> Array:
        means, scales = self._errors(cells)
        return np.asarray(special.expit((payments - means) / scales))

    def payments(self, params: Params, cells: Cells, uniforms: Array) -> Array:
        means, scales = self._errors(cells)
        return np.asarray(means + scales * special.logit(uniforms))

    def expected(self, params: Params, cells: Cells) -> Array:
        """Future cells come all at once, so their number tells one set from another."""
        if not self._are_future(cells):
            return self._errors(cells)[:1]
        if len(cells) not in self._means:
            self._means[len(cells)] = self._mean(cells)
        return self._means[len(cells)][None]

    def _mean(self, cells: Cells) -> Array:
        exact = self._forecaster.expected(cells)
        if exact is not None:
            return _checked(self._forecaster, "expected", exact, (len(cells),), cells)
        rng = generator(0, zlib.crc32(self._triangle.name.encode()))
        total = np.zeros(len(cells))
        for part in chunks(_PATHS_FOR_THE_MEAN, len(cells), _PAYMENTS_AT_ONCE):
            total += checked_paths(self._forecaster, cells, part.stop - part.start, rng).sum(axis=0)
        return total / _PATHS_FOR_THE_MEAN

    def explain(self, cells: Cells) -> Mapping[str, tuple[Array, Array]] | None:
        return self._forecaster.explain(cells)

    def notes(self, cells: Cells) -> Sequence[str]:
        return self._forecaster.notes(cells)
