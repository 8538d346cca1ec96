"""Rank-based estimation in two stages (Côté, Genest and Abdallah 2016)."""

import numpy as np

from lossweave._base.arrays import Array
from lossweave._base.numerics.ranks import pseudo_intervals, pseudo_observations
from lossweave._engine.estimate import Estimate
from lossweave._engine.estimators.two_stage import TwoStage
from lossweave._engine.likelihood.likelihood import Likelihood, StructureLikelihood
from lossweave._engine.maximum.covariance import covariance_by_refits
from lossweave._engine.maximum.stages import StructureStage


class RankStage(StructureStage):
    """The structure's pseudo-likelihood: each line's uniforms give way to their ranks."""

    def objective(self, values: Array, payments: Array) -> tuple[StructureLikelihood, Array]:
        likelihood, data = super().objective(values, payments)
        tops, widths = np.hsplit(data.copy(), [len(self.whole.layout)])
        for span in self.whole.spans.values():
            if widths[:, span].any():
                tops[:, span], widths[:, span] = pseudo_intervals(tops[:, span], widths[:, span])
            else:
                tops[:, span] = pseudo_observations(tops[:, span])
        return likelihood, np.hstack([tops, widths])

    def uniforms(self, values: Array, payments: Array) -> Array:
        tops, widths = np.hsplit(self.objective(values, payments)[1], [len(self.whole.layout)])
        return tops - widths / 2 if widths.size else tops


class Ranks(TwoStage):
    """Each line's own maximum, and then the structure's on the ranks of the lines' uniforms."""

    name = "ranks"

    def structure_stage(self, likelihood: Likelihood) -> StructureStage:
        return RankStage(likelihood)

    def covariance(self, estimate: Estimate) -> Array:
        if not estimate.likelihood.dependent:
            return super().covariance(estimate)
        stages = self.stages(estimate.likelihood)
        return covariance_by_refits(stages, estimate.values, estimate.held)

    def notes(self, estimate: Estimate) -> list[str]:
        likelihood = estimate.likelihood
        if not likelihood.dependent:
            return []
        values = estimate.values[None]
        objective, ranks = RankStage(likelihood).objective(values, likelihood.observed)
        pseudo = objective.term.logpdf(likelihood.parameters.dependence.split(values), ranks).sum()
        return [
            f"The structure was fitted to ranks, on which its log pseudo-likelihood is {pseudo:.2f}"
            ". The log-likelihood and criteria are the whole model's, at those estimates."
        ]
