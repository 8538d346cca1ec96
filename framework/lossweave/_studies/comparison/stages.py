"""A study's stages: each line's marginals alone, and then their combinations under a structure."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from lossweave._base.errors import LossweaveError
from lossweave._interfaces.line_model import LineModel
from lossweave._interfaces.plugin import brief, same_options
from lossweave._interfaces.structure import Structure
from lossweave._studies.comparison import grids, search
from lossweave._studies.comparison.candidates import LeftOut, marginal_choices, structure_choices
from lossweave._studies.comparison.grids import Alone
from lossweave._studies.comparison.screening import screen_marginals
from lossweave._studies.comparison.trials import Fitter, Trial, rank

_MOST_IN_A_GRID = 16
_MOST_EXHAUSTIVE = 100_000
_COUNTED_MARGINALS = 6
_COUNTED_STRUCTURES = 8


class Stages(NamedTuple):
    """What was fitted, best first.

    Attributes:
        fitter: What fitted the joint models.
        alone: Each line's marginals by themselves.
        joint: The combinations. A marginal that the user listed and that failed has a row too.
        notes: On the cells that were scored, and on how far the search went.
    """

    fitter: Fitter
    alone: dict[str, list[Trial]]
    joint: list[Trial]
    left_out: list[LeftOut]
    notes: list[str]


class Scope(NamedTuple):
    """What `compare` was asked to try. Marginals or structures that are None are searched for."""

    marginals: object
    structures: object
    keep: int
    exhaustive: bool

    @property
    def is_listed(self) -> bool:
        """Whether the user named every candidate."""
        return self.marginals is not None and self.structures is not None

    @property
    def is_staged(self) -> bool:
        """Whether only the models that could win are fitted."""
        return not (self.is_listed or self.exhaustive)


class _Joined(NamedTuple):
    """The combinations that were fitted, and what to say of those that were not."""

    trials: list[Trial]
    left_out: Sequence[LeftOut] = ()
    notes: Sequence[str] = ()


def run_stages(fitter: Fitter, scope: Scope) -> Stages:
    """Fit a study's models."""
    by_line = marginal_choices(scope.marginals, fitter.portfolio)
    joins = structure_choices(scope.structures, fitter.portfolio)
    left_out = [item for choices in by_line.values() for item in choices.left_out] + joins.left_out
    candidates = {line: choices.plugins for line, choices in by_line.items()}
    if scope.exhaustive:
        _check_size(scope, candidates, joins.plugins)
    elif fitter.estimator.bayesian and scope.marginals is None:
        candidates, unsampled = screen_marginals(fitter, candidates)
        left_out += unsampled

    alone, on_cells = _rank_alone(fitter, candidates)
    if not scope.is_listed:
        fitter = fitter.on_cells_of(alone)
    join = _everything if scope.exhaustive else _in_stages if scope.is_staged else _grid
    joint, passed_over, notes = join(fitter, alone, joins.plugins, scope)
    left_out += passed_over
    if scope.structures is None:
        joint, refused = _without_refused(joint, joins.plugins)
        left_out += refused

    joint, on_scoring = rank(joint, fitter.ranking)
    if not any("common cells" in note for note in on_scoring):
        on_scoring += on_cells[:1]
    if not joint or (scope.marginals is not None and not scope.exhaustive):
        failed = [trial for trials in alone.values() for trial in trials if trial.reason]
        joint += [Trial(trial.marginals, None, reason=trial.reason) for trial in failed]
    return Stages(fitter, alone, joint, left_out, [*on_scoring, *notes])


def _grid(fitter: Fitter, alone: Alone, structures: Sequence[Structure], scope: Scope) -> _Joined:
    most = max(_MOST_IN_A_GRID, scope.keep)
    return _Joined(grids.best(fitter, alone, structures, scope.keep, most))


def _in_stages(
    fitter: Fitter, alone: Alone, structures: Sequence[Structure], scope: Scope
) -> _Joined:
    keep = None if scope.marginals is None else scope.keep
    staged = search.StagedSearch(fitter, alone, structures, keep)
    trials = staged.run(screen=scope.structures is None)
    counts = " x ".join(str(len(each)) for each in _usable(alone).values())
    note = (
        f"The search was in stages: of {counts} marginals that suit the lines, it fitted the "
        f"{sum(trial.fit is not None for trial in trials)} models that looked able to win. The "
        "study's left_out table has the plugins that it passed over, with the reasons."
    )
    return _Joined(trials, staged.left_out, [note])


def _everything(
    fitter: Fitter, alone: Alone, structures: Sequence[Structure], scope: Scope
) -> _Joined:
    usable = _usable(alone) if scope.marginals is None else alone
    count = math.prod(map(len, usable.values()))
    most = _MOST_EXHAUSTIVE // max(len(structures), 1)
    if count <= most:
        return _Joined(grids.everything(fitter, usable, structures))
    note = (
        f"An exhaustive search fits at most {_MOST_EXHAUSTIVE:,} models, so it took the {most:,} "
        f"of {count:,} combinations of marginals that score best alone."
    )
    return _Joined(grids.best(fitter, usable, structures, None, most), notes=[note])


def _check_size(
    scope: Scope, marginals: Mapping[str, Sequence[LineModel]], structures: Sequence[Structure]
) -> None:
    """Installing a plugin must not get a call refused, so unlisted ones count only up to a few."""
    lengths = [len(each) for each in marginals.values()]
    if scope.marginals is None:
        lengths = [min(length, _COUNTED_MARGINALS) for length in lengths]
    joins = len(structures)
    if scope.structures is None:
        joins = min(joins, _COUNTED_STRUCTURES)
    size = math.prod(lengths) * joins
    if size > _MOST_EXHAUSTIVE:
        more = "" if scope.is_listed else " or more"
        raise LossweaveError(
            f"An exhaustive search would fit {size:,} models{more}. Use keep instead."
        )


def _rank_alone(
    fitter: Fitter, candidates: dict[str, list[LineModel]]
) -> tuple[dict[str, list[Trial]], list[str]]:
    """Each line's marginals in order, with a note for each line that is scored on some cells."""
    alone = {}
    on_cells = []
    for line, trials in fitter.alone(candidates).items():
        alone[line], notes = rank(trials, fitter.ranking)
        on_cells += [f"Line {line!r} alone: {note}" for note in notes if "common cells" in note]
    return alone, on_cells


def _usable(alone: Alone) -> dict[str, list[Trial]]:
    return {line: [trial for trial in alone[line] if not trial.reason] for line in alone}


def _without_refused(
    joint: list[Trial], structures: Sequence[Structure]
) -> tuple[list[Trial], list[LeftOut]]:
    """Move out of the ranking each structure that gave no fit at all, with its first reason."""
    if not any(trial.fit for trial in joint):
        return joint, []
    refused = []
    for structure in structures:
        tried = [trial for trial in joint if same_options(trial.structure, structure)]
        if tried and not any(trial.fit for trial in tried):
            refused.append(LeftOut("structure", "", brief(structure), tried[0].reason))
            joint = [trial for trial in joint if not same_options(trial.structure, structure)]
    return joint, refused
