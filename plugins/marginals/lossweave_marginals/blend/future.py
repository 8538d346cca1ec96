"""From a forecast, and one normal score for each future cell, to that cell's payment.

A cohort's reserve errs by a share of an error common to the line, and by one of its own. Each is
driven by a single cell's score, so a copula between lines' cells acts directly on their reserves.
The cohort's other scores move payments between its cells and leave their sum alone.
"""

import numpy as np

from lossweave.classical import tail_shares
from lossweave.extend import Array, Cells
from lossweave_marginals.blend.forecast import LineForecast
from lossweave_marginals.blend.history import ratio
from lossweave_marginals.blend.network import WeightsAndErrors, early_share, error

# The SD of the logarithm of the payments past the last lag. It is a judgement, not an estimate.
_TAIL_SD = 0.5


def by_method(forecast: LineForecast, cells: Cells) -> Array:
    """Each method's payment in future cells, (methods, cells)."""
    last_lag = forecast.future.shape[1]
    within = forecast.estimates[:, cells.origin_index, np.minimum(cells.lag, last_lag) - 1]
    shares = tail_shares(cells.lag - last_lag, forecast.decay)
    return np.where(cells.lag <= last_lag, within, forecast.tails[:, cells.origin_index] * shares)


def means(forecast: LineForecast, cells: Cells) -> Array:
    """The methods' weighted sum in future cells."""
    weights = forecast.weights[cells.origin_index].T
    return np.asarray(np.nansum(weights * by_method(forecast, cells), axis=0))


class Future:
    """All of a line's cells up to its last lag, and any after that."""

    def __init__(self, forecast: LineForecast, cells: Cells) -> None:
        self.means = means(forecast, cells)
        self.errors = WeightsAndErrors(forecast.weights, *forecast.errors)
        inside = cells.lag <= forecast.future.shape[1]
        self.tail = np.flatnonzero(~inside)
        place = cells.origin_index, np.where(inside, cells.lag - 1, 0)
        cohorts = np.arange(forecast.errors.shape[1])
        members = (forecast.cohort[cells.origin_index] == cohorts[:, None]) & inside
        usual = members * forecast.usual[place]
        usual = ratio(usual, usual.sum(axis=1, keepdims=True))

        # A cohort's lead is the first future cell of its latest origin. Lines share these cells.
        order = np.where(members, cells.origin_index * (cells.lag.max() + 1) - cells.lag, -np.inf)
        self.leads = order.argmax(axis=1)
        self.common = int(np.lexsort((-cells.lag, cells.origin_index, inside))[-1])
        self.singles = self.leads.copy()
        latest = forecast.cohort[cells.origin_index[self.common]]
        self.singles[latest] = len(cells) - 1 - members[latest, ::-1].argmax()

        soon = forecast.next_year[place]
        share = usual @ soon
        early = early_share(share, self.errors.early)
        tilts = np.where(soon, ratio(early, share)[:, None], ratio(1 - early, 1 - share)[:, None])
        self.shares = usual * tilts

        # Householder's reflection takes the scores but the lead's to errors that sum to zero.
        roots = np.sqrt(usual)
        self.mirror = roots.copy()
        self.mirror[cohorts, self.leads] += 1
        self.mirror /= np.sqrt(1 + roots[cohorts, self.leads])[:, None]
        self.sizes = -self.errors.timing @ roots
        self.reflected = -self.mirror * self.sizes
        used = self.leads[members.any(axis=1)]
        self.mirror[:, self.leads] *= np.isin(self.leads, used, invert=True)
        self.sizes[used] = 0

    def payments(self, scores: Array) -> Array:
        """Payments (draws, cells) from scores of that shape."""
        cohorts = self.errors
        common = scores[:, [self.common]]
        single = scores[:, self.singles]
        errors = cohorts.common * error(common, cohorts.common_skew, cohorts.common_tail, np)
        errors += cohorts.single * error(single, cohorts.single_skew, cohorts.single_tail, np)
        payments = errors @ self.shares + (scores @ self.mirror.T) @ self.reflected
        payments += scores * self.sizes
        payments += self.means
        payments[:, self.tail] *= np.exp(_TAIL_SD * common - _TAIL_SD**2 / 2)
        return np.asarray(payments)
