"""Process risk alone."""

from collections.abc import Sequence

import attrs
import numpy as np

from lossweave.extend import FittedModel, Scenarios, Simulator


@attrs.frozen
class MonteCarlo(Simulator):
    """The estimates are taken as the truth: process risk alone, but for whole forecasts."""

    def scenarios(self, fit: FittedModel, n: int, rng: np.random.Generator) -> Sequence[Scenarios]:
        if all(marginal.capabilities.whole_forecast for marginal in fit.marginals.values()):
            return [Scenarios(fit, fit.values[None])]
        note = "The draws leave out parameter risk, so their ranges are too narrow for a reserve."
        return [Scenarios(fit, fit.values[None], (note,))]
