import attrs
import numpy as np

from lossweave.extend import Array
from lossweave_copulas import Archimedean


@attrs.frozen
class Joe(Archimedean):
    """Strong dependence in the upper tail, and almost none in the lower."""

    bounds = (1.0, np.inf)
    start = 1.5
    independence = 1.0

    def generator(self, t: Array, theta: Array) -> Array:
        return 1 - (1 - np.exp(-t)) ** (1 / theta)

    def inverse(self, u: Array, theta: Array) -> Array:
        return -np.log(1 - (1 - u) ** theta)
