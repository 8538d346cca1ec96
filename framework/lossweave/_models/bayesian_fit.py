"""A model with draws from its posterior."""

import warnings
from functools import cached_property
from typing import Any

import attrs
import numpy as np
import pandas as pd

from lossweave._base.arrays import Array
from lossweave._base.errors import LossweaveError, LossweaveWarning, check_choice, check_count
from lossweave._engine.criteria.posterior_scores import (
    UNRELIABLE_K,
    PosteriorScores,
    TwoStagePosteriorScores,
)
from lossweave._engine.criteria.scores import Score, Scores
from lossweave._engine.estimate import PosteriorEstimate
from lossweave._engine.estimators.table import estimator_named
from lossweave._engine.posterior.sampling import Chains
from lossweave._interfaces.simulator import Refits
from lossweave._models.fit import Fit

_ROUGH = (
    f"Not every group has a Pareto k under {UNRELIABLE_K}, so lpml and loo may move by several "
    "points with the seed, and their Monte Carlo errors may be far too small. Compare a few "
    "seeds, or use dic or a holdout."
)


@attrs.frozen(eq=False, repr=False)
class BayesianFit(Fit):
    """A fit by "bayes" or "two_stage_bayes".

    `parameters` and `dependence` give posterior medians. `values`, `loglik` and the residuals are
    at the posterior mean, and `reserves` is the posterior mean of the expected unpaid losses.
    """

    _mode: Array = attrs.field(kw_only=True)
    _chains: Chains = attrs.field(kw_only=True)

    @cached_property
    def _estimate(self) -> PosteriorEstimate:
        fields = self.values, self.converged, self._stand_alone, self._mode, self._chains
        return PosteriorEstimate(self._likelihood(), self.model.fixed, *fields)

    @cached_property
    def _scores(self) -> PosteriorScores:
        in_stages = self._estimate.likelihood.dependent and not estimator_named(self.method).joint
        return (TwoStagePosteriorScores if in_stages else PosteriorScores)(self._estimate)

    @property
    def _maximum_scores(self) -> Scores:
        raise LossweaveError("AIC and BIC need a maximum-likelihood fit. Use dic, lpml or loo.")

    @property
    def draws(self) -> pd.DataFrame:
        """The posterior draws, indexed by chain and draw, with a column for each parameter."""
        chains, draws = self._chains.divergent.shape
        index = pd.MultiIndex.from_product([range(chains), range(draws)], names=["chain", "draw"])
        names = self._estimate.likelihood.parameters.names
        return pd.DataFrame(self._chains.rows.copy(), index=index, columns=names)

    def kendall_tau(self, n: int = 500) -> pd.DataFrame:
        """The posterior of Kendall's tau.

        Args:
            n: The most draws to use. They are taken evenly from all the chains.

        Returns:
            Rows labelled as in `draws`, and a column for each row of `association`.
        """
        check_count("n", n)
        if self.association.empty:
            raise LossweaveError("This structure reports no association, so it has no tau.")
        likelihood = self._estimate.likelihood
        rows = self._chains.rows
        chosen = np.linspace(0, len(rows) - 1, min(n, len(rows))).round().astype(int)
        taus = []
        for values in rows[chosen]:
            params = likelihood.parameters.dependence.split(values[None])
            taus.append(likelihood.structure.association(params, likelihood.layout)["kendall_tau"])
        return pd.DataFrame(taus).set_axis(self.draws.index[chosen])

    @property
    def divergences(self) -> int:
        """How many of the draws came from a divergent transition."""
        return int(self._chains.divergent.sum())

    def to_arviz(self) -> dict[str, dict[str, Any]]:
        """Groups of arrays (chain, draw, ...) for `arviz.from_dict`.

        The log-likelihood is the one that was sampled, so under "two_stage_bayes" it leaves out
        the structure's density. `loo` includes it.
        """
        posterior = {}
        for block, parameter, columns in self._estimate.likelihood.parameters.declared():
            draws = self._chains.values[..., columns if parameter.labels else columns.start]
            posterior[f"{block.owner}.{parameter.name}"] = draws.copy()
        diverging = self._chains.divergent.copy()
        return {
            "posterior": posterior,
            "sample_stats": {"diverging": diverging},
            "log_likelihood": {"group": self._scores.pointwise().reshape(*diverging.shape, -1)},
        }

    @cached_property
    def _covariance(self) -> Array:
        return self._chains.covariance()

    @property
    def parameters(self) -> pd.DataFrame:
        """Each parameter's posterior median and SD, R-hat and effective sample size."""
        return super().parameters.assign(r_hat=self._chains.r_hat, ess=self._chains.ess)

    @property
    def dic(self) -> float:
        """The deviance information criterion. Lower is better."""
        self._scores.require_count()
        return self._scores.dic.value

    @property
    def n_parameters(self) -> float:
        """DIC's effective number of parameters."""
        return super().n_parameters

    @property
    def lpml(self) -> float:
        """The log pseudo-marginal likelihood, leaving out one copula group at a time.

        It warns if a `pareto_k` in `loo_groups` is above 0.7.
        """
        return self._left_out("lpml").value

    @property
    def loo(self) -> float:
        """As `lpml`, by Pareto-smoothed importance sampling. Higher is better."""
        return self._left_out("loo").value

    def _left_out(self, criterion: str) -> Score:
        total = (self._scores.lpml if criterion == "lpml" else self._scores.loo).total
        if self._scores.leaves_out_roughly:
            warnings.warn(_ROUGH, LossweaveWarning, stacklevel=3)
        return total

    @property
    def loo_groups(self) -> pd.DataFrame:
        """Each group's first cell, size and share of `loo`. Above 0.7, Pareto k means doubt."""
        _, first, sizes = np.unique(self._scores.groups, return_index=True, return_counts=True)
        table = self._estimate.likelihood.layout.take(first).to_frame()
        loo = self._scores.loo
        return table.assign(cells=sizes, loo=loo.densities, pareto_k=loo.pareto_k)

    def mc_error(self, criterion: str) -> float:
        """The Monte Carlo error of a criterion.

        Args:
            criterion: "dic", "lpml" or "loo".

        Returns:
            Its standard error, from the spread between chains. That of "lpml" or "loo" may be far
                too small if a `pareto_k` in `loo_groups` is above 0.7, and then it warns.
        """
        check_choice("criterion", criterion, ("dic", "lpml", "loo"))
        if criterion == "dic":
            return self._scores.dic.error
        return self._left_out(criterion).error

    def refit(self, payments: Array, rng: np.random.Generator | None = None) -> Refits:
        raise LossweaveError("Refits need a fit made by mle or two_stage, or by ranks.")

    def _parameter_summary(self) -> pd.DataFrame:
        return self.parameters

    def _criteria(self) -> dict[str, float]:
        has_lpml = self._scores.can_leave_out
        return {
            "dic": self._scores.dic.value,
            "mc_error": self._scores.dic.error,
            "lpml": self._scores.lpml.total.value if has_lpml else np.nan,
            "draws": len(self._chains.rows),
            "divergences": self.divergences,
        }

    def _criteria_notes(self) -> tuple[str, ...]:
        is_rough = self._scores.can_leave_out and self._scores.leaves_out_roughly
        return (_ROUGH,) if is_rough else ()
