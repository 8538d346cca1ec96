"""Arithmetic on logarithms that neither overflows nor loses small terms."""

import numpy as np

from lossweave.extend import Array

_TINY = -37.0


def softplus(x: Array) -> Array:
    """log(1 + exp(x))."""
    return np.asarray(np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x))))


def log1mexp(x: Array) -> Array:
    """log(1 - exp(x)) for x <= 0."""
    with np.errstate(divide="ignore"):
        return np.where(x > -0.7, np.log(-np.expm1(x)), np.log1p(-np.exp(x)))


def log_expm1(x: Array) -> Array:
    """log(exp(x) - 1) for x >= 0."""
    with np.errstate(divide="ignore"):
        return x + np.log(-np.expm1(-x))


def log_hazard(log_p: Array) -> Array:
    """log(-log(1 - p))."""
    with np.errstate(divide="ignore"):
        return np.where(log_p < _TINY, log_p, np.log(-log1mexp(log_p)))


def log_chance(log_h: Array) -> Array:
    """log(1 - exp(-h)), the inverse of `log_hazard`."""
    return np.where(log_h < _TINY, log_h, log1mexp(-np.exp(np.minimum(log_h, 700))))


def log_sum(terms: Array) -> Array:
    """log(sum(exp(terms))) over the last axis. SciPy's is several times slower at this size."""
    top = np.maximum(terms.max(axis=-1, keepdims=True), -1e300)
    with np.errstate(divide="ignore"):
        return np.asarray(top[..., 0] + np.log(np.exp(terms - top) @ np.ones(terms.shape[-1])))


def log_gamma_variates(shape: Array, size: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Logs of gamma variates, exact even where a small shape would make them underflow."""
    with np.errstate(divide="ignore"):
        return np.log(rng.standard_gamma(shape + 1, size)) - rng.standard_exponential(size) / shape
