"""Truncated Taylor series, so that a formula in plain NumPy yields all its derivatives.

The recurrences are those of Griewank and Walther, Evaluating Derivatives, chapter 13. Textbook
generators are full of 1 - x with x near 1, so a series also carries what rounding took from its
value. `1 - (1 - exp(-t))**a` then keeps its digits for every t, with no `expm1` from the author.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from lossweave.extend import Array, LossweaveError

_LONG_FROM = 10


class Series(NDArrayOperatorsMixin):
    """Stands in for an array.

    Attributes:
        terms: The coefficients of the powers, (order + 1, ...).
        rest: What must be added to `terms[0]` to give the value more exactly.
    """

    def __init__(self, terms: Array, rest: Array | float = 0.0) -> None:
        self.terms = terms
        self.rest = rest

    @classmethod
    def falling_from(cls, log_point: Array, order: int) -> Series:
        """point * (1 - h). A generator's coefficients in this h are probabilities."""
        kind = np.longdouble if order > _LONG_FROM else float
        point = _exp(cls(log_point.astype(kind)[None]))
        terms = np.zeros((order + 1, *log_point.shape), dtype=kind)
        terms[0] = point.terms[0]
        terms[1:2] = -point.terms[0]
        return cls(terms, point.rest)

    def log_value(self) -> Array:
        """The log of the value."""
        return np.asarray(_log(Series(self.terms[:1], self.rest)).terms[0], dtype=float)

    def __array_function__(self, function: Any, *_: Any) -> Any:
        raise _unsupported(function.__name__)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Series:
        name = ufunc.__name__
        if name not in _RULES or method != "__call__" or options.keys() - {"out"}:
            raise _unsupported(name)
        if name == "power" and not isinstance(inputs[1], Series):
            return _power(self, np.asarray(inputs[1]))
        return _RULES[name](*(x if isinstance(x, Series) else self.constant(x) for x in inputs))

    def constant(self, value: Array | float) -> Series:
        """A plain number as a series like this one."""
        terms = np.zeros_like(self.terms)
        terms[0] = value
        return Series(terms)


def expand(
    function: Callable[[Any, Array], Series], log_x: Array, theta: Array, order: int
) -> Series:
    """The series of a generator or its inverse, falling from x."""
    return function(Series.falling_from(log_x + np.zeros_like(theta), order), theta)


def _unsupported(name: str) -> LossweaveError:
    return LossweaveError(
        f"A generator is differentiated automatically, and cannot use {name}. "
        f"Write it with NumPy's {', '.join(_RULES)}."
    )


def _convolve(left: Array, right: Array) -> Array:
    return np.asarray(np.einsum("k...,k...->...", left, right[::-1]))


def _counts(terms: Array) -> Array:
    return np.arange(len(terms), dtype=float).reshape((-1,) + (1,) * (terms.ndim - 1))


def _valued(terms: Array, large: Array, small: Array | float) -> Series:
    """The series with these higher terms whose value is the exact sum of two numbers."""
    terms[0] = large + small
    taken = terms[0] - large
    return Series(terms, np.nan_to_num((large - (terms[0] - taken)) + (small - taken)))


def _add(a: Series, b: Series) -> Series:
    summed = _valued(a.terms + b.terms, a.terms[0], b.terms[0])
    return _valued(summed.terms, summed.terms[0].copy(), summed.rest + a.rest + b.rest)


def _multiply(a: Series, b: Series) -> Series:
    terms = np.stack([_convolve(a.terms[: k + 1], b.terms[: k + 1]) for k in range(len(a.terms))])
    return Series(terms, a.terms[0] * b.rest + b.terms[0] * a.rest)


def _quotient(a: Array, b: Array) -> Array:
    out = np.empty_like(a)
    for k in range(len(a)):
        out[k] = (a[k] - _convolve(out[:k], b[1 : k + 1])) / b[0]
    return out


def _divide(a: Series, b: Series) -> Series:
    return _near_one(_quotient(a.terms, b.terms), (a - b).terms[0] / b.terms[0])


def _near_one(terms: Array, excess: Array) -> Series:
    """A series whose value, where that is near 1, is taken from its excess over 1."""
    near = np.abs(excess) < 0.5
    return _valued(terms, np.where(near, 1.0, terms[0]), np.where(near, excess, 0.0))


def _exp(a: Series) -> Series:
    out = np.empty_like(a.terms)
    slopes = _counts(a.terms) * a.terms
    out[0] = np.exp(a.terms[0])
    for k in range(1, len(out)):
        out[k] = _convolve(slopes[1 : k + 1], out[:k]) / k
    return _near_one(out, np.expm1(a.terms[0]))


def log_series(a: Array) -> Array:
    """The coefficients of the logarithm of a series, but for the first."""
    return _quotient(_counts(a) * a, a) / np.maximum(_counts(a), 1)


def _log(a: Series) -> Series:
    out = log_series(a.terms)
    value = a.terms[0]
    out[0] = np.log(value) + a.rest / np.where(value == 0, 1, value)
    return Series(out)


def _power(base: Series, exponent: Array) -> Series:
    a = base.terms
    out = np.empty_like(base.terms)
    counts = _counts(base.terms)
    out[0] = a[0] ** exponent
    for k in range(1, len(a)):
        weights = (exponent + 1) * counts[1 : k + 1] - k
        out[k] = _convolve(weights * a[1 : k + 1], out[:k]) / (k * a[0])
    return _near_one(out, np.expm1(exponent * base.log_value()))


_RULES: dict[str, Callable[..., Series]] = {
    "add": _add,
    "subtract": lambda a, b: a + -b,
    "negative": lambda a: Series(-a.terms, -a.rest),
    "multiply": _multiply,
    "divide": _divide,
    "square": lambda a: a * a,
    "sqrt": lambda a: a**0.5,
    "power": lambda a, b: _exp(b * _log(a)),
    "exp": _exp,
    "expm1": lambda a: _exp(a) - 1,
    "log": _log,
    "log1p": lambda a: _log(a + 1),
}
