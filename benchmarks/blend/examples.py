"""The squares that the blend learns from, as padded arrays."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from panel import fold_of

from blend.simulated import simulate
from blend.squares import Square
from lossweave_marginals.blend.features import Features, cohort_features
from lossweave_marginals.blend.history import History, ratio
from lossweave_marginals.blend.methods import estimates

COHORTS = 19
SIMULATED = -1
"""The fold of simulated squares, which every training sees."""


class Example(NamedTuple):
    """One triangle's open cohorts beside their outcomes, or many stacked.

    Attributes:
        next_year: Each method's payments next year, (cohorts, methods).
        early_share: The share of each cohort's errors in timing that falls in that year.
        outcomes: Each cohort's later payments, in all and next year, (cohorts, 2).
    """

    features: Features
    next_year: np.ndarray
    early_share: np.ndarray
    outcomes: np.ndarray


def example(square: Square) -> Example | None:
    """In units of the line's typical error. None for a line in which nothing has happened."""
    history = History(square.known(), use_incurred=True, use_exposure=True)
    if not history.activity.any():
        return None
    grids = estimates(history)
    features = cohort_features(history, grids)[0]
    unit = features.scales[:, 0].sum()
    if not unit > 0:
        return None
    soon = history.years_ago == -1
    steps = np.diff(square.paid, prepend=0.0)
    outcomes = np.stack([(steps * history.future).sum(axis=1), (steps * soon).sum(axis=1)])

    def padded(array: np.ndarray) -> np.ndarray:
        widths = [(0, max(COHORTS - len(array), 0))] + [(0, 0)] * (array.ndim - 1)
        return np.pad(array[:COHORTS], widths).astype(np.float32)

    features = features._replace(unpaid=features.unpaid / unit, scales=features.scales / unit)
    features = Features(*map(padded, features))
    features.usable[:, 0] = 1
    return Example(
        features,
        padded(history.by_cohort((np.nan_to_num(grids) * soon).sum(axis=2)).T / unit),
        padded(history.by_cohort(ratio(soon @ history.pattern, history.future @ history.pattern))),
        padded(history.by_cohort(outcomes).T / unit),
    )


def stacked(examples: list[Example]) -> Example:
    """The examples along a first axis."""
    features, *others = zip(*examples, strict=True)
    return Example(Features(*map(np.stack, zip(*features, strict=True))), *map(np.stack, others))


def _withheld(square: Square, rng: np.random.Generator) -> Square:
    """Many users lack incurred amounts or premium, and some have only the latest diagonals."""
    incurred = square.incurred if rng.random() < 0.55 else None
    premium = square.premium if rng.random() < 0.7 else None
    origins, lags = square.paid.shape
    diagonals = int(rng.integers(2, 6)) if rng.random() < 0.07 and origins == lags else None
    return Square(square.paid, incurred, premium, diagonals)


def _inflated(square: Square, rng: np.random.Generator) -> Square:
    """The same business in times of other growth and inflation."""
    origins, lags = square.paid.shape
    calendar = np.arange(origins)[:, None] + np.arange(lags)
    growth = np.exp(rng.normal(0, 0.05) * np.arange(origins))
    rates = rng.normal(0, 0.02) + np.cumsum(rng.normal(0, 0.004, origins + lags))
    index = np.exp(np.cumsum(rates))[calendar] * growth[:, None]
    paid = (np.diff(square.paid, prepend=0.0) * index).cumsum(axis=1)
    return Square(
        paid, paid + (square.incurred - square.paid) * index, square.premium * index[:, 0]
    )


def _views(square: Square, rng: np.random.Generator, whole: int, parts: int) -> Iterator[Square]:
    """A real square as it is or somewhat changed, and smaller squares out of it."""
    for view in range(whole + parts):
        changed = _inflated(square, rng) if view % 2 else square
        if view >= whole:
            origins = int(rng.choice([3, 4, 5, 6, 6, 7, 7, 8, 8, 9, 10]))
            lags = origins if origins < 10 else int(rng.integers(3, 10))
            changed = changed.part(int(rng.integers(11 - origins)), origins, lags)
        yield _withheld(changed, rng)


def training_squares(
    real: Mapping[tuple[int, str], Square], rng: np.random.Generator
) -> Iterator[tuple[int, Square]]:
    """Each square with its fold: real ones and simulated ones.

    Sums of insurers are no stand-in for large ones, because their changes of practice cancel.
    """
    for (company, _), square in real.items():
        fold = fold_of(company)
        # Lines that have paid in every origin are the likeliest to be worth reserving.
        steady = (square.known().latest_lag > 0).all() and (
            np.fliplr(square.paid).diagonal() > 0
        ).all()
        yield from ((fold, view) for view in _views(square, rng, *((10, 10) if steady else (2, 2))))
    for _ in range(8000):
        yield SIMULATED, _withheld(simulate(rng), rng)
