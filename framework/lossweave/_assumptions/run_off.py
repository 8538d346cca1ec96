"""What assumptions add to a line's run-off: a tail past the last lag, and future inflation."""

from functools import cached_property

import numpy as np

from lossweave._base.arrays import Array, Index
from lossweave._base.errors import LossweaveError
from lossweave._data.position import ages
from lossweave._data.triangle import Triangle
from lossweave._development.chain_ladder import chain_ladder_factors
from lossweave._development.tails import exponential_curve, tail_factor, tail_shares

TAIL_SD = 0.5
"""The SD of the logarithm of a tail's payments. It is a judgement: no data stand behind it."""

_USUAL_DECAY = 0.6
_MOST_YEARS = 30


def fitted_tail(triangle: Triangle) -> float:
    """The tail factor from exponential decay in the chain ladder's factors."""
    factor = tail_factor(chain_ladder_factors(triangle))
    if factor is None:
        raise LossweaveError(
            f"Line {triangle.name!r}: no tail can be fitted, because its factors do not decay "
            "towards one. Give the tail as a factor."
        )
    return factor


class RunOff:
    """One line under its `assumptions`. Grids are (origins, lags), and run to the tail's end."""

    def __init__(self, triangle: Triangle) -> None:
        self.triangle = triangle
        self._lags_a_year = 12 // triangle.grain.lag_months
        self._ages = ages(triangle)

    def _decay(self, factor: float) -> float:
        """The ratio between lags at which the tail goes on from the last lag's rate of payment."""
        curve = exponential_curve(chain_ladder_factors(self.triangle))
        yearly = _USUAL_DECAY
        if curve is not None and factor > 1:
            yearly = ((factor - 1) / (factor - 1 + curve[0])) ** self._lags_a_year
        return float(np.clip(yearly, 0.2, 0.9) ** (1 / self._lags_a_year))

    @cached_property
    def tail(self) -> Array:
        """Each cell's payment in the tail, for each unit paid by the last lag. Before inflation."""
        factor = self.triangle.assumptions.tail
        if factor is None:
            return np.zeros(self.triangle.known.shape)
        decay = self._decay(factor)
        # It runs until under 1% would be left.
        length = min(int(np.log(0.01) / np.log(decay)) + 1, _MOST_YEARS * self._lags_a_year)
        # An origin that is past the last lag already has its whole tail still to pay.
        starts = np.maximum(self._ages, self.triangle.last_lag)[:, None]
        shares = tail_shares(np.arange(1, starts.max() + length + 1) - starts, decay)
        return np.asarray((factor - 1) * shares / shares.sum(axis=1, keepdims=True))

    def price(self, rows: Index, lags: Index) -> Array:
        """Inflation from the valuation date to the middle of some cells' periods."""
        rates = np.array(self.triangle.assumptions.inflation or [0.0])
        years = np.maximum(lags - self._ages[rows] - 0.5, 0) / self._lags_a_year
        lengths = np.append(np.ones(len(rates) - 1), np.inf)
        years_at_rates = np.clip(years[..., None] - np.arange(len(rates)), 0, lengths)
        return np.asarray(np.exp(years_at_rates @ np.log1p(rates)))

    @cached_property
    def prices(self) -> Array:
        """The same for every cell."""
        origins, lags = self.tail.shape
        return self.price(np.arange(origins)[:, None], np.arange(1, lags + 1))

    @cached_property
    def inflated_tail(self) -> Array:
        """Each origin's whole tail with inflation, for each unit paid by the last lag."""
        return np.asarray((self.tail * self.prices).sum(axis=1))

    def unpaid(self, factors: Array) -> Array:
        """The chain ladder's later payments, for each unit paid by each of the triangle's lags.

        Args:
            factors: From each lag to the next, (..., lags - 1).

        Returns:
            Payments with the tail and inflation, (..., origins, lags).
        """
        origins, lags = self.triangle.known.shape
        unpaid = np.empty((lags, *factors.shape[:-1], origins))
        unpaid[-1] = self.inflated_tail
        for step in reversed(range(lags - 1)):
            factor = factors[..., step, None]
            unpaid[step] = (factor - 1) * self.prices[:, step + 1] + factor * unpaid[step + 1]
        return np.moveaxis(unpaid, 0, -1)
