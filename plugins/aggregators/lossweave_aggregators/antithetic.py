"""Antithetic sampling."""

import attrs
import numpy as np
from numpy.random import Generator

from lossweave.extend import Array
from lossweave_aggregators.variance_reduction import VarianceReduction


@attrs.frozen
class Antithetic(VarianceReduction):
    """Draws in pairs, from uniforms u and 1 - u, whose process errors largely cancel in the mean.

    It does little for far quantiles, and nothing for the error from a limited number of scenarios.

    Args:
        simulator: Whose scenarios to use, or its name. By default the bootstrap, or for a Bayesian
            fit the posterior predictive.

    Examples:
        >>> import lossweave as lw
        >>> fit = lw.Model("cross_classified").fit(lw.datasets.load("shi_frees_auto"))
        >>> total = fit.simulate(1000, simulator="antithetic(monte_carlo)").total
        >>> round(float(total.mean() / fit.reserves.sum()), 3)
        1.0
    """

    capabilities = attrs.evolve(VarianceReduction.capabilities, dependent_draws=2)

    def uniforms(self, n: int, dimension: int, rng: Generator) -> Array:
        half = rng.random(((n + 1) // 2, dimension))
        return np.stack([half, 1 - half], axis=1).reshape(2 * len(half), dimension)[:n]
