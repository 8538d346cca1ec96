"""What makes an Archimedean family: its generator, and all that follows from that alone."""

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator
from scipy import special

from lossweave.extend import Array, Index
from lossweave_copulas.families.archimedean.bell import log_bell_of_series
from lossweave_copulas.families.archimedean.power_form import PowerForm
from lossweave_copulas.families.archimedean.taylor_series import expand
from lossweave_copulas.families.multivariate import Multivariate


class ArchimedeanFamily(Multivariate):
    """The methods that an `Archimedean` subclass writes, which know nothing of rotation.

    Plain and nested copulas are both built from them. `Archimedean` documents the attributes, and
    the arguments that the methods share.
    """

    __slots__ = ()
    bounds: ClassVar[tuple[float, float]]
    start: ClassVar[float]
    independence: ClassVar[float | None]
    discrete: ClassVar[bool]

    @abstractmethod
    def generator(self, t: Any, theta: Array) -> Any:
        """The function that falls from 1 at t = 0 to 0 at infinity, for t of any shape.

        t may be a Taylor series that stands in for an array, so use only arithmetic, powers, and
        NumPy's sqrt, exp, expm1, log and log1p.
        """

    @abstractmethod
    def inverse(self, u: Any, theta: Array) -> Any:
        """The t at which the generator is u, for u of any shape, or a series as in `generator`."""

    def log_generator(self, log_t: Array, theta: Array) -> Array:
        """The generator on the log scale: log u, for log t of any shape."""
        with np.errstate(all="ignore"):
            return expand(self.generator, log_t, theta, 0).log_value()

    def log_inverse(self, log_u: Array, theta: Array) -> Array:
        """The inverse on the log scale: log t, for log u of any shape."""
        with np.errstate(all="ignore"):
            return expand(self.inverse, log_u, theta, 0).log_value()

    def log_slope(self, log_u: Array, theta: Array) -> Array:
        """The log of the inverse's absolute derivative, log |dt / du|, for log u of any shape."""
        with np.errstate(all="ignore"):
            return np.asarray(np.log(expand(self.inverse, log_u, theta, 1).terms[1]) - log_u)

    def log_derivatives(self, log_t: Array, theta: Array, orders: Index) -> Array:
        """Logs of the generator's absolute derivatives by t, (batch, groups, k)."""
        with np.errstate(all="ignore"):
            terms = expand(self.generator, log_t, theta, int(orders.max())).terms
            logs = np.log(np.take_along_axis(np.moveaxis(terms, 0, -1), orders[None], axis=-1))
        log_factorials = special.gammaln(orders + 1)
        return np.asarray(logs.astype(float) + log_factorials - orders * log_t[..., None])

    def log_frailty(self, theta: Array, size: tuple[int, ...], rng: Generator) -> Array | None:
        """Optional, for speed: logs of variates whose Laplace transform is the generator.

        Returns:
            The logs, in the shape `size`, which is (batch, groups). None has the uniforms drawn by
                numerical inversion.
        """
        return None

    def log_nesting(self, log_t: Array, outer: Array, inner: Array) -> Array:
        """log h(t), where h is the outer theta's inverse of the inner theta's generator."""
        return self.log_inverse(self.log_generator(log_t, inner), outer)

    @np.errstate(all="ignore")
    def _nesting_series(self, log_t: Array, outer: Array, inner: Array, order: int) -> Array:
        """|h^(j)(t)| t^j / j! for j from 1, along the last axis. Negative if h is not Bernstein."""
        series = self.inverse(expand(self.generator, log_t, inner, max(order, 1)), outer)
        return np.asarray(-np.moveaxis(series.terms[1:], 0, -1).astype(float))

    def log_bell(self, log_t: Array, outer: Array, inner: Array, orders: Index) -> Array:
        """Logs of the Bell polynomials B(k, m) of the absolute derivatives of `log_nesting`'s h.

        They are (batch, groups, k, m), where m runs from 0 to the greatest order.
        """
        with np.errstate(all="ignore"):
            terms = self._nesting_series(log_t, outer, inner, int(orders.max()))
            powers = np.arange(1, terms.shape[2] + 1)
            logs = np.log(np.maximum(terms, 0)) - log_t[..., None] * powers
        return log_bell_of_series(logs, orders)

    def log_jump(self, log_t: Array, outer: Array, inner: Array, rng: Generator) -> Array | None:
        """Optional, for fast nested sampling: logs of variates with transform h'(t + s) / h'(t).

        If the frailties are `discrete`, exp(-h) takes the place of h. None has the uniforms drawn
        by numerical inversion.
        """
        return None

    def power_form(self) -> PowerForm | None:
        """Optional, for speed: the family in a form that gives exact gradients, even when nested.

        None has the gradient by theta differenced.
        """
        return None

    def pair_cdf(self, value: Array, given: Array, theta: Array) -> Array:
        """`conditional_cdf` without rotation: P(U <= value | V = given)."""
        known = self.log_inverse(np.log(given), theta)
        both = np.logaddexp(known, self.log_inverse(np.log(value), theta))
        log_mass = self.log_derivatives(both, theta, np.array([[1]]))[..., 0]
        return np.exp(log_mass + self.log_slope(np.log(given), theta))

    def pair_quantile(self, level: Array, given: Array, theta: Array) -> Array | None:
        """Optional, for speed: `conditional_quantile` without rotation.

        It is the value at which `pair_cdf` is `level`. None has it solved for numerically.
        """
        return None

    def tails(self, theta: Array) -> tuple[Array, Array]:
        """The lower and the upper tail dependence without rotation, each (batch, 1).

        By default they are taken from near the limits.
        """
        edges = np.array([-25.0, -1e-6])
        diagonal = self.log_generator(np.log(2) + self.log_inverse(edges, theta), theta)
        return np.exp(diagonal[:, :1] - edges[0]), 2 - diagonal[:, 1:] / edges[1]
