"""Fitting whole grids of marginals and structures."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from lossweave._interfaces.structure import Structure
from lossweave._studies.comparison.trials import Fitter, Trial

Alone: TypeAlias = Mapping[str, Sequence[Trial]]
"""Each line's marginals as fitted by themselves, best first."""
Combination: TypeAlias = tuple[int, ...]
"""A marginal for each line, by its place there."""


def combinations(alone: Alone, keep: int | None, most: int | None) -> list[Combination]:
    """Of each line's best `keep` marginals, the `most` combinations with the least summed score."""
    scored: list[tuple[float, Combination]] = [(0.0, ())]
    for trials in alone.values():
        places = [place for place, trial in enumerate(trials) if not trial.reason][:keep]
        scored = [(total + trials[p].score, (*head, p)) for total, head in scored for p in places]
        scored = sorted(scored, key=lambda pair: pair[0])[:most]
    return [combination for _, combination in scored]


def parts_of(alone: Alone, combination: Combination) -> list[Trial]:
    """A combination's trials, one for each line."""
    return [trials[place] for trials, place in zip(alone.values(), combination, strict=True)]


def _fit(
    fitter: Fitter, alone: Alone, chosen: Iterable[Combination], structures: Sequence[Structure]
) -> list[Trial]:
    return fitter.jointly(
        [(parts_of(alone, each), joined) for each in chosen for joined in structures]
    )


def best(
    fitter: Fitter, alone: Alone, structures: Sequence[Structure], keep: int | None, most: int
) -> list[Trial]:
    """Every structure, with each of the best `combinations`."""
    return _fit(fitter, alone, combinations(alone, keep, most), structures)


def everything(fitter: Fitter, alone: Alone, structures: Sequence[Structure]) -> list[Trial]:
    """Every structure, with every combination."""
    return _fit(fitter, alone, np.ndindex(*map(len, alone.values())), structures)
