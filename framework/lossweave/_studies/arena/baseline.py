"""Mack's chain ladder, the forecast that every entry is measured against."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lossweave._base.arrays import Array, generator
from lossweave._closed_forms.mack import Mack
from lossweave._closed_forms.tables import latest
from lossweave._data.layout import Layout
from lossweave._data.portfolio import Portfolio
from lossweave._development.chain_ladder import chain_ladder_payments

MACK = "mack"


class Baseline(NamedTuple):
    """Mack's forecast of each line's payments up to each of some calendar periods.

    Attributes:
        paid: Payments to date, (lines,).
        means: Later payments, (periods, lines).
        errors: Their standard errors, (periods, lines).
    """

    paid: Array
    means: Array
    errors: Array

    def draw(self, n: int, seed: int) -> Array:
        """Independent lines, each lognormal in its cumulative payments, (draws, periods, lines).

        A cumulative amount whose mean is not positive is normal.
        """
        normal = generator(seed).standard_normal((n, len(self.paid)))[:, None, :]
        ultimates = self.paid + self.means
        positive = ultimates > 0
        variances = np.log1p((self.errors / np.where(positive, ultimates, 1)) ** 2)
        lognormal = ultimates * np.exp(np.sqrt(variances) * normal - variances / 2) - self.paid
        return np.where(positive, lognormal, self.means + self.errors * normal)


def baseline(known: Portfolio, layout: Layout, periods: Sequence[int]) -> Baseline:
    """For those of a layout's cells that are paid by the end of each period."""
    payments = chain_ladder_payments(known, layout)
    means, errors = np.zeros((2, len(periods), len(known.lines)))
    for line, triangle in enumerate(known.triangles):
        mack = Mack.of(triangle)
        for row, period in enumerate(periods):
            cells = (layout.line == line) & (layout.calendar <= period)
            targets = triangle.latest_lag.copy()
            origins = np.searchsorted(triangle.origins, layout.origin[cells])
            np.maximum.at(targets, origins, layout.lag[cells])
            means[row, line], errors[row, line] = payments[cells].sum(), mack.errors(targets)[-1]
    paid = np.array([np.nansum(latest(triangle)) for triangle in known.triangles])
    return Baseline(paid, means, errors)
