"""The joint posterior."""

from collections.abc import Sequence

import numpy as np

from lossweave._base.arrays import Array, generator
from lossweave._base.workers.tasks import run
from lossweave._engine.estimate import PosteriorEstimate, StandaloneFit
from lossweave._engine.estimators.estimator import Estimator
from lossweave._engine.estimators.refusals import check_size
from lossweave._engine.estimators.two_stage_bayes import TwoStageBayes
from lossweave._engine.likelihood.degeneracy import degenerate_cells
from lossweave._engine.likelihood.likelihood import Likelihood
from lossweave._engine.likelihood.parameters import Fixed
from lossweave._engine.maximum.stages import Maximum
from lossweave._engine.posterior.posterior import Posterior
from lossweave._engine.posterior.prior_sets import split_priors
from lossweave._engine.posterior.sampling import Sampler, sample


class JointPosterior(Estimator):
    """Samples every parameter at once, starting from the lines' own modes."""

    name = "bayes"
    bayesian = True
    joint = True

    def check(self, likelihood: Likelihood, fixed: Fixed) -> None:
        Posterior(likelihood, self.priors)
        if split_priors(self.priors)[0] != "default":
            check_size(likelihood, fixed)

    def estimate(
        self, likelihood: Likelihood, fixed: Fixed, standalone: Sequence[StandaloneFit]
    ) -> PosteriorEstimate:
        if not likelihood.dependent:
            # The posterior is then the product of the lines' own.
            by_line = TwoStageBayes(
                self.seed, self.priors, self.sampler, self.unused_priors, self.insurer
            )
            return by_line.estimate(likelihood, fixed, standalone)
        tasks = [(part.likelihood, fixed) for part in likelihood.parts]
        known = [fit.values for fit in standalone]
        modes = np.concatenate(known or run(self._part_mode, tasks, "Fitting each line"))
        likelihood = self.select_structure(likelihood, fixed, modes)
        values = self.add_structure(likelihood, fixed, Maximum(modes, True), likelihood.observed)[0]
        start, held = likelihood.parameters.start(fixed)
        dependence = likelihood.parameters.dependence.columns
        # On a boundary the sampler's coordinates are infinite, so the search starts inside.
        if likelihood.parameters.on_boundary(values)[dependence].any():
            values[dependence] = (3 * values[dependence] + start[dependence]) / 4
        posterior = Posterior(likelihood, self.priors)
        mode = posterior.mode(values, held, variances_known=True)
        # Where cells line up the density has a spike, in which chains that start there stay.
        if degenerate_cells(likelihood, mode, likelihood.observed).any():
            mode = values
        chains = sample(posterior, mode, held, self.sampler or Sampler(), generator(self.seed))
        mean = chains.rows.mean(axis=0)
        return PosteriorEstimate(likelihood, fixed, mean, chains.good, modes, mode, chains)

    def _part_mode(self, likelihood: Likelihood, fixed: Fixed) -> Array:
        return Posterior(likelihood, self.priors).mode(*likelihood.parameters.start(fixed))
