"""The distribution of a sum of normal scores, when a copula joins its two parts.

Amounts are (batch, n). A distribution is held as the normal score of its distribution function,
which is nearly a straight line in the amount, and exactly one under Gaussian copulas.
"""

from __future__ import annotations

from functools import cached_property

import attrs
import numpy as np
from scipy import special

from lossweave.extend import Array, Copula, Index, Params, inside, take_params, take_rows
from lossweave_copulas.families.multivariate import offered

# Where a distribution is tabulated, in SDs of the sum.
_KNOTS = 2 * np.sinh(np.linspace(-1.8, 1.8, 19))
# Integrals take equal steps in x and visit sinh(x), which is close near 0 and far-reaching beyond.
_STEPS, _STEP = np.linspace(-3.9, 3.9, 41, retstep=True)
_LEAST_SLOPE = 1e-3
_NEWTON_STEPS = 4


class Distribution:
    """That of one line's normal score.

    Attributes:
        sd: Its SD, (batch, 1). For a sum it is approximate, and only lays out grids.
    """

    sd: Array = np.ones((1, 1))

    def score_and_slope(self, amounts: Array) -> tuple[Array, Array | float]:
        """The normal score of the distribution function, and its slope in the amount."""
        return amounts, 1.0

    def amounts(self, scores: Array) -> Array:
        """The amounts that have these normal scores."""
        return scores

    def take(self, rows: Index) -> Distribution:
        """Some rows of the batch."""
        return self

    def uniforms(self, amounts: Array) -> Array:
        """The distribution function."""
        return inside(special.ndtr(self.score_and_slope(amounts)[0]))

    def uniforms_and_density(self, amounts: Array) -> tuple[Array, Array]:
        """The distribution function and the density."""
        scores, slopes = self.score_and_slope(amounts)
        return inside(special.ndtr(scores)), slopes * np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)


@attrs.frozen(eq=False)
class Tabulated(Distribution):
    """Increasing cubics between the knots, and straight lines beyond them.

    Attributes:
        cubics: Coefficients from the highest power down, (4, intervals, tables).
        table: Which table each row of the batch has, (batch, 1).
    """

    sd: Array
    cubics: Array
    table: Index

    def score_and_slope(self, amounts: Array) -> tuple[Array, Array]:
        standard = amounts / self.sd
        within = np.clip(standard, _KNOTS[0], _KNOTS[-1])
        interval = np.searchsorted(_KNOTS[1:-1], within)
        third, second, first, constant = self.cubics[:, interval, self.table]
        offset = within - _KNOTS[interval]
        scores = ((third * offset + second) * offset + first) * offset + constant
        slopes = np.maximum((3 * third * offset + 2 * second) * offset + first, _LEAST_SLOPE)
        return scores + slopes * (standard - within), slopes / self.sd

    def amounts(self, scores: Array) -> Array:
        interval = (scores > self.cubics[3, 1:][:, self.table]).sum(axis=0)
        lowest = self.sd * np.r_[-np.inf, _KNOTS[1:-1]][interval]
        highest = self.sd * np.r_[_KNOTS[1:-1], np.inf][interval]
        amounts = self.sd * (_KNOTS[interval] + _KNOTS[interval + 1]) / 2
        for _ in range(_NEWTON_STEPS):
            reached, slopes = self.score_and_slope(amounts)
            amounts = np.clip(amounts + (scores - reached) / slopes, lowest, highest)
        return np.asarray(amounts)

    def take(self, rows: Index) -> Distribution:
        table = self.table if len(self.table) == 1 else self.table[rows]
        return Tabulated(take_rows(self.sd, rows), self.cubics, table)


@attrs.frozen(eq=False)
class JointDistribution:
    """Two amounts and their copula, which is None for independence."""

    first: Distribution
    second: Distribution
    copula: Copula | None
    params: Params

    def take(self, rows: Index) -> JointDistribution:
        """Some rows of the batch."""
        parts = self.first.take(rows), self.second.take(rows)
        return JointDistribution(*parts, self.copula, take_params(self.params, rows))

    def _copula_logpdf(self, first: Array, second: Array) -> Array:
        if self.copula is None:
            return np.zeros(first.shape)
        return self.copula.logpdf(self.params, np.stack([first, second], axis=-1))

    def logpdf(self, first: Array, second: Array) -> Array:
        """The copula's log-density at these amounts."""
        return self._copula_logpdf(self.first.uniforms(first), self.second.uniforms(second))

    def _other_uniforms(self, levels: Array, given: Array, given_first: bool) -> Array:
        if self.copula is None:
            return levels
        quantile = offered(self.copula, "conditional_quantile")
        return inside(quantile(self.params, levels, given, given_first))

    def other(self, levels: Array, given: Array, given_first: bool) -> Array:
        """One amount's quantiles at these levels, given the other amount."""
        known, wanted = (self.first, self.second) if given_first else (self.second, self.first)
        uniforms = self._other_uniforms(levels, known.uniforms(given), given_first)
        return wanted.amounts(special.ndtri(uniforms))

    @cached_property
    def correlation(self) -> Array:
        """Roughly that of the two amounts' normal scores, (batch, 1)."""
        nodes, weights = np.polynomial.hermite_e.hermegauss(4)
        first, free = (grid.reshape(1, -1) for grid in np.meshgrid(nodes, nodes))
        second = special.ndtri(self._other_uniforms(special.ndtr(free), special.ndtr(first), True))
        masses = np.outer(weights, weights).reshape(-1, 1) / weights.sum() ** 2
        return np.asarray((first * second) @ masses / np.sqrt(second**2 @ masses))

    @cached_property
    def sd(self) -> Array:
        """Roughly that of the sum, (batch, 1)."""
        first = self.first.sd
        second = self.second.sd
        return np.asarray(np.sqrt(first**2 + second**2 + 2 * self.correlation * first * second))

    def _likely_first(self, totals: Array) -> Array:
        """The first amount's mean given the sum, were both normal. (batch, n, 1)."""
        covariance = self.first.sd * (self.first.sd + self.correlation * self.second.sd)
        return np.asarray(totals * covariance / self.sd**2)[..., None]

    def total(self) -> Tabulated:
        """The sum's distribution: P(second <= total - first | first), integrated over the first."""
        from scipy.interpolate import PchipInterpolator

        totals = self.sd * _KNOTS
        rows = len(totals)
        spread = 0.3 * self.first.sd[..., None]
        first = self._likely_first(totals) + spread * np.sinh(_STEPS)
        given, density = self.first.uniforms_and_density(first.reshape(rows, -1))
        below = self.second.uniforms((totals[..., None] - first).reshape(rows, -1))
        if self.copula is not None:
            below = offered(self.copula, "conditional_cdf")(self.params, below, given)
        masses = density.reshape(first.shape) * spread * np.cosh(_STEPS) * _STEP
        below = below.reshape(first.shape)
        # Each tail is summed by itself, which keeps its small probabilities accurate.
        tails = (masses * np.where(_KNOTS[:, None] < 0, below, 1 - below)).sum(axis=2)
        scores = np.where(_KNOTS < 0, 1, -1) * special.ndtri(inside(tails))
        sound = np.isfinite(scores).all(axis=1, keepdims=True)
        cubics = PchipInterpolator(_KNOTS, _increasing(np.where(sound, scores, _KNOTS)), axis=1).c
        return Tabulated(np.where(sound, self.sd, np.nan), cubics, np.arange(rows)[:, None])

    def first_given_total(self, levels: Array, totals: Array) -> Array:
        """The first amount's quantiles at these levels, given the sum."""
        rows = len(totals)
        sd = self.first.sd * self.second.sd * np.sqrt(1 - self.correlation**2) / self.sd
        centre = self._likely_first(totals)
        spread = 0.4 * sd[..., None]
        first = centre + spread * np.sinh(_STEPS)
        second = totals[..., None] - first
        first_uniforms, first_density = self.first.uniforms_and_density(first.reshape(rows, -1))
        second_uniforms, second_density = self.second.uniforms_and_density(second.reshape(rows, -1))
        copula_density = np.exp(self._copula_logpdf(first_uniforms, second_uniforms))
        density = first_density * second_density * copula_density
        masses = density.reshape(first.shape) * np.cosh(_STEPS)
        # Each point's mass is spread evenly over its step. That would widen the distribution, so
        # it is first narrowed by as much (Sheppard's correction).
        masses[..., 1:-1] -= np.diff(masses, 2, axis=2) / 24
        masses = np.maximum(masses, np.finfo(float).tiny)
        target = levels[..., None] * masses.sum(axis=2, keepdims=True)
        passed = np.clip(target - masses.cumsum(axis=2) + masses, 0, masses) / masses
        position = _STEPS[0] + (passed.sum(axis=2, keepdims=True) - 0.5) * _STEP
        return np.asarray(centre + spread * np.sinh(position))[..., 0]


def _increasing(scores: Array) -> Array:
    """Scores that rise at every knot, although far in a tail they may have been rounded flat."""
    rises = np.maximum(np.diff(scores, axis=1), _LEAST_SLOPE)
    climbed = np.hstack([np.zeros((len(scores), 1)), rises.cumsum(axis=1)])
    middle = len(_KNOTS) // 2
    return np.asarray(climbed + (scores - climbed)[:, [middle]])
