"""Scoring several fits on the same cells, so that a criterion can rank them."""

from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np
import pandas as pd

from lossweave._base.arrays import Array
from lossweave._base.errors import check_choice
from lossweave._data.triangle import MEASURES
from lossweave._engine.criteria.posterior_scores import UNRELIABLE_K
from lossweave._engine.criteria.scores import Scores
from lossweave._engine.estimators.estimator import Estimator
from lossweave._engine.whole_forecasts import require_likelihood
from lossweave._interfaces.criterion import Criterion, Forecast
from lossweave._interfaces.line_model import LineModel
from lossweave._models.fit import Fit, estimate_of, scored_by, scores_of
from lossweave._studies.comparison.common_cells import (
    Cell,
    among,
    cells_of,
    common_cells,
    shared_groups,
)
from lossweave._studies.comparison.stacking import forecast, stack


class Figures(NamedTuple):
    """A fit's score, with the log-likelihood and parameter count of the cells that it covers."""

    score: float = np.nan
    error: float = np.nan
    loglik: float = np.nan
    parameters: float = np.nan
    cells: float = np.nan


class Candidate(NamedTuple):
    """A fit, with all that does not depend on its rivals. Workers make it, so little is left.

    Attributes:
        cells: Those that it describes.
        figures: Those of all of them that the ranking scores.
        reserves: By line.
    """

    fit: Fit
    cells: list[Cell]
    figures: Figures
    reserves: "pd.Series[float]"
    chain_ladder: float
    notes: tuple[str, ...]
    forecast: Forecast | None = None


def _on_kinds(candidates: Sequence[Candidate]) -> list[str]:
    if len({scores_of(candidate.fit).kind for candidate in candidates}) < 2:
        return []
    return [
        "The table mixes two kinds of likelihood. A conditional one is given its random effects' "
        "estimates, and a marginal one has none or integrates them out. The same model can score "
        "far better in the first form, so check a choice between kinds with a holdout."
    ]


def _candidate(fit: Fit, figures: Figures) -> Candidate:
    ladder = fit.chain_ladder.sum(skipna=False)
    return Candidate(fit, cells_of(fit), figures, fit.reserves, ladder, fit.notes)


@attrs.frozen
class Ranking:
    """By a criterion of the cells that every model describes. Subclasses score other things.

    Attributes:
        estimator: What the models are fitted by.
        periods: How many diagonals a holdout leaves out.
        cells: The only cells that may be scored. By default, any.
    """

    criterion: Criterion
    estimator: Estimator
    periods: int
    cells: tuple[Cell, ...] | None = None

    @property
    def has_errors(self) -> bool:
        """Whether the scores come from random draws."""
        return bool(self.criterion.bayesian)

    def points(self, count: float, score: float) -> float:
        """A gap near a score that means about as much as so many points of AIC."""
        return count

    def _figures(self, subject: Fit | Forecast, scores: Scores) -> Figures:
        score = float(self.criterion.score(subject))
        error = float(self.criterion.error(subject))
        return Figures(score, error, scores.loglik, scores.n_parameters, scores.n_cells)

    def _figures_on(self, fit: Fit, cells: Sequence[Cell] | None) -> Figures:
        kept = among(cells_of(fit), cells)
        if kept is None:
            return self._figures(fit, scores_of(fit))
        scores = scores_of(fit).on(kept)
        return self._figures(scored_by(fit, scores), scores)

    def _scored_cells(self, candidates: Sequence[Candidate]) -> tuple[list[Cell], list[str]]:
        """The cells to score, with a note if any model has more."""
        described = [candidate.cells for candidate in candidates]
        common = common_cells(described if self.cells is None else [*described, self.cells])
        if all(len(cells) == len(common) for cells in described):
            return common, []
        note = (
            f"The models do not all describe the same cells in the same way, so they are ranked "
            f"on the {len(common)} common cells, given the others. The log-likelihoods "
            "and parameter counts are those of the common cells."
        )
        return common, [note]

    def check(self, model: LineModel) -> None:
        """Refuse, before it is fitted, a model that the criterion cannot judge."""
        require_likelihood(model)

    def objections(self, candidates: Sequence[Candidate]) -> list[str]:
        """Why each candidate cannot be ranked beside the others, or nothing if it can."""
        given = [estimate_of(candidate.fit).series_given for candidate in candidates]
        least = min(given, key=lambda series: (len(series), sorted(series)))
        return [
            "".join(
                f"In line {line!r} it describes each payment given the same cell's "
                f"{MEASURES[series]}, which its rivals have not seen, so their likelihoods cannot "
                "be compared. Rank them with criterion='holdout'."
                for line, series in sorted(each - least)[:1]
            )
            for each in given
        ]

    def candidate(self, fit: Fit) -> Candidate:
        """What can be worked out before the rivals are known."""
        return _candidate(fit, self._figures_on(fit, self.cells))

    def figures(self, candidates: Sequence[Candidate]) -> tuple[list[Figures], list[str]]:
        """Each candidate's figures beside the others, and notes on what was scored."""
        common, notes = self._scored_cells(candidates)
        figures = []
        for candidate in candidates:
            is_known = candidate.figures.cells == len(common)
            figures.append(
                candidate.figures if is_known else self._figures_on(candidate.fit, common)
            )
        return figures, notes + _on_kinds(candidates)

    def weights(self, candidates: Sequence[Candidate], differences: Array) -> Array:
        """Each candidate's weight in an average, given its score above the best one's."""
        return np.asarray(np.exp(-differences / 2) / np.exp(-differences / 2).sum())


class LeaveOutRanking(Ranking):
    """By predictive densities, with the same groups of cells left out of every model."""

    def figures(self, candidates: Sequence[Candidate]) -> tuple[list[Figures], list[str]]:
        common, notes = self._scored_cells(candidates)
        described = [candidate.cells for candidate in candidates]
        all_groups = shared_groups([candidate.fit for candidate in candidates], described)
        figures = []
        doubtful = 0
        for candidate, groups in zip(candidates, all_groups, strict=True):
            kept = among(candidate.cells, common)
            scores = scores_of(candidate.fit).on(kept, np.unique(groups, return_inverse=True)[1])
            figures.append(self._figures(scored_by(candidate.fit, scores), scores))
            doubtful = max(doubtful, scores.doubtful_groups)
        count = len(np.unique(groups if kept is None else groups[kept]))
        note = f"One of {count} groups that the models share is left out at a time."
        if doubtful:
            note += (
                f" Up to {doubtful} have Pareto k over {UNRELIABLE_K}, so the criterion is rough."
            )
        return figures, [*notes, note, *_on_kinds(candidates)]


class HoldoutRanking(Ranking):
    """By forecasts of the latest diagonals, from refits without them."""

    @property
    def has_errors(self) -> bool:
        return True

    def points(self, count: float, score: float) -> float:
        # Such a score is in money, so a point is taken as a hundredth of it.
        return count * abs(score) / 100

    def check(self, model: LineModel) -> None:
        """Any model can forecast."""

    def objections(self, candidates: Sequence[Candidate]) -> list[str]:
        return [""] * len(candidates)

    def candidate(self, fit: Fit) -> Candidate:
        whole, batches = forecast(fit, self.estimator, self.periods)
        figures = self._figures(whole, scores_of(fit))
        if np.isnan(figures.error):
            scores = [self.criterion.score(batch) for batch in batches]
            figures = figures._replace(error=float(np.std(scores, ddof=1) / np.sqrt(len(scores))))
        return _candidate(fit, figures)._replace(forecast=whole)

    def figures(self, candidates: Sequence[Candidate]) -> tuple[list[Figures], list[str]]:
        note = "The score is of forecasts of held-out diagonals, and the weights are by stacking."
        return [candidate.figures for candidate in candidates], [note]

    def weights(self, candidates: Sequence[Candidate], differences: Array) -> Array:
        return stack([candidate.forecast for candidate in candidates if candidate.forecast])


def ranking_by(criterion: Criterion, estimator: Estimator, periods: int) -> Ranking:
    """The ranking on the basis that a criterion declares."""
    rankings = {"cells": Ranking, "groups": LeaveOutRanking, "holdout": HoldoutRanking}
    check_choice(f"The basis of criterion {criterion}", criterion.basis, rankings)
    return rankings[criterion.basis](criterion, estimator, periods)
