"""BB6, BB7 and BB8 on the log scale.

pyvinecopulib forms 1 - (1 - u)^theta, which rounds to 1 in the upper tail. Its densities there are
NaN or zero, from u = 0.998 if theta is 6, and that is the tail on which capital depends.

All three are C(u, v) = (1 - (1 - exp(-z))^(1 / theta)) / scale. Here z joins the hazards x and y of
the two uniforms, where x = -log(1 - (1 - scale u)^theta). The densities follow by the chain rule.
"""

from abc import abstractmethod

import numpy as np

from lossweave.extend import Array
from lossweave_copulas.families.bicop.formulas import Formulas
from lossweave_copulas.families.log_arithmetic import log1mexp, log_expm1, softplus


class JoeTransform(Formulas):
    """A family of that form, with parameters theta and delta."""

    def scale(self, delta: Array) -> Array:
        """What the uniforms are multiplied by."""
        return np.ones_like(delta)

    @abstractmethod
    def join(self, x: Array, y: Array, theta: Array, delta: Array) -> Array:
        """The joint hazard z."""

    @abstractmethod
    def log_slope(self, x: Array, z: Array, delta: Array) -> Array:
        """log dz/dx."""

    @abstractmethod
    def curvature(self, z: Array, delta: Array) -> Array:
        """Minus the mixed second derivative of z, over the product of its first derivatives."""

    def _hazards(
        self, values: list[Array], first: Array, second: Array
    ) -> tuple[Array, Array, Array]:
        theta, delta = values
        x, y = (-log1mexp(theta * np.log1p(-self.scale(delta) * u)) for u in (first, second))
        return x, y, self.join(x, y, theta, delta)

    def _log_conditional(self, values: list[Array], x: Array, z: Array) -> Array:
        """The log of C's derivative by the uniform whose hazard is x."""
        theta, delta = values
        log_ratio = log1mexp(-x) - log1mexp(-z)
        return np.asarray(self.log_slope(x, z, delta) + x - z + (1 - 1 / theta) * log_ratio)

    def logpdf(self, values: list[Array], first: Array, second: Array) -> Array:
        theta, delta = values
        x, y, z = self._hazards(values, first, second)
        conditionals = self._log_conditional(values, x, z) + self._log_conditional(values, y, z)
        power = 1 - 1 / theta
        factor = theta * self.scale(delta) * (1 + self.curvature(z, delta) + power / np.expm1(z))
        return np.asarray(conditionals + z + power * log1mexp(-z) + np.log(factor))

    def cdf(self, values: list[Array], first: Array, second: Array) -> Array:
        theta, delta = values
        _, _, z = self._hazards(values, first, second)
        return np.asarray(-np.expm1(log1mexp(-z) / theta) / self.scale(delta))

    def conditional_cdf(
        self, values: list[Array], value: Array, given: Array, given_first: bool
    ) -> Array:
        x, _, z = self._hazards(values, given, value)
        return np.exp(np.minimum(self._log_conditional(values, x, z), 0))


class BB6(JoeTransform):
    """z = (x^delta + y^delta)^(1 / delta)."""

    def join(self, x: Array, y: Array, theta: Array, delta: Array) -> Array:
        return np.exp(np.logaddexp(delta * np.log(x), delta * np.log(y)) / delta)

    def log_slope(self, x: Array, z: Array, delta: Array) -> Array:
        return (delta - 1) * np.log(x / z)

    def curvature(self, z: Array, delta: Array) -> Array:
        return (delta - 1) / z


class BB7(JoeTransform):
    """z = log(exp(delta x) + exp(delta y) - 1) / delta."""

    def join(self, x: Array, y: Array, theta: Array, delta: Array) -> Array:
        return softplus(np.logaddexp(log_expm1(delta * x), log_expm1(delta * y))) / delta

    def log_slope(self, x: Array, z: Array, delta: Array) -> Array:
        return delta * (x - z)

    def curvature(self, z: Array, delta: Array) -> Array:
        return delta


class BB8(JoeTransform):
    """z = x + y + log(1 - (1 - delta)^theta), and the scale is delta."""

    def scale(self, delta: Array) -> Array:
        return delta

    def join(self, x: Array, y: Array, theta: Array, delta: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.asarray(x + y + log1mexp(theta * np.log1p(-delta)))

    def log_slope(self, x: Array, z: Array, delta: Array) -> Array:
        return np.zeros_like(z)

    def curvature(self, z: Array, delta: Array) -> Array:
        return np.zeros_like(z)
