"""Archimedean families whose nesting is a power, which have exact gradients at any depth."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from lossweave.extend import Array


class PowerForm(ABC):
    """An Archimedean family written in x = exp(theta * score), for a score of the uniform alone.

    Passing from one theta to another is then a power of x, whose derivatives of every order are
    known. The inverse generator t must be of one of two kinds, with c any function of theta:

    | `discrete` | t | Family and score |
    |---|---|---|
    | False | x - c | Clayton, -log(u); Gumbel, log(-log(u)) |
    | True | c - log(1 - x) | Frank, -u; Joe, log(1 - u) |

    Theta is (batch, 1). The other arguments and the results are (batch, n), though results need
    only broadcast to their shape. A formula may overflow: the copula's `log_` methods then take
    over.

    Attributes:
        discrete: Whether it is of the second kind, whose frailties are whole numbers.
    """

    discrete: ClassVar[bool] = False

    @abstractmethod
    def score(self, log_u: Array) -> tuple[Array, Array, Array | float, Array | float]:
        """The score, its derivative by log u, log |d score / du|, and its derivative by log u."""

    @abstractmethod
    def inverse(self, score: Array, theta: Array) -> tuple[Array, Array, Array, Array, Array]:
        """The inverse generator as a function of the score.

        Returns:
            t, its derivatives by the score and by theta, and the derivatives of log(dt / d score)
                by the score and by theta.
        """

    @abstractmethod
    def generator(self, t: Array, theta: Array) -> Array:
        """The score at which `inverse` gives t."""

    @abstractmethod
    def log_derivatives(
        self, score: Array, theta: Array, most: int
    ) -> tuple[Array, Array | float, Array]:
        """The logs of (theta x)^k |d^k u / dx^k|, for each order k from 1 to `most`.

        Returns:
            The logs, and their derivatives by the score and by theta, each (most, batch, n).
        """


def typical_growth(theta: Array, most: int) -> Array:
    """Roughly the factor by which derivatives grow with each order, up to the greatest.

    Dividing the k-th by its k-th power keeps hundreds of orders within floating point.
    """
    return np.asarray(1 + theta * most / math.e)


def stirling_table(outer: Array, inner: Array, order: int, most: int) -> tuple[Array, Array, Array]:
    """Faa di Bruno's coefficients for the power outer / inner, with their derivatives.

    They are generalised Stirling numbers, and none is negative while inner >= outer:
    T(k + 1, m) = T(k, m - 1) + (k inner - m outer) T(k, m). Each is scaled by
    growth(outer)^m / growth(inner)^k, with the `typical_growth` for `most` held constant.

    Returns:
        T and its derivatives by `outer` and by `inner`, each (batch, k, m) from 0 to `order`.
    """
    outer, inner = outer[:, 0], inner[:, 0]
    k = np.arange(order + 1.0)[:, None, None]
    m = np.arange(order + 1.0)[:, None]
    growth = typical_growth(inner, most)
    step = typical_growth(outer, most) / growth
    stay = (k * (inner - outer) + (k - m) * outer) / growth
    stay_by_outer = -m / growth
    both = np.zeros((order + 1, 2, order + 1, len(inner)))
    both[0, 0, 0] = 1
    for row in range(order):
        before, after = both[row, :, : row + 1], both[row + 1]
        np.multiply(step, before, out=after[:, 1 : row + 2])
        after[:, : row + 1] += stay[row, : row + 1] * before
        after[1, : row + 1] += stay_by_outer[: row + 1] * before[0]
    table, by_outer = np.ascontiguousarray(both.transpose(1, 3, 0, 2))
    # T(k, m) is homogeneous of degree k - m, so Euler's theorem gives the other derivative.
    by_inner = ((k - m)[..., 0] * table - outer[:, None, None] * by_outer) / inner[:, None, None]
    return table, by_outer, by_inner


def powers(base: Array, most: int) -> Array:
    """base^k for k from 0 to `most`, along a new first axis."""
    result = np.empty((most + 1, *base.shape))
    result[0] = 1
    for k in range(most):
        np.multiply(result[k], base, out=result[k + 1])
    return result


def transform(matrices: Array, vectors: Array) -> Array:
    """Each row's matrix (batch, i, j) times its vectors (j, batch, n), as (i, batch, n)."""
    result = np.empty((matrices.shape[1], len(matrices), vectors.shape[2]))
    np.matmul(matrices, vectors.swapaxes(0, 1), out=result.swapaxes(0, 1))
    return result
