"""Cheap first looks, which spare a study the sampling or joint fitting of hopeless models."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from lossweave._base.arrays import Mask
from lossweave._data.portfolio import Portfolio
from lossweave._engine.criteria.scores import Scores
from lossweave._engine.estimate import Estimate, StandaloneFit
from lossweave._engine.estimators.estimator import Estimator
from lossweave._engine.estimators.table import estimator_named
from lossweave._interfaces.criterion import Criterion
from lossweave._interfaces.line_model import LineModel
from lossweave._interfaces.plugin import brief
from lossweave._interfaces.structure import Structure
from lossweave._models.fit import Fit, estimate_of
from lossweave._models.model import Model
from lossweave._registry import defaults
from lossweave._registry.notation import as_plugin
from lossweave._studies.comparison.candidates import LeftOut
from lossweave._studies.comparison.common_cells import among, cells_of
from lossweave._studies.comparison.ranking import Ranking
from lossweave._studies.comparison.trials import Fitter, Trial, explain, rank
from lossweave._studies.resuming import run

# AICc and DIC order a line's marginals alike, to within a few points.
_MARGIN = 10.0
_MOST_SAMPLED = 3
# A joint maximum gains up to about this many times what a second stage does.
_JOINT_GROWTH = 3.0


def screen_marginals(
    fitter: Fitter, marginals: Mapping[str, Sequence[LineModel]]
) -> tuple[dict[str, list[LineModel]], list[LeftOut]]:
    """The marginals worth sampling: the best few by AICc, and any that it cannot judge."""
    estimator = estimator_named(
        defaults.SEARCH_METHOD, fitter.estimator.seed, insurer=fitter.estimator.insurer
    )
    ranking = Ranking(as_plugin(defaults.SEARCH_CRITERION, Criterion), estimator, 1)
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
                reason = f"Not sampled: by AICc it ranks {place + 1} alone, {gap:.1f} behind."
                left_out.append(LeftOut("marginal", line, brief(trial.marginals[line]), reason))
    return passed, left_out


class Look(NamedTuple):
    """A structure as fitted in a second stage. `reason` says why it could not be.

    Attributes:
        loglik: Of the scored cells, at the estimates or at the posterior means.
        reach: As `reach_of` gives it.
    """

    loglik: float = np.nan
    parameters: int = 0
    reach: float = 0.0
    reason: str = ""


def reach_of(estimate: Estimate) -> float:
    """The square root of how many other cells a structure joins a cell to."""
    groups = estimate.likelihood.dependence.groups
    return float(np.sqrt(np.bincount(groups)[groups].mean() - 1))


def _look(
    model: Model,
    portfolio: Portfolio,
    estimator: Estimator,
    standalone: Sequence[StandaloneFit],
    scored: Mask | None,
) -> Look:
    """It stops at the estimate, because a fit's reserves and notes would cost as much again."""
    try:
        likelihood = estimator.prepare(model, portfolio, standalone)
        estimate = estimator.estimate(likelihood, model.fixed, standalone)
        loglik = Scores(estimate, scored).loglik
    except Exception as error:  # A third party's fault must not end the study.
        return Look(reason=explain(error, [model.structure]))
    count = len(estimate.likelihood.parameters.dependence.names)
    return Look(loglik, count, reach_of(estimate))


def screen_structures(
    fitter: Fitter, apart: Fit, parts: Sequence[Trial], structures: Sequence[Structure]
) -> tuple[list[Look], list[float]]:
    """Fit each structure in a second stage, which reuses the lines' own estimates or draws.

    Args:
        fitter: The study's.
        apart: The same marginals with independent lines.
        parts: Each line's trial alone.
        structures: The candidates.

    Returns:
        The looks, and the least that each structure is expected to add to the lines' AIC.
    """
    given = fitter.estimator
    method = defaults.BAYESIAN_SEARCH_METHOD if given.bayesian else defaults.SEARCH_METHOD
    estimator = estimator_named(
        method, given.seed, given.priors, given.sampler, unused_priors=True, insurer=given.insurer
    )
    standalone = [estimate_of(part.fit).as_standalone() for part in parts if part.fit]
    scored = among(cells_of(apart), fitter.ranking.cells)
    models = [attrs.evolve(apart.model, structure=structure) for structure in structures]
    tasks = [(model, apart.portfolio, estimator, standalone, scored) for model in models]
    looks = run(_look, tasks, "Trying each structure", fitter.folder, fitter.workers)
    gains = np.array([look.loglik for look in looks]) - Scores(estimate_of(apart), scored).loglik
    growth = _JOINT_GROWTH if given.joint and not given.bayesian else 1.0
    return looks, [
        np.inf if look.reason else 2 * look.parameters - 2 * growth * np.fmax(gain, 0)
        for look, gain in zip(looks, gains, strict=True)
    ]
