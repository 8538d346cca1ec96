"""Randomised quasi-Monte Carlo sampling."""

import attrs
import numpy as np
from numpy.random import Generator

from lossweave.extend import Array
from lossweave_aggregators.variance_reduction import VarianceReduction

_BITS = 30


@attrs.frozen
class Sobol(VarianceReduction):
    """Draws from scrambled Sobol points, which cover the uniforms more evenly than random ones.

    Each chunk of draws is scrambled afresh. It does nothing for the error from a limited number of
    scenarios.

    Args:
        simulator: Whose scenarios to use, or its name. By default the bootstrap, or for a Bayesian
            fit the posterior predictive.

    Examples:
        >>> import lossweave as lw
        >>> fit = lw.Model("cross_classified").fit(lw.datasets.load("shi_frees_auto"))
        >>> total = fit.simulate(1024, simulator="sobol(monte_carlo)").total
        >>> round(float(total.mean() / fit.reserves.sum()), 3)
        1.0
    """

    capabilities = attrs.evolve(VarianceReduction.capabilities, dependent_draws=None)

    def uniforms(self, n: int, dimension: int, rng: Generator) -> Array:
        from scipy.stats import qmc

        # Sobol's construction is tabulated for some 21,000 dimensions. Any more are left to chance.
        covered = min(dimension, qmc.Sobol.MAXDIM)
        points = qmc.Sobol(covered, bits=_BITS, rng=rng).random_base2((n - 1).bit_length())[:n]
        # Scenarios repeat in a cycle, which must not fall into step with that of the points.
        centred = rng.permutation(points) + 0.5 ** (_BITS + 1)
        return np.hstack([centred, rng.random((n, dimension - covered))])
