"""A change of coordinates that takes the skew out of a target, one coordinate at a time.

The logarithm of a parameter that may be near zero has one long side and one steep one, and no
single step size suits both. Here x = centre + scale * (z + lean * (sqrt(1 + z^2) - 1)), which is
straight far out on either side. The map is exact, Jacobian included, however well it fits.
"""

import numpy as np

from lossweave._base.arrays import Array, Index
from lossweave._base.numerics.optimiser import Objective

_REACH = 1.645  # The normal score of the 95th percentile.
_LEAST = 0.25
_MOST = 0.7


class SkewCorrection:
    """A target in coordinates y = centre + scale * z, fitted to some of its draws."""

    def __init__(self, target: Objective, draws: Array) -> None:
        low, centre, high = np.quantile(draws, [0.05, 0.5, 0.95], axis=0)
        scale = (high - low) / (2 * _REACH)
        lean = (high + low - 2 * centre) / (2 * scale * (np.hypot(1, _REACH) - 1))
        self.target = target
        self.columns = np.flatnonzero(np.abs(lean) > _LEAST)
        self._centre = centre[self.columns]
        self._scale = scale[self.columns]
        self._lean = np.clip(lean[self.columns], -_MOST, _MOST)

    def from_target(self, x: Array) -> Array:
        """The new coordinates of some of the target's points."""
        y = x.copy()
        lean = self._lean
        shifted = (x[:, self.columns] - self._centre) / self._scale + lean
        z = (shifted - lean * np.sqrt(shifted**2 + 1 - lean**2)) / (1 - lean**2)
        y[:, self.columns] = self._centre + self._scale * z
        return y

    def to_target(self, y: Array) -> tuple[Array, Array, Array]:
        """The target's own coordinates, and the map's first and second derivatives."""
        x = y.copy()
        z = (y[:, self.columns] - self._centre) / self._scale
        root = np.hypot(1, z)
        x[:, self.columns] += self._scale * self._lean * (root - 1)
        return x, 1 + self._lean * z / root, self._lean / (self._scale * root**3)

    def __call__(self, y: Array, problems: Index) -> tuple[Array, Array]:
        x, slope, bend = self.to_target(y)
        value, gradient = self.target(x, problems)
        gradient[:, self.columns] = gradient[:, self.columns] * slope + bend / slope
        return value + np.log(slope).sum(axis=1), gradient
