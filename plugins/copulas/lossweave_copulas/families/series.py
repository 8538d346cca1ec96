"""Truncated Taylor series, so that a formula in plain NumPy yields all its derivatives.

The recurrences are those of Griewank and Walther, Evaluating Derivatives, chapter 13.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from lossweave.extend import Array, LossweaveError


class Series(NDArrayOperatorsMixin):
    """Stands in for an array. `terms` is (order + 1, ...), the coefficients of the powers."""

    def __init__(self, terms: Array) -> None:
        self.terms = terms

    @classmethod
    def falling_from(cls, point: Array, order: int) -> Series:
        """point * (1 - h). A generator's coefficients in this h are probabilities."""
        terms = np.zeros((max(order, 1) + 1, *point.shape))
        terms[0], terms[1] = point, -point
        return cls(terms)

    def __array_function__(self, function: Any, *_: Any) -> Any:
        raise _unsupported(function.__name__)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Series:
        name = ufunc.__name__
        if name not in _RULES or method != "__call__" or options.keys() - {"out"}:
            raise _unsupported(name)
        if name == "power" and not isinstance(inputs[1], Series):
            return Series(_power(self.terms, np.asarray(inputs[1])))
        operands = [
            each.terms if isinstance(each, Series) else self._constant(each) for each in inputs
        ]
        return Series(_RULES[name](*np.broadcast_arrays(*operands)))

    def _constant(self, value: Array) -> Array:
        terms = np.zeros(
            (len(self.terms), *np.broadcast_shapes(self.terms.shape[1:], np.shape(value)))
        )
        terms[0] = value
        return terms


def _unsupported(name: str) -> LossweaveError:
    return LossweaveError(
        f"A generator is differentiated automatically, and cannot use {name}. "
        f"Write it with NumPy's {', '.join(_RULES)}."
    )


def _convolve(left: Array, right: Array) -> Array:
    return np.asarray(np.einsum("k...,k...->...", left, right[::-1]))


def _counts(terms: Array) -> Array:
    return np.arange(len(terms), dtype=float).reshape((-1,) + (1,) * (terms.ndim - 1))


def _multiply(a: Array, b: Array) -> Array:
    return np.stack([_convolve(a[: k + 1], b[: k + 1]) for k in range(len(a))])


def _divide(a: Array, b: Array) -> Array:
    out = np.empty(a.shape)
    for k in range(len(a)):
        out[k] = (a[k] - _convolve(out[:k], b[1 : k + 1])) / b[0]
    return out


def _exp(a: Array, first: Callable[[Array], Array] = np.exp) -> Array:
    out, slopes = np.empty(a.shape), _counts(a) * a
    out[0] = np.exp(a[0])
    for k in range(1, len(a)):
        out[k] = _convolve(slopes[1 : k + 1], out[:k]) / k
    out[0] = first(a[0])
    return out


def log_series(a: Array, shift: float = 0.0) -> Array:
    """The coefficients of log(shift + a), for a shift of 0 or 1."""
    shifted = a.copy()
    shifted[0] += shift
    out = _divide(_counts(a) * a, shifted) / np.maximum(_counts(a), 1)
    out[0] = np.log1p(a[0]) if shift else np.log(a[0])
    return out


def _power(a: Array, exponent: Array) -> Array:
    out, counts = np.empty((len(a), *np.broadcast_shapes(a.shape[1:], exponent.shape))), _counts(a)
    out[0] = a[0] ** exponent
    for k in range(1, len(a)):
        weights = (exponent + 1) * counts[1 : k + 1] - k
        out[k] = _convolve(weights * a[1 : k + 1], out[:k]) / (k * a[0])
    return out


_RULES: dict[str, Callable[..., Array]] = {
    "add": np.add,
    "subtract": np.subtract,
    "negative": np.negative,
    "multiply": _multiply,
    "divide": _divide,
    "square": lambda a: _multiply(a, a),
    "sqrt": lambda a: _power(a, np.array(0.5)),
    "power": lambda a, b: _exp(_multiply(b, log_series(a))),
    "exp": _exp,
    "expm1": lambda a: _exp(a, np.expm1),
    "log": log_series,
    "log1p": lambda a: log_series(a, 1.0),
}
