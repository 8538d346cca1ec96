"""Whether a forecast is scored on outcomes that its shipped weights or priors were learned from."""

from collections.abc import Mapping

from lossweave._data.layout import Layout
from lossweave._data.portfolio import Portfolio
from lossweave._reserves.reserves import Reserves
from lossweave.datasets._schedule_p import LAST_OF_FIRST_DECADE, SOURCE

# The built-in marginals that learned from Schedule P, each with the last origin that it saw.
_LAST_ORIGIN_SEEN = {"blend": LAST_OF_FIRST_DECADE, "adaptive": LAST_OF_FIRST_DECADE}


def was_trained_on(reserves: Reserves, whole: Portfolio, scored: Layout) -> bool:
    """Whether a marginal behind the reserves learned from the outcome of any scored cell."""
    if SOURCE not in whole.reading:
        return False
    for fit in reserves.fits:
        given = fit.model.marginals
        for marginal in given.values() if isinstance(given, Mapping) else [given]:
            is_shipped = marginal.name in _LAST_ORIGIN_SEEN and not getattr(marginal, "weights", "")
            if is_shipped and scored.origin.min() <= _LAST_ORIGIN_SEEN[marginal.name]:
                return True
    return False
