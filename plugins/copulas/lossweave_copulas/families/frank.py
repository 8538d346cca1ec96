"""The Frank copula."""

from collections.abc import Sequence
from typing import Any, ClassVar

import attrs
import numpy as np
from scipy import special

from lossweave import Copula
from lossweave.extend import Array, Derivatives, Index, Interval, Mask, Parameter, Params, inside
from lossweave_copulas.closed_forms import closed_form
from lossweave_copulas.families.archimedean.archimedean import Archimedean
from lossweave_copulas.families.archimedean.bell import log_bell_of_series, log_surjections
from lossweave_copulas.families.archimedean.power_form import PowerForm
from lossweave_copulas.families.archimedean.taylor_series import log_series
from lossweave_copulas.families.log_arithmetic import (
    log1mexp,
    log_chance,
    log_expm1,
    log_gamma_variates,
    log_hazard,
    log_sum,
    softplus,
)

_UNDERFLOW = 600.0
_LOG_LEADING = 100.0


@attrs.frozen
class Frank(Archimedean):
    """Symmetric dependence with none in the tails. For two lines it may be negative.

    generator(t) = -log(1 - w) / theta, where w = (1 - exp(-theta)) exp(-t).

    Args:
        rotation: 180 reverses every uniform, 90 the first of two, and 270 the second of two.
    """

    bounds: ClassVar[tuple[float, float]] = (0.0, np.inf)
    start: ClassVar[float] = 1.5
    independence: ClassVar[float | None] = 0.0
    discrete: ClassVar[bool] = True

    def generator(self, t: Any, theta: Array) -> Any:
        return -np.log1p(np.expm1(-theta) * np.exp(-t)) / theta

    def inverse(self, u: Any, theta: Array) -> Any:
        return -np.log(np.expm1(-theta * u) / np.expm1(-theta))

    def parameters(self, names: Sequence[str]) -> Sequence[Parameter]:
        if len(names) > 2 or self.bounds != Frank.bounds:
            return super().parameters(names)
        return [Parameter("theta", self.start, Interval(), independence=0.0)]

    def rotations(self) -> Sequence[Copula]:
        return [self]

    def _orient(self, params: Params) -> tuple[Array, Mask, Mask]:
        """A negative theta is the positive one with the first uniform reversed."""
        theta, first, others = super()._orient(params)
        return np.maximum(np.abs(theta), 1e-10), first ^ (theta < 0), others

    def differentiate(self, params: Params, uniforms: Array, present: Mask) -> Derivatives:
        derivatives = super().differentiate(params, uniforms, present)
        signs = 1 - 2 * (params["theta"] < 0)
        by_params = {name: signs * slope for name, slope in derivatives.by_params.items()}
        return derivatives._replace(by_params=by_params)

    @closed_form
    def _plain_derivatives(self, log_u: Array, theta: Array, present: Mask) -> Derivatives | None:
        """For pairs: theta (1 - exp(-theta)) exp(-theta (u + v)) / base^2, in closed form."""
        if present.shape[1] != 2 or not theta.max(initial=0) < _UNDERFLOW:
            return None
        u = np.exp(log_u)
        ones = np.ones(2)
        joined = present[:, 0] & present[:, 1]
        scaled = -theta[..., None] * u
        top = -np.expm1(-theta)
        falls = np.exp(scaled)
        cross = -falls * np.expm1(scaled[..., ::-1])
        base = cross[..., 0] - falls[..., 1] * np.expm1(theta * np.expm1(log_u[..., 1]))
        logpdf = np.log(theta * top) + scaled @ ones - 2 * np.log(base)
        by_log_u = scaled * (1 - 2 * cross / base[..., None]) * joined[:, None]
        by_base = np.exp(-theta) - (u * cross) @ ones
        by_theta = 1 / theta + np.exp(-theta) / top - u @ ones - 2 * by_base / base
        return Derivatives(logpdf * joined, by_log_u, {"theta": (by_theta @ joined)[:, None]})

    @closed_form
    def power_form(self) -> PowerForm | None:
        return _FrankPowers()

    @closed_form
    def log_generator(self, log_t: Array, theta: Array) -> Array:
        log_w, log_rest = _log_w_and_rest(log_t, theta)
        # Near u = 1 the digits are in 1 - u = log(1 + (e^theta - 1)(1 - e^-t)) / theta.
        short = softplus(log_expm1(theta) + log_chance(log_t)) / theta
        with np.errstate(all="ignore"):
            far = np.where(log_w < -1, log_hazard(log_w), np.log(-log_rest)) - np.log(theta)
            return np.where(short < 0.5, np.log1p(-short), far)

    @closed_form
    def log_inverse(self, log_u: Array, theta: Array) -> Array:
        # Of exp(-t) and 1 - exp(-t), the smaller one has the digits.
        log_top = log1mexp(-theta)
        scaled = theta * np.exp(log_u)
        log_share = log_chance(np.log(theta) + log_u) - log_top
        log_rest = log1mexp(theta * np.expm1(log_u)) - scaled - log_top
        with np.errstate(all="ignore"):
            from_rest = log_hazard(np.minimum(log_rest, 0))
            return np.where(log_share < -0.7, np.log(-log_share), from_rest)

    @closed_form
    def log_slope(self, log_u: Array, theta: Array) -> Array:
        return np.log(theta) - log_expm1(theta * np.exp(log_u))

    @closed_form
    def log_derivatives(self, log_t: Array, theta: Array, orders: Index) -> Array:
        """Polylogarithms, as sums of (j - 1)! S(k, j) (w / (1 - w))^j over j, divided by theta."""
        most = max(int(orders.max()), 1)
        log_w, log_rest = _log_w_and_rest(log_t, theta)
        powers = np.arange(1, most + 1)
        weights = log_surjections(most)[orders, 1:] - np.log(powers)
        terms = weights + (log_w - log_rest)[..., None, None] * powers
        logs = log_sum(terms) - np.log(theta)[..., None]
        if orders.all():
            return logs
        return np.where(orders == 0, self.log_generator(log_t, theta)[..., None], logs)

    @closed_form
    def log_bell(self, log_t: Array, outer: Array, inner: Array, orders: Index) -> Array:
        """h(t) = t - log G(w) + constant, with G(w) = (1 - (1 - w)^a) / (a w), a = outer / inner.

        The series of log G in w has positive terms, and Stirling numbers carry it over to t.
        """
        most = max(int(orders.max()), 1)
        log_w, log_rest = _log_w_and_rest(log_t, inner)
        counts = np.arange(1, most + 1)
        with np.errstate(all="ignore"):
            logs = _log_sibuya_terms(np.exp(log_w), log_rest, outer / inner, most)
        logs += (log_w - log_rest)[..., None] * counts
        slopes = log_sum(logs[..., None, :] + log_surjections(most)[1:, 1:])
        slopes[..., 0] = softplus(slopes[..., 0])
        return log_bell_of_series(slopes - special.gammaln(counts + 1), orders)

    @closed_form
    def log_jump(self, log_t: Array, outer: Array, inner: Array, rng: np.random.Generator) -> Array:
        """One plus a negative binomial. Past 1e15, Poisson noise is normal to double precision."""
        log_w, log_rest = _log_w_and_rest(log_t, inner)
        log_mean = log_gamma_variates(1 - outer / inner, log_t.shape, rng) + log_w - log_rest
        counted = np.log1p(rng.poisson(np.exp(np.fmin(log_mean, 35))))
        vast = log_mean + rng.standard_normal(log_t.shape) * np.exp(-np.fmax(log_mean, 35) / 2)
        return np.where(log_mean > 35, vast, counted)

    @closed_form
    def log_frailty(self, theta: Array, size: tuple[int, ...], rng: np.random.Generator) -> Array:
        """A logarithmic variate, as a geometric one with a random parameter."""
        log_exponential = np.log(rng.standard_exponential(size))
        log_wait = log_exponential - log_hazard(-theta * inside(rng.random(size)))
        log_count = np.log1p(np.floor(np.exp(np.minimum(log_wait, 36))))
        return np.where(log_wait > 36, log_wait, log_count)

    @closed_form
    def pair_cdf(self, value: Array, given: Array, theta: Array) -> Array:
        against = np.expm1(theta * (value - 1)) / np.expm1(-theta * value)
        return 1 / (1 + against * np.exp(np.minimum(theta * (given - value), 600)))

    @closed_form
    def pair_quantile(self, level: Array, given: Array, theta: Array) -> Array:
        log_below = softplus(np.log((1 - level) / level) + theta * (1 - given))
        return softplus(log_expm1(theta) - log_below) / theta

    @closed_form
    def tails(self, theta: Array) -> tuple[Array, Array]:
        return np.zeros_like(theta), np.zeros_like(theta)


class _FrankPowers(PowerForm):
    """t = log(1 - exp(-theta)) - log(1 - x), with x = exp(-theta u)."""

    discrete = True

    def score(self, log_u: Array) -> tuple[Array, Array, float, float]:
        score = -np.exp(log_u)
        return score, score, 0.0, 0.0

    def inverse(self, score: Array, theta: Array) -> tuple[Array, Array, Array, Array, Array]:
        odds = 1 / np.expm1(-theta * score)
        t = np.log1p(-odds * np.expm1(-theta * (1 + score)))
        t_by_theta = 1 / np.expm1(theta) + score * odds
        return t, theta * odds, t_by_theta, theta * (1 + odds), 1 / theta + score * (1 + odds)

    def generator(self, t: Array, theta: Array) -> Array:
        top = -np.expm1(-theta)
        odds = top * np.exp(-t) / (np.exp(-theta) - top * np.expm1(-t))
        return np.asarray(-np.log1p(odds) / theta)

    def log_derivatives(self, score: Array, theta: Array, most: int) -> tuple[Array, float, Array]:
        """theta^(k - 1) (k - 1)!."""
        below = np.arange(most)[:, None, None]
        return below * np.log(theta) + special.gammaln(below + 1), 0.0, below / theta


def _log_w_and_rest(log_t: Array, theta: Array) -> tuple[Array, Array]:
    """log w and log(1 - w), each with full precision."""
    offset = log_hazard(-theta)
    log_distance = offset + softplus(log_t - offset)
    return -np.exp(np.minimum(log_distance, 700)), log_chance(log_distance)


def _log_sibuya_terms(w: Array, log_rest: Array, a: Array, order: int) -> Array:
    """Logs of the coefficients of log G(w + (1 - w) x) in x from the first, (batch, groups, order).

    Those of G / (1 - w)^a satisfy w c[k] + (1 - w) c[k - 1] = (1 - a)_(k - 1) / k!, which is stable
    upwards where w > 1/2, and otherwise downwards from a hypergeometric value.
    """
    rest = np.exp(log_rest)
    counts = np.arange(1, order + 1)[:, None, None]
    sides = np.cumprod((counts - a) / (counts + 1), axis=0)
    up, down = np.empty((2, order + 1, *w.shape))
    # c[0] grows as (1 - w)^-a, and would overflow. Once it dwarfs the rest, the coefficients of the
    # logarithm are c[k] / c[0], so it is capped here and the excess is divided out at the end.
    log_excess = np.maximum(-a * log_rest - _LOG_LEADING, 0)
    up[0] = np.expm1(np.minimum(-a * log_rest, _LOG_LEADING)) / (a * w)
    # Two forms of a w^2 c[1]. The first keeps its digits as a nears 1, and the second as a nears 0.
    near_one = -np.expm1((1 - a) * log_rest) - (1 - a) * w
    near_zero = a * w + np.exp((1 - a) * log_rest) * np.expm1(a * log_rest)
    up[1] = np.where(a > 0.5, near_one, near_zero) / (a * w**2)
    for k in range(1, order):
        up[k + 1] = (sides[k - 1] - rest * up[k]) / w
    down[order] = sides[-1] * special.hyp2f1(1 + a, 1, 2 + order, np.minimum(w, 0.5))
    for k in reversed(range(order)):
        down[k] = ((sides[k - 1] if k else 1) - w * down[k + 1]) / rest
    terms = log_series(np.where(w > 0.5, up, down))[1:]
    return np.moveaxis(np.log(np.maximum(terms, 0)) - log_excess, 0, -1)
