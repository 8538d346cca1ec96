"""DIC, LPML and PSIS-LOO from posterior draws, each with its Monte Carlo error."""

from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np
from scipy import special

from lossweave._base.arrays import Array
from lossweave._base.errors import LossweaveError
from lossweave._base.numerics.optimiser import curvature, whitener
from lossweave._engine.criteria.scores import Score, Scores
from lossweave._engine.estimate import PosteriorEstimate
from lossweave._engine.likelihood.surface import Surface

UNRELIABLE_K = 0.7


class LeaveOut(NamedTuple):
    """Each group's log predictive density when left out, its Pareto k, and their total."""

    densities: Array
    pareto_k: Array
    total: Score


class PosteriorScores(Scores):
    """Scores that average over posterior draws."""

    estimate: PosteriorEstimate

    @property
    def _sampled(self) -> Scores:
        """The scores of the likelihood that the draws are from."""
        return self

    @cached_property
    def _deviance_criterion(self) -> tuple[Score, float]:
        """The error is a jackknife over the chains, which are independent."""
        chains = self.estimate.chains
        count = len(chains.values)
        deviances = -2 * self._sampled.total(chains.rows).reshape(count, -1).mean(axis=1)
        weights = np.vstack([np.full(count, 1 / count), (1 - np.eye(count)) / (count - 1)])
        means = weights @ chains.values.mean(axis=1)
        drawn = weights @ deviances + 2 * self._sampled.total(means)
        criteria = 2 * drawn - 2 * self.total(means)
        error = float(np.sqrt(count - 1) * criteria[1:].std())
        # A copula maximised in a second stage has no draws, so its parameters count as in AIC.
        # So does what plugins learn by themselves.
        maximised = float(self.estimate.maximised.sum()) + self.learned_parameters
        effective = float(drawn[0]) + maximised
        return Score(float(criteria[0]) + 2 * maximised, error), effective

    @property
    def dic(self) -> Score:
        """Spiegelhalter's criterion at the posterior mean."""
        return self._deviance_criterion[0]

    @property
    def n_parameters(self) -> float:
        return self._deviance_criterion[1]

    def pointwise(self) -> Array:
        """Each group's term in the likelihood that was sampled, (draws, groups)."""
        return self._sampled.by_group(self.estimate.chains.rows, self.groups)

    @cached_property
    def lpml(self) -> LeaveOut:
        """By raw importance weights."""
        logliks = self.pointwise()
        return self._leave_out(logliks, -logliks, np.full(logliks.shape[1], np.nan))

    @cached_property
    def loo(self) -> LeaveOut:
        """By Pareto-smoothed importance weights."""
        from arviz_stats.base import array_stats

        logliks = self.pointwise()
        log_weights = -logliks
        pareto_k = np.full(logliks.shape[1], np.nan)
        varies = np.ptp(logliks, axis=0) > 1e-12
        try:
            with np.errstate(all="ignore"):
                smoothed, shapes = array_stats.psislw(logliks.T[varies])
        except ValueError as error:
            raise LossweaveError(
                f"These {len(logliks)} draws have too few distinct values for Pareto smoothing. "
                "Take more, with lw.Sampler(draws=)."
            ) from error
        # No tail can be fitted to the repeated draws of a stuck chain. Its weights stay raw.
        failed = np.isnan(shapes) | np.isnan(smoothed).any(axis=1)
        pareto_k[varies] = np.where(failed, np.inf, shapes)
        log_weights[:, varies] = np.where(failed, log_weights[:, varies], smoothed.T)
        self.doubtful_groups = int((pareto_k > UNRELIABLE_K).sum())
        return self._leave_out(logliks, log_weights, pareto_k)

    @property
    def leaves_out_roughly(self) -> bool:
        """Whether a few draws may carry some group's weights, or all are too few to tell."""
        try:
            return bool((self.loo.pareto_k > UNRELIABLE_K).any())
        except LossweaveError:
            return True

    @property
    def can_leave_out(self) -> bool:
        """Whether reweighting the draws stands for a refit without some cells."""
        return self.trained_parameters == 0 and not np.isnan(self.learned_parameters)

    def _predictive(self, pointwise: Array) -> Array:
        """Each group's log-density under the whole model, (draws, groups)."""
        return pointwise

    def _second_stage_errors(self, log_weights: Array, logliks: Array) -> Array | float:
        """What each chain adds to the error of a leave-out total through a maximised structure."""
        return 0.0

    def _leave_out(self, pointwise: Array, log_weights: Array, pareto_k: Array) -> LeaveOut:
        if np.isnan(self.loglik + self.estimate.likelihood.selection_cost):
            self.require_count()
        if self.trained_parameters != 0:
            raise LossweaveError(
                "A marginal that trains itself has seen every cell, and reweighting draws cannot "
                "leave one out of that. Rank it with criterion='holdout'."
            )
        chains = len(self.estimate.chains.values)
        logliks = self._predictive(pointwise)
        log_weights = log_weights - special.logsumexp(log_weights, axis=0)
        densities = special.logsumexp(log_weights + logliks, axis=0)
        influence = np.exp(log_weights + logliks - densities) - np.exp(log_weights)
        by_chain = influence.reshape(chains, -1).sum(axis=1)
        by_chain += self._second_stage_errors(log_weights, logliks)
        error = np.linalg.norm(by_chain) * np.sqrt(chains / (chains - 1))
        # Reweighting cannot undo `select` or a second stage, so their parameters count as in AIC.
        undrawn = self.estimate.likelihood.selection_cost + self.estimate.maximised.sum()
        densities = densities - undrawn / len(densities)
        return LeaveOut(densities, pareto_k, Score(float(densities.sum()), float(error)))


class TwoStagePosteriorScores(PosteriorScores):
    """For draws from each line's own posterior, which never saw the structure.

    Importance weights and DIC's count of parameters therefore come from the marginals' densities
    alone. The structure's density enters only the prediction that is scored.
    """

    @cached_property
    def _sampled(self) -> Scores:
        apart = attrs.evolve(self.estimate, likelihood=self.estimate.likelihood.under(None))
        return Scores(apart, self.kept, self.groups)

    def _predictive(self, pointwise: Array) -> Array:
        return self.by_group(self.estimate.chains.rows, self.groups)

    @cached_property
    @np.errstate(all="ignore")
    def _restaged(self) -> Array | None:
        """The draws, with each chain's second stage as it would be without that chain.

        A structure that was maximised at the posterior mean errs with that mean, and moves the
        predictive densities. One Newton step shows how far. None if nothing was maximised.
        """
        estimate = self.estimate
        likelihood = estimate.likelihood
        moving = estimate.maximised & ~likelihood.parameters.on_boundary(estimate.values)
        if not moving.any():
            return None
        draws = estimate.chains.values
        without_each = (len(draws) * estimate.values - draws.mean(axis=1)) / (len(draws) - 1)
        means = np.vstack([estimate.values, without_each])
        surface = Surface(likelihood, means, ~moving, likelihood.observed)
        starts = np.tile(surface.start, (len(means), 1))
        slopes = surface(starts, np.arange(len(means)))[1]
        root = whitener(curvature(surface, surface.start))
        steps = np.nan_to_num((slopes - slopes[0]) @ root @ root.T)
        restaged = draws.copy()
        restaged[..., moving] = surface.values(starts + steps)[1:, None, moving]
        return restaged.reshape(-1, draws.shape[2])

    def _second_stage_errors(self, log_weights: Array, logliks: Array) -> Array | float:
        if self._restaged is None:
            return 0.0
        chains = len(self.estimate.chains.values)
        both = np.stack([self.by_group(self._restaged, self.groups), logliks]) + log_weights
        moved, still = special.logsumexp(both.reshape(2, chains, -1, both.shape[2]), axis=2)
        change = np.nan_to_num((moved - still).sum(axis=1), posinf=0, neginf=0)
        # What a chain contributes is the opposite of what leaving it out does.
        return np.asarray((change.mean() - change) * (chains - 1) / chains)
