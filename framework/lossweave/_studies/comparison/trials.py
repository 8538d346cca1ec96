"""Attempts at models, and their order by a criterion."""

import traceback
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from lossweave._base.errors import LossweaveError
from lossweave._base.files import Location
from lossweave._base.workers.tasks import Workers
from lossweave._data.portfolio import Portfolio
from lossweave._engine.estimate import StandaloneFit
from lossweave._engine.estimators.estimator import Estimator
from lossweave._interfaces.line_model import LineModel
from lossweave._interfaces.plugin import Plugin, brief
from lossweave._interfaces.structure import Structure
from lossweave._models.fit import Fit, estimate_of
from lossweave._models.model import Model, fit_model
from lossweave._registry import defaults
from lossweave._studies.comparison.common_cells import Cell, common_cells
from lossweave._studies.comparison.ranking import Candidate, Figures, Ranking
from lossweave._studies.resuming import run


class Trial(NamedTuple):
    """An attempt at one model. `reason` says why it is not ranked."""

    marginals: Mapping[str, LineModel]
    structure: Structure | None
    candidate: Candidate | None = None
    reason: str = ""
    figures: Figures = Figures()

    @property
    def fit(self) -> Fit | None:
        return self.candidate.fit if self.candidate else None

    @property
    def score(self) -> float:
        """Its criterion, or infinity if it is not ranked."""
        return np.inf if self.reason else self.figures.score


def explain(error: Exception, suspects: Iterable[Plugin | str | None] = ()) -> str:
    """Why an attempt failed. A refusal speaks for itself, and any other error names its plugin.

    That is the last plugin to have been called. If none was running, as when one has returned an
    array of the wrong shape, the `suspects` are named.
    """
    if isinstance(error, LossweaveError):
        return str(error)
    fault = f"{type(error).__name__}: {error}"
    for frame, _ in reversed(list(traceback.walk_tb(error.__traceback__))):
        if isinstance(plugin := frame.f_locals.get("self"), Plugin):
            return f"The {plugin.kind} {plugin.name} failed in {frame.f_code.co_name}. {fault}"
    names = dict.fromkeys(brief(each) if isinstance(each, Plugin) else each for each in suspects)
    return f"{' or '.join(filter(None, names)) or 'The model'} failed. {fault}"


def attempt(
    trial: Trial,
    portfolio: Portfolio,
    estimator: Estimator,
    ranking: Ranking,
    standalone: Sequence[StandaloneFit] = (),
) -> Trial:
    """The trial with its fit, or with the reason that it has none."""
    if trial.reason:
        return trial
    try:
        for marginal in trial.marginals.values():
            ranking.check(marginal)
        model = Model(trial.marginals, trial.structure or defaults.independence())
        fit = fit_model(model, portfolio.select(trial.marginals), estimator, standalone)
        candidate = ranking.candidate(fit)
    except Exception as error:  # A third party's fault must not end the study.
        return trial._replace(reason=explain(error, [*trial.marginals.values(), trial.structure]))
    reason = "" if fit.converged and not fit.unbounded else fit.notes[0]
    return _scored(trial._replace(candidate=candidate, reason=reason), candidate.figures, ranking)


def _scored(trial: Trial, figures: Figures, ranking: Ranking) -> Trial:
    reason = trial.reason
    if not (reason or np.isfinite(figures.score)):
        reason = f"Its {ranking.criterion} is not finite: too few cells."
    return trial._replace(figures=figures, reason=reason)


def rank(trials: Sequence[Trial], ranking: Ranking) -> tuple[list[Trial], list[str]]:
    """The trials scored and sorted, best first and failures last, with notes on the scoring."""
    scored = [trial for trial in trials if not trial.candidate]
    fitted = [trial for trial in trials if trial.candidate]
    if not fitted:
        return scored, []
    objections = ranking.objections([trial.candidate for trial in fitted if trial.candidate])
    for trial, objection in zip(fitted, objections, strict=True):
        if objection:
            scored.append(Trial(trial.marginals, trial.structure, reason=objection))
    fitted = [trial for trial, objection in zip(fitted, objections, strict=True) if not objection]
    all_figures, notes = ranking.figures([trial.candidate for trial in fitted if trial.candidate])
    for trial, figures in zip(fitted, all_figures, strict=True):
        scored.append(_scored(trial, figures, ranking))
    return sorted(scored, key=lambda trial: trial.score), notes


@attrs.frozen
class Fitter:
    """Fits trials to one portfolio, on the user's workers and into the user's folder."""

    portfolio: Portfolio
    estimator: Estimator
    ranking: Ranking
    folder: Location | None
    workers: Workers

    def alone(self, marginals: Mapping[str, Sequence[LineModel]]) -> dict[str, list[Trial]]:
        """Each line's marginals, fitted by themselves, in the order given."""
        singles = [Trial({line: each}, None) for line in marginals for each in marginals[line]]
        tasks = [(trial, self.portfolio, self.estimator, self.ranking) for trial in singles]
        fitted = run(attempt, tasks, "Fitting each line", self.folder, self.workers)
        return {line: [trial for trial in fitted if line in trial.marginals] for line in marginals}

    def jointly(self, models: Sequence[tuple[Sequence[Trial], Structure]]) -> list[Trial]:
        """Each model, given as its lines' trials and a structure. It starts from their fits."""
        tasks = []
        for parts, structure in models:
            marginals = {line: each for part in parts for line, each in part.marginals.items()}
            reason = next((part.reason for part in parts if not part.fit), "")
            standalone = [estimate_of(part.fit).as_standalone() for part in parts if part.fit]
            trial = Trial(marginals, structure, reason=reason)
            tasks.append((trial, self.portfolio, self.estimator, self.ranking, standalone))
        return run(attempt, tasks, "Fitting combinations", self.folder, self.workers)

    def on_cells_of(self, alone: Mapping[str, Sequence[Trial]]) -> "Fitter":
        """One that scores only the cells which all these marginals describe.

        A model's score then does not depend on which rivals a search goes on to fit.
        """
        cells: list[Cell] = []
        for trials in alone.values():
            cells += common_cells([trial.candidate.cells for trial in trials if trial.candidate])
        return attrs.evolve(self, ranking=attrs.evolve(self.ranking, cells=tuple(cells)))
