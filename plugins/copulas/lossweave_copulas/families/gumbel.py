"""The Gumbel copula."""

from typing import Any, ClassVar

import attrs
import numpy as np

from lossweave.extend import Array, Derivatives, Index, Mask, inside
from lossweave_copulas.closed_forms import closed_form
from lossweave_copulas.families.archimedean.archimedean import Archimedean
from lossweave_copulas.families.archimedean.bell import log_bell_of_power
from lossweave_copulas.families.archimedean.power_form import (
    PowerForm,
    powers,
    stirling_table,
    transform,
    typical_growth,
)
from lossweave_copulas.families.log_arithmetic import (
    log_expm1,
    log_gamma_variates,
    log_sum,
    softplus,
)


@attrs.frozen
class Gumbel(Archimedean):
    """Dependence in the upper tail: high payments come together.

    generator(t) = exp(-t^(1 / theta)) with theta >= 1, and tau = 1 - 1 / theta.

    Args:
        rotation: 180 reverses every uniform, 90 the first of two, and 270 the second of two.
    """

    bounds: ClassVar[tuple[float, float]] = (1.0, np.inf)
    start: ClassVar[float] = 1.25
    independence: ClassVar[float | None] = 1.0

    def generator(self, t: Any, theta: Array) -> Any:
        return np.exp(-(t ** (1 / theta)))

    def inverse(self, u: Any, theta: Array) -> Any:
        return (-np.log(u)) ** theta

    @closed_form
    def power_form(self) -> PowerForm | None:
        return _GumbelPowers()

    @closed_form
    def log_generator(self, log_t: Array, theta: Array) -> Array:
        return -np.exp(log_t / theta)

    @closed_form
    def log_inverse(self, log_u: Array, theta: Array) -> Array:
        with np.errstate(divide="ignore"):
            return theta * np.log(-log_u)

    @closed_form
    def log_slope(self, log_u: Array, theta: Array) -> Array:
        return np.log(theta) + (theta - 1) * np.log(-log_u) - log_u

    @closed_form
    def log_derivatives(self, log_t: Array, theta: Array, orders: Index) -> Array:
        """Faa di Bruno's formula for exp(-x) at x = t^(1 / theta)."""
        bell = log_bell_of_power(log_t, 1 / theta, orders)
        return log_sum(bell) + self.log_generator(log_t, theta)[..., None]

    @closed_form
    def log_bell(self, log_t: Array, outer: Array, inner: Array, orders: Index) -> Array:
        """h(t) = t^(outer / inner)."""
        return log_bell_of_power(log_t, outer / inner, orders)

    @closed_form
    def log_jump(self, log_t: Array, outer: Array, inner: Array, rng: np.random.Generator) -> Array:
        return log_gamma_variates(1 - outer / inner, log_t.shape, rng) - log_t

    @closed_form
    def log_frailty(self, theta: Array, size: tuple[int, ...], rng: np.random.Generator) -> Array:
        """A positive stable variate, by Kanter's representation."""
        index = 1 / theta
        angle = np.pi * inside(rng.random(size))
        rest = np.maximum(np.sin((1 - index) * angle), 1e-300) / rng.standard_exponential(size)
        log_sines = np.log(np.sin(index * angle)) - theta * np.log(np.sin(angle))
        return np.asarray(log_sines + (theta - 1) * np.log(rest))

    @closed_form
    def pair_cdf(self, value: Array, given: Array, theta: Array) -> Array:
        known = -np.log(given)
        growth = softplus(theta * np.log(-np.log(value) / known)) / theta
        return np.asarray(np.exp(-known * np.expm1(growth) - (theta - 1) * growth))

    @closed_form
    def pair_quantile(self, level: Array, given: Array, theta: Array) -> Array:
        known = -np.log(given)
        target = -np.log(level)
        bend = theta - 1
        # The exponent of `pair_cdf` is convex in the growth, so Newton falls to it from above.
        growth = np.minimum(np.log1p(target / known), target / (known + bend))
        for _ in range(50):
            rise = known * np.expm1(growth)
            step = (rise + bend * growth - target) / (rise + known + bend)
            growth -= step
            if not (step > 1e-7 * growth).any():
                break
        return np.asarray(np.exp(-known * np.exp(log_expm1(theta * growth) / theta)))

    @closed_form
    def tails(self, theta: Array) -> tuple[Array, Array]:
        return np.zeros_like(theta), 2 - 2 ** (1 / theta)

    @closed_form
    def _plain_derivatives(self, log_u: Array, theta: Array, present: Mask) -> Derivatives | None:
        """For pairs, in closed form. The root, t^(1 / theta), is minus the log of the copula."""
        if present.shape[1] != 2:
            return None
        logs = np.log(-log_u)
        ones = np.ones(2)
        joined = present[:, 0] & present[:, 1]
        powers = theta[..., None] * logs
        log_t = np.logaddexp(powers[..., 0], powers[..., 1])
        total = logs @ ones
        shares = np.exp(powers - log_t[..., None])
        root = np.exp(log_t / theta)
        last = root + (theta - 1)
        logpdf = (theta - 1) * total - log_u @ ones - root + (1 / theta - 2) * log_t + np.log(last)
        by_log_root = root / last - root + 1 - 2 * theta
        by_log_u = (by_log_root[..., None] * shares + (theta[..., None] - 1)) / log_u - 1
        mean = (shares * logs) @ ones
        through_root = by_log_root * (mean - log_t / theta) / theta
        by_theta = through_root + total - 2 * log_t / theta + 1 / last
        by_params = {"theta": (by_theta @ joined)[:, None]}
        return Derivatives(logpdf * joined, by_log_u * joined[:, None], by_params)


class _GumbelPowers(PowerForm):
    """t = x, with x = (-log u)^theta."""

    def score(self, log_u: Array) -> tuple[Array, Array, Array, Array]:
        score = np.log(-log_u)
        slope = 1 / log_u
        return score, slope, -score - log_u, -slope - 1

    def inverse(self, score: Array, theta: Array) -> tuple[Array, Array, Array, Array, Array]:
        t = np.exp(theta * score)
        return t, theta * t, score * t, theta, 1 / theta + score

    def generator(self, t: Array, theta: Array) -> Array:
        return np.log(t) / theta

    def log_derivatives(self, score: Array, theta: Array, most: int) -> tuple[Array, Array, Array]:
        """Faa di Bruno's formula for u = exp(-root), where root = x^(1 / theta)."""
        one = np.ones_like(theta)
        table, _, table_by_theta = stirling_table(one, theta, most, most)
        root = np.exp(score)
        orders = np.arange(most + 1)
        terms = powers(root / typical_growth(one, most), most)
        sums = transform(table[:, 1:], terms)
        logs = np.log(sums) - root + orders[1:, None, None] * np.log(typical_growth(theta, most))
        by_score = transform(table[:, 1:] * orders, terms) / sums - root
        return logs, by_score, transform(table_by_theta[:, 1:], terms) / sums
