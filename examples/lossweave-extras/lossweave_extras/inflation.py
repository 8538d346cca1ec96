from collections.abc import Sequence

import attrs
import numpy as np

import lossweave as lw
from lossweave.extend import Array, FittedModel, Projection, Scenarios, Simulator


@attrs.frozen
class InflationShock(Simulator):
    """The bootstrap, with future inflation that wanders from the past's in every line at once."""

    sd: float = 0.02
    capabilities = attrs.evolve(Simulator.capabilities, estimators=("mle", "two_stage"))

    def scenarios(self, fit: FittedModel, n: int, rng: np.random.Generator) -> Sequence[Scenarios]:
        return lw.simulator("bootstrap").scenarios(fit, n, rng)

    def payments(
        self, projection: Projection, values: Array, n: int, rng: np.random.Generator
    ) -> Array:
        ahead = projection.layout.calendar - projection.layout.calendar.min()
        index = rng.normal(-(self.sd**2) / 2, self.sd, (n, ahead.max() + 1)).cumsum(axis=1)
        return projection.sample(values, n, rng) * np.exp(index[:, ahead])
