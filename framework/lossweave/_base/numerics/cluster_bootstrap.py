"""Inference on a mean whose terms are independent only between clusters."""

from typing import NamedTuple

import numpy as np

from lossweave._base.arrays import Array, Index, chunks

_RESAMPLES = 3999


class ClusteredMean(NamedTuple):
    """A mean, its standard error, its 95% interval, and the p-value of its being zero."""

    mean: float
    error: float
    low: float
    high: float
    p_value: float


def clustered_mean(terms: Array, clusters: Index, least_error: float = 0.0) -> ClusteredMean:
    """The symmetric bootstrap-t, which resamples whole clusters.

    One cluster gives no interval, and two or three give an unbounded one.

    Args:
        terms: What to average.
        clusters: Each term's cluster, numbered from 0 without gaps.
        least_error: A floor on the standard error, for an error that the clusters share.
    """
    sums, sizes = np.bincount(clusters, terms).astype(float), np.bincount(clusters).astype(float)
    count = len(sums)
    if count < 2:
        return ClusteredMean(float(terms.mean()) if count else np.nan, *[np.nan] * 4)
    mean, error = map(float, _mean_and_error(sums, sizes))
    rng = np.random.default_rng(0)
    pivots = np.empty(_RESAMPLES)
    for part in chunks(_RESAMPLES, count):
        picked = rng.integers(count, size=(len(pivots[part]), count))
        means, errors = _mean_and_error(sums[picked], sizes[picked])
        pivots[part] = _studentised(means - mean, errors)
    error = float(np.fmax(error, least_error))
    reach = error * float(np.quantile(pivots, 0.95, method="higher"))
    as_far = np.count_nonzero(pivots >= _studentised(np.array(mean), np.array(error)))
    return ClusteredMean(mean, error, mean - reach, mean + reach, (as_far + 1) / (_RESAMPLES + 1))


def _mean_and_error(sums: Array, sizes: Array) -> tuple[Array, Array]:
    """From each cluster's sum and size, along the last axis."""
    count, total = sums.shape[-1], sizes.sum(axis=-1)
    mean = sums.sum(axis=-1) / total
    squares = ((sums - mean[..., None] * sizes) ** 2).sum(axis=-1)
    return mean, np.sqrt(squares * count / (count - 1)) / total


def _studentised(gaps: Array, errors: Array) -> Array:
    """|gap| / error, where what is left by rounding counts as zero."""
    gaps, errors = (np.where(np.abs(each) < 1e-12, 0, np.abs(each)) for each in (gaps, errors))
    return np.asarray(np.divide(gaps, errors, out=np.where(gaps > 0, np.inf, 0), where=errors > 0))
