"""Cheap first looks, which spare a study the sampling or joint fitting of hopeless models."""

from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from lossweave._engine.estimators.table import estimator_named
from lossweave._interfaces.criterion import Criterion
from lossweave._interfaces.line_model import LineModel
from lossweave._interfaces.plugin import brief
from lossweave._interfaces.structure import Structure
from lossweave._models.fit import Fit, scores_of
from lossweave._registry import defaults
from lossweave._registry.notation import as_plugin
from lossweave._studies.comparison.candidates import LeftOut
from lossweave._studies.comparison.common_cells import Cell, among, cells_of
from lossweave._studies.comparison.ranking import Figures, Ranking
from lossweave._studies.comparison.trials import Fitter, Trial, rank

# AIC and DIC order a line's marginals alike, to within a few points.
_MARGIN = 10.0
_MOST_SAMPLED = 3
# A joint maximum gains up to about this many times what a second stage does.
_JOINT_GROWTH = 3.0


def screen_marginals(
    fitter: Fitter, marginals: Mapping[str, Sequence[LineModel]]
) -> tuple[dict[str, list[LineModel]], list[LeftOut]]:
    """The marginals worth sampling: the best few by AIC, and any that AIC cannot judge."""
    estimator = estimator_named(
        defaults.SEARCH_METHOD, fitter.estimator.seed, insurer=fitter.estimator.insurer
    )
    ranking = Ranking(as_plugin(defaults.SCREENING_CRITERION, Criterion), estimator, 1)
    quick = attrs.evolve(fitter, estimator=estimator, ranking=ranking)
    passed: dict[str, list[LineModel]] = {line: [] for line in marginals}
    left_out = []
    for line, trials in quick.alone(marginals).items():
        ranked = rank(trials, ranking)[0]
        for place, trial in enumerate(ranked):
            gap = trial.score - ranked[0].score
            if trial.reason or (place < _MOST_SAMPLED and gap < _MARGIN):
                passed[line].append(trial.marginals[line])
            else:
                reason = f"Not sampled: by AIC it ranks {place + 1} alone, {gap:.1f} behind."
                left_out.append(LeftOut("marginal", line, brief(trial.marginals[line]), reason))
    return passed, left_out


class _FirstLook(Ranking):
    """By the likelihood alone: at the estimates, or at the posterior means."""

    def _figures_on(self, fit: Fit, cells: Sequence[Cell] | None) -> Figures:
        loglik = scores_of(fit).on(among(cells_of(fit), cells)).loglik
        return Figures(-2 * loglik, loglik=loglik, parameters=len(fit.dependence))


def screen_structures(
    fitter: Fitter, parts: Sequence[Trial], structures: Sequence[Structure]
) -> tuple[list[Trial], list[float]]:
    """Fit each structure in a second stage, which reuses the lines' own estimates or draws.

    Returns:
        The trials, and the least that each structure is expected to add to the lines' AIC.
    """
    given = fitter.estimator
    method = defaults.BAYESIAN_SEARCH_METHOD if given.bayesian else defaults.SEARCH_METHOD
    estimator = estimator_named(
        method, given.seed, given.priors, given.sampler, unused_priors=True, insurer=given.insurer
    )
    ranking = _FirstLook(fitter.ranking.criterion, estimator, 1, fitter.ranking.cells)
    quick = attrs.evolve(fitter, estimator=estimator, ranking=ranking)
    models = [(parts, structure) for structure in [defaults.independence(), *structures]]
    apart, *trials = quick.jointly(models)
    growth = _JOINT_GROWTH if given.joint and not given.bayesian else 1.0
    additions = []
    for trial in trials:
        gain = max(trial.figures.loglik - apart.figures.loglik, 0.0)
        additions.append(2 * trial.figures.parameters - 2 * growth * gain if trial.fit else np.inf)
    return trials, additions
