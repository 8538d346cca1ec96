"""The staged search, which fits only the models that could win."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lossweave._base.arrays import Array
from lossweave._interfaces.plugin import brief
from lossweave._interfaces.structure import Structure
from lossweave._models.fit import estimate_of
from lossweave._registry import defaults
from lossweave._studies.comparison.candidates import LeftOut
from lossweave._studies.comparison.grids import Alone, combinations, parts_of
from lossweave._studies.comparison.residual_distances import residual_distances
from lossweave._studies.comparison.screening import Look, reach_of, screen_structures
from lossweave._studies.comparison.trials import Fitter, Trial

_MOST_COMBINATIONS = 200
# A first look says as little of a joint fit as does a combination at this distance.
_LOOK_DISTANCE = 0.5


class Effort(NamedTuple):
    """How far a search goes.

    Attributes:
        slack: A model is fitted if it could come within so many points of the best so far.
        surprise: The points that a pair's copula may gain unforeseen, on unlike marginals.
        batch: How many models are fitted before the bounds are revised.
        most: The most that are fitted on such bounds, for two lines. A fit's cost grows with the
            lines, so for more it falls in proportion, to no less than half.
    """

    slack: float
    surprise: float
    batch: int
    most: int


_FOR_JOINT_MAXIMA = Effort(slack=4, surprise=8, batch=4, most=60)
_FOR_TWO_STAGES = Effort(slack=2, surprise=2, batch=2, most=16)
_FOR_DRAWS = Effort(slack=3, surprise=0, batch=1, most=6)


def _effort(fitter: Fitter) -> Effort:
    if fitter.estimator.bayesian or fitter.ranking.has_errors:
        return _FOR_DRAWS
    return _FOR_JOINT_MAXIMA if fitter.estimator.joint else _FOR_TWO_STAGES


class StagedSearch:
    """Fits models in order of a lower bound on their scores.

    A model's score is the sum of its lines' scores alone, plus what its structure adds. A structure
    sees only residuals, so it is expected to add what it did to the combination whose residuals are
    most alike. It may do better the less alike they are, and the more cells it joins at once.

    Attributes:
        sums: Each combination's summed scores, (combinations,).
        distances: How unlike two combinations' residuals are, from 0 to 1.
        additions: What each structure added to each combination, (structures, combinations). It is
            NaN if untried, and infinite if the model could not be ranked.
        looks: What a first look found that each structure adds to the best combination.
        reach: The square root of how many other cells each structure joins a cell to.
        trials: The models fitted so far, by the numbers of their structure and combination.
        left_out: The structures that a first look ruled out.
    """

    def __init__(
        self, fitter: Fitter, alone: Alone, structures: Sequence[Structure], keep: int | None
    ) -> None:
        self.fitter = fitter
        self.structures = structures
        chosen = combinations(alone, keep, _MOST_COMBINATIONS)
        self.parts = [parts_of(alone, combination) for combination in chosen]
        self.sums = np.array([sum(part.score for part in parts) for parts in self.parts])
        self.distances = residual_distances(alone, chosen)
        self.additions = np.full((len(structures), len(chosen)), np.nan)
        self.looks = np.full(len(structures), np.inf)
        self.reach = np.zeros(len(structures))
        self.trials: dict[tuple[int, int], Trial] = {}
        self.left_out: list[LeftOut] = []

    def run(self, screen: bool) -> list[Trial]:
        """Search. With `screen`, structures get a first look before any is fitted in earnest."""
        if not self.parts:
            return []
        looked_at = self._first_look() if screen else []
        if not looked_at:
            self._fit([(structure, 0) for structure in range(len(self.structures))])
        effort = _effort(self.fitter)
        share = np.clip(2 / len(self.parts[0]), 0.5, 1)
        left = round(share * effort.most)
        while promising := self._promising(effort)[:left]:
            self._fit(promising)
            left -= len(promising)
        self._record_unfitted(looked_at)
        return list(self.trials.values())

    def _first_look(self) -> list[Look]:
        """Fit independence to the best combination, and measure each structure against it."""
        model = self.structures.index(defaults.independence()), 0
        self._fit([model])
        if (apart := self.trials[model].fit) is None:
            return []
        looks, added = screen_structures(self.fitter, apart, self.parts[0], self.structures)
        self.looks = np.array(added) * self.fitter.ranking.points(1, self.sums[0])
        self.reach = np.array([look.reach for look in looks])
        return looks

    def _fit(self, models: Sequence[tuple[int, int]]) -> None:
        chosen = [(self.parts[combination], self.structures[k]) for k, combination in models]
        for model, trial in zip(models, self.fitter.jointly(chosen), strict=True):
            structure, combination = model
            self.trials[model] = trial
            self.additions[model] = trial.score - self.sums[combination]
            if trial.fit:
                self.reach[structure] = max(self.reach[structure], reach_of(estimate_of(trial.fit)))

    def _promising(self, effort: Effort) -> list[tuple[int, int]]:
        """Each structure's untried model with the least bound on its score, the least first."""
        best = min((trial.score for trial in self.trials.values()), default=np.inf)
        limit = best + self.fitter.ranking.points(effort.slack, best)
        bounds = np.array([self._bounds(k, effort.surprise) for k in range(len(self.structures))])
        bounds[~np.isnan(self.additions)] = np.inf
        leaders = [(k, int(combination)) for k, combination in enumerate(bounds.argmin(axis=1))]
        models = sorted((model for model in leaders if bounds[model] < limit), key=bounds.item)
        return models[: effort.batch]

    def _bounds(self, structure: int, surprise: float) -> Array:
        """The least score that each combination could have under a structure."""
        ranked = np.flatnonzero(np.isfinite(self.additions[structure]))
        if len(ranked):
            nearest = ranked[self.distances[:, ranked].argmin(axis=1)]
            expected = self.additions[structure, nearest]
            distance = self.distances[np.arange(len(nearest)), nearest]
        else:
            expected = self.looks[structure]
            distance = np.maximum(self.distances[:, 0], _LOOK_DISTANCE)
        # Where a structure failed on like residuals, it would only fail again, and slowly.
        failed = np.isinf(self.additions[structure])
        near = np.minimum(distance, _LOOK_DISTANCE)[:, None]
        would_fail = (self.distances[:, failed] < near).any(axis=1)
        bounds = self.sums + expected - surprise * self.reach[structure] * distance
        return np.where(would_fail, np.inf, bounds)

    def _record_unfitted(self, looked_at: Sequence[Look]) -> None:
        too_little = "Fitted in a second stage, it gains too little on independence to win."
        for structure, look, added in zip(self.structures, looked_at, self.additions, strict=False):
            if np.isnan(added).all():
                reason = look.reason or too_little
                self.left_out.append(LeftOut("structure", "", brief(structure), reason))
