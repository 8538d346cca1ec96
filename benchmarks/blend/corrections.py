"""What is set on insurers that the networks did not see: spreads, and the prior of dependence."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from blend.examples import Example
from lossweave_marginals.blend.network import WeightsAndErrors, corrected, error

DRAWS = 2000
LEVELS = np.array([0.01, 0.05, 0.25, 0.75, 0.95, 0.99])


class HeldOut(NamedTuple):
    """Lines of the panel, each as forecast by networks that did not see its insurer."""

    examples: Example
    weighting: WeightsAndErrors

    def take(self, chosen: np.ndarray) -> "HeldOut":
        """Some of the lines."""
        features, *others = self.examples
        features = type(features)(*(array[chosen] for array in features))
        examples = Example(features, *(array[chosen] for array in others))
        return HeldOut(examples, WeightsAndErrors(*(array[chosen] for array in self.weighting)))

    def misses(self) -> np.ndarray:
        """Each line's outcome less its mean."""
        means = (self.weighting.weights * self.examples.features.unpaid).sum(axis=(1, 2))
        return self.examples.outcomes[..., 0].sum(axis=1) - means

    def errors(self, correction: np.ndarray) -> np.ndarray:
        """Draws of those, (draws, lines)."""
        weighting = corrected(self.weighting, correction)
        rng = np.random.default_rng(0)
        common = special.ndtri((np.arange(DRAWS, dtype=np.float32) + 0.5) / DRAWS)[:, None, None]
        single = rng.standard_normal((DRAWS, 1, weighting.single.shape[1]), dtype=np.float32)
        errors = weighting.common * error(common, weighting.common_skew, weighting.common_tail, np)
        errors += weighting.single * error(single, weighting.single_skew, weighting.single_tail, np)
        return errors.sum(axis=2)

    def scores(self, correction: np.ndarray) -> np.ndarray:
        """Each outcome's normal score in its forecast."""
        below = (self.errors(correction) < self.misses()).sum(axis=0)
        return special.ndtri((below + 1) / (DRAWS + 2))


def correction(held: HeldOut) -> np.ndarray:
    """The widening, skew and tail that best place the ends of the 50%, 90% and 98% ranges.

    It minimises the quantile score, and leaves the mean alone.
    """
    none = np.array([1.0, 0.0, 0.0], dtype=np.float32)
    units = np.ptp(np.quantile(held.errors(none), [0.05, 0.95], axis=0), axis=0)
    misses = held.misses()

    def loss(values: np.ndarray) -> float:
        gaps = (
            misses - np.quantile(held.errors(values.astype(np.float32)), LEVELS, axis=0)
        ) / units
        levels = LEVELS[:, None]
        return float((gaps * (levels - (gaps < 0)) / np.sqrt(levels * (1 - levels))).mean())

    bounds = [(1.0, 1.6), (0.0, 0.3), (0.0, 0.2)]
    options = {"xatol": 0.01, "fatol": 1e-4}
    return optimize.minimize(
        loss, [1.1, 0.1, 0.1], method="Nelder-Mead", bounds=bounds, options=options
    ).x


def credibility(
    scores: np.ndarray, insurers: np.ndarray, history: np.ndarray, cells: int
) -> np.ndarray:
    """The prior correlation and its weight in cells, by the pairs' Gaussian likelihood.

    Args:
        scores: The outcomes' normal scores, (lines,).
        insurers: Whose each line is, (lines,).
        history: The correlation of two lines' known cells, (lines, lines).
        cells: How many cells a line has.
    """
    pairs = [
        pair
        for each in np.unique(insurers)
        for pair in combinations(np.flatnonzero(insurers == each), 2)
    ]
    first, second = np.array(pairs).T
    # Each insurer counts for its lines, and not for their many pairs.
    weights = 1 / (insurers[first, None] == insurers).sum(axis=1)
    # A few great misses should not decide it. Nor may history count for more than the prior.
    scores = np.clip(scores, -2.5, 2.5)
    x, y = (scores / np.sqrt(np.mean(scores**2)))[[first, second]]

    def loss(values: np.ndarray) -> float:
        prior, trust = values
        rho = (1 - trust) * prior + trust * history[first, second]
        return weights @ (np.log1p(-(rho**2)) + (x**2 - 2 * rho * x * y + y**2) / (1 - rho**2))

    prior, trust = optimize.minimize(loss, [0.2, 0.3], bounds=[(0, 0.6), (0.05, 0.5)]).x
    return np.array([prior, cells * (1 - trust) / trust])
