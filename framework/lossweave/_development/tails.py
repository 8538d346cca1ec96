"""Development past the last lag, from arrays: the tail's factor, and the timing of its payments."""

import numpy as np

from lossweave._base.arrays import Array, Index
from lossweave._base.errors import LossweaveError

# Factors closer to one than this have no usable logarithm. The chainladder package agrees.
_LEAST_EXCESS = 1e-5


def exponential_curve(factors: Array) -> tuple[float, float] | None:
    """Fit `f[k] = 1 + excess * decay ** k` by least squares on `log(f - 1)`.

    Here `k` counts lags from the last, so it is zero for the factor that leads into that lag.

    Returns:
        The excess and the decay, or None if the factors do not decay.
    """
    steps = np.flatnonzero(factors - 1 > _LEAST_EXCESS)
    if len(steps) < 2:
        return None
    slope, level = np.polyfit(steps + 1 - len(factors), np.log(factors[steps] - 1), 1)
    return (float(np.exp(level)), float(np.exp(slope))) if slope < -1e-3 else None


def tail_factor(factors: Array) -> float | None:
    """The product of all later factors on that curve. None if there is none, or it reaches ten."""
    curve = exponential_curve(factors)
    if curve is None:
        return None
    excess, decay = curve
    logarithm = np.log1p(excess * decay ** np.arange(1, 30_000)).sum()
    return float(np.exp(logarithm)) if logarithm < np.log(10) else None


def tail_shares(delays: Index, decay: float) -> Array:
    """The share of a geometric tail that is paid `k` lags into it, `(1 - decay) decay ** (k - 1)`.

    Args:
        delays: Values of `k`, in any shape. The first lag of the tail is 1, and those before it
            have no share.
        decay: The ratio of each lag's payments to those of the lag before, from 0 to below 1.

    Returns:
        The shares, in that shape. Over all lags they sum to one.

    Examples:
        >>> import lossweave as lw
        >>> lw.classical.tail_shares([0, 1, 2, 3], 0.5).tolist()
        [0.0, 0.5, 0.25, 0.125]
    """
    if not 0 <= decay < 1:
        raise LossweaveError(f"decay must be from 0 to below 1, not {decay!r}.")
    delays = np.asarray(delays)
    return np.where(delays > 0, (1 - decay) * decay ** np.maximum(delays - 1, 0), 0.0)
