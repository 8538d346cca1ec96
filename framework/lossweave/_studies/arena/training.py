"""Whether a forecast is scored on outcomes that its shipped weights or priors were learned from."""

from collections.abc import Mapping

from lossweave._data.layout import Layout
from lossweave._data.portfolio import Portfolio
from lossweave._registry.defaults import LAST_ORIGIN_SEEN
from lossweave._reserves.reserves import Reserves
from lossweave.datasets._schedule_p import SOURCE


def was_trained_on(reserves: Reserves, whole: Portfolio, scored: Layout) -> bool:
    """Whether a marginal behind the reserves learned from the outcome of any scored cell."""
    if SOURCE not in whole.reading:
        return False
    for fit in reserves.fits:
        given = fit.model.marginals
        for marginal in given.values() if isinstance(given, Mapping) else [given]:
            is_shipped = marginal.name in LAST_ORIGIN_SEEN and not getattr(marginal, "weights", "")
            if is_shipped and scored.origin.min() <= LAST_ORIGIN_SEEN[marginal.name]:
                return True
    return False
