"""The Clayton copula."""

from typing import Any, ClassVar

import attrs
import numpy as np

from lossweave.extend import Array, Derivatives, Index, Mask
from lossweave_copulas.closed_forms import closed_form
from lossweave_copulas.families.archimedean.archimedean import Archimedean
from lossweave_copulas.families.archimedean.bell import log_bell_of_power
from lossweave_copulas.families.archimedean.power_form import PowerForm
from lossweave_copulas.families.log_arithmetic import log_expm1, log_gamma_variates, softplus

_OVERFLOW = 600.0


@attrs.frozen
class Clayton(Archimedean):
    """Dependence in the lower tail: low payments come together.

    generator(t) = (1 + t)^(-1 / theta) with theta > 0, and tau = theta / (theta + 2).

    Args:
        rotation: 180 reverses every uniform, 90 the first of two, and 270 the second of two.
    """

    bounds: ClassVar[tuple[float, float]] = (0.0, np.inf)
    start: ClassVar[float] = 0.5
    independence: ClassVar[float | None] = 0.0

    def generator(self, t: Any, theta: Array) -> Any:
        return np.exp(-np.log1p(t) / theta)

    def inverse(self, u: Any, theta: Array) -> Any:
        return np.expm1(-theta * np.log(u))

    @closed_form
    def power_form(self) -> PowerForm | None:
        return _ClaytonPowers()

    @closed_form
    def log_generator(self, log_t: Array, theta: Array) -> Array:
        return -softplus(log_t) / theta

    @closed_form
    def log_inverse(self, log_u: Array, theta: Array) -> Array:
        return log_expm1(-theta * log_u)

    @closed_form
    def log_slope(self, log_u: Array, theta: Array) -> Array:
        return np.log(theta) - (1 + theta) * log_u

    @closed_form
    def log_derivatives(self, log_t: Array, theta: Array, orders: Index) -> Array:
        steps = np.log(1 / theta + np.arange(orders.max() + 1))
        rising = steps.cumsum(axis=1) - steps
        power = 1 / theta[..., None] + orders
        return np.asarray(rising[:, orders] - power * softplus(log_t)[..., None])

    @closed_form
    def log_bell(self, log_t: Array, outer: Array, inner: Array, orders: Index) -> Array:
        """h(t) = (1 + t)^(outer / inner) - 1."""
        return log_bell_of_power(softplus(log_t), outer / inner, orders)

    @closed_form
    def log_jump(self, log_t: Array, outer: Array, inner: Array, rng: np.random.Generator) -> Array:
        return log_gamma_variates(1 - outer / inner, log_t.shape, rng) - softplus(log_t)

    @closed_form
    def log_frailty(self, theta: Array, size: tuple[int, ...], rng: np.random.Generator) -> Array:
        return log_gamma_variates(1 / theta, size, rng)

    @closed_form
    def pair_cdf(self, value: Array, given: Array, theta: Array) -> Array:
        excess = theta * np.log(given) + log_expm1(-theta * np.log(value))
        return np.exp(-(1 + 1 / theta) * softplus(excess))

    @closed_form
    def pair_quantile(self, level: Array, given: Array, theta: Array) -> Array:
        log_t = log_expm1(-theta / (1 + theta) * np.log(level)) - theta * np.log(given)
        return np.exp(self.log_generator(log_t, theta))

    @closed_form
    def tails(self, theta: Array) -> tuple[Array, Array]:
        return 2 ** (-1 / theta), np.zeros_like(theta)

    @closed_form
    def _plain_derivatives(self, log_u: Array, theta: Array, present: Mask) -> Derivatives | None:
        logs = -log_u * present
        powers = theta[..., None] * logs
        if not powers.max(initial=0) < _OVERFLOW:
            return None
        counts = present.sum(axis=1)
        ones = np.ones(present.shape[1])
        inverses = np.expm1(powers)
        t = inverses @ ones
        total = logs @ ones
        power = 1 / theta + counts
        log_base = np.log1p(t)
        shares = (1 + inverses) / (1 + t)[..., None]
        below = np.arange(present.shape[1])
        within = below[:, None] < counts
        logpdf = np.log1p(theta * below) @ within + (1 + theta) * total - power * log_base
        by_theta = (below / (1 + theta * below)) @ within + total + log_base / theta**2
        by_theta -= power * ((shares * logs) @ ones)
        by_log_u = ((theta * power)[..., None] * shares - (1 + theta[..., None])) * present
        return Derivatives(logpdf, by_log_u, {"theta": by_theta.sum(axis=1, keepdims=True)})


class _ClaytonPowers(PowerForm):
    """t = x - 1, with x = u^-theta."""

    def score(self, log_u: Array) -> tuple[Array, Array, Array, float]:
        return -log_u, np.array(-1.0), -log_u, -1.0

    def inverse(self, score: Array, theta: Array) -> tuple[Array, Array, Array, Array, Array]:
        t = np.expm1(theta * score)
        x = 1 + t
        return t, theta * x, score * x, theta, 1 / theta + score

    def generator(self, t: Array, theta: Array) -> Array:
        return np.log1p(t) / theta

    def log_derivatives(self, score: Array, theta: Array, most: int) -> tuple[Array, float, Array]:
        """u (1 + theta) ... (1 + (k - 1) theta)."""
        below = np.arange(most)[:, None, None]
        logs = np.log1p(below * theta).cumsum(axis=0) - score
        return logs, -1.0, (below / (1 + below * theta)).cumsum(axis=0)
