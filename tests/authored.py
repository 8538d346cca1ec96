"""Plugins written as a third party would, with nothing optional."""

import attrs
import numpy as np

from lossweave_copulas import Archimedean


@attrs.frozen
class Joe(Archimedean):
    bounds, start, independence = (1.0, np.inf), 1.5, 1.0

    def generator(self, t, theta):
        return 1 - (1 - np.exp(-t)) ** (1 / theta)

    def inverse(self, u, theta):
        return -np.log(1 - (1 - u) ** theta)


def from_generator(family):
    """A built-in Archimedean family stripped of its closed forms."""
    kept = {name: getattr(family, name) for name in ("bounds", "start", "generator", "inverse")}
    return type(f"Bare{family.__name__}", (Archimedean,), kept)()
