"""The posterior predictive distribution."""

from collections.abc import Sequence

import attrs
import numpy as np

from lossweave.extend import BayesianFit, FittedModel, Scenarios, Simulator, chunks


@attrs.frozen
class PosteriorPredictive(Simulator):
    """Parameter risk from the posterior draws, then process risk."""

    capabilities = attrs.evolve(Simulator.capabilities, estimators=("bayes", "two_stage_bayes"))

    def scenarios(self, fit: FittedModel, n: int, rng: np.random.Generator) -> Sequence[Scenarios]:
        assert isinstance(fit, BayesianFit)
        values = fit.draws.to_numpy()
        projection = fit.projection()
        with np.errstate(all="ignore"):
            means = [
                projection.expected(values[p]).sum(axis=1) for p in chunks(len(values), fit.n_cells)
            ]
        usable = ~np.isnan(np.concatenate(means))
        failed = int((~usable).sum())
        note = f"{failed:,} of {len(values):,} posterior draws project no mean, and were left out."
        return [Scenarios(fit, values[usable], (note,) if failed else (), failed)]
