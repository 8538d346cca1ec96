"""Whether a study's winner has a reserve that neither chain ladder comes near."""

import numpy as np

from lossweave._closed_forms.age_to_age import incurred_chain_ladder
from lossweave._closed_forms.plausibility import implausible
from lossweave._models.fit import Fit

# Errors offset each other in a total, so it is allowed less room than a line is.
_FAR_IN_TOTAL = 3


def absurdities(fit: Fit) -> list[str]:
    """A note for the total, and for each line, that is far from the nearer of the two ladders."""
    reserves, paid = fit.reserves.to_numpy(), fit.chain_ladder.to_numpy()
    incurred = np.array([incurred_chain_ladder(line).sum() for line in fit.portfolio.triangles])
    nearest = np.clip(reserves, np.fmin(paid, incurred), np.fmax(paid, incurred))
    # A negative reserve between the ladders is as the data have it.
    unremarkable = (reserves == nearest) & (reserves < 0)
    notes = implausible(fit.portfolio, np.where(unremarkable, 0, reserves), nearest)
    total, benchmark = reserves.sum(), nearest.sum()
    if notes or (benchmark > 0 and not 1 / _FAR_IN_TOTAL <= total / benchmark <= _FAR_IN_TOTAL):
        ladders = {"paid": paid.sum(), "incurred": incurred.sum()}
        beside = "".join(
            f"; the {name} chain ladder's is {amount:,.0f}"
            for name, amount in ladders.items()
            if np.isfinite(amount)
        )
        return [f"It is {total:,.0f} in all{beside}.", *notes]
    return []
