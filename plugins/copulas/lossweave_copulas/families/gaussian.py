"""The Gaussian copula."""

from collections.abc import Sequence

import attrs
import numpy as np
from numpy.random import Generator
from scipy import special

from lossweave import extend
from lossweave.extend import Array, Copula, Index, Parameter, Params
from lossweave_copulas.closed_forms import closed_form
from lossweave_copulas.families.elliptical.elliptical import (
    Elliptical,
    MatrixDerivatives,
    correlation,
)


@attrs.frozen
class Gaussian(Elliptical):
    """A correlation for each pair, and no dependence in the tails."""

    @property
    def uncorrelated(self) -> float:
        return 0.0

    def parameters(self, names: Sequence[str]) -> Sequence[Parameter]:
        return [attrs.evolve(rho, role="correlation") for rho in super().parameters(names)]

    def scores(self, params: Params, uniforms: Array) -> Array:
        return special.ndtri(uniforms)

    def levels(self, params: Params, scores: Array) -> Array:
        return special.ndtr(scores)

    def radial(self, params: Params, distance: Array, count: Index | int) -> tuple[Array, float]:
        return -0.5 * (distance + count * np.log(2 * np.pi)), 1.0

    @closed_form
    def _without_gaps(self, params: Params, uniforms: Array, matrix: Array) -> MatrixDerivatives:
        # The margins cancel against the joint density's diagonal, which halves the work.
        scores = special.ndtri(np.ascontiguousarray(uniforms))
        inverse, log_determinant = extend.invert_definite(matrix)
        groups, dimension = uniforms.shape[1:]
        pull = scores @ (np.eye(dimension) - inverse)
        logpdf = (scores * pull) @ np.full(dimension, 0.5) - log_determinant[:, None] / 2
        by_matrix = inverse @ (scores.mT @ scores) @ inverse - groups * inverse
        by_uniforms = pull * np.exp(0.5 * (scores * scores + np.log(2 * np.pi)))
        return MatrixDerivatives(logpdf, by_uniforms, by_matrix, {})

    def mixing(self, params: Params, distance: Array, count: int, rng: Generator) -> float:
        return 1.0

    @closed_form
    def next_score(self, params: Params, distance: Array, count: int, level: Array) -> Array | None:
        return special.ndtri(level)

    def sample_scores(
        self, params: Params, shape: tuple[int, int, int], rng: Generator
    ) -> Array | None:
        return self._correlated(params, shape, rng) if self.offers("sample_scores") else None

    @closed_form
    def cdf(self, params: Params, uniforms: Array) -> Array:
        """For over two uniforms, by SciPy's integration to about 1e-5."""
        from scipy.stats import multivariate_normal

        rows = extend.batch_size(params, uniforms)
        _, groups, dimension = uniforms.shape
        if dimension == 2:
            return Copula.cdf(self, params, uniforms)
        matrices = correlation(dimension).matrix(params["rho"])
        matrices = np.broadcast_to(matrices, (rows, dimension, dimension))
        scores = np.broadcast_to(special.ndtri(extend.inside(uniforms)), (rows, groups, dimension))
        levels = [
            multivariate_normal(cov=matrix, allow_singular=True, seed=0).cdf(bounds)
            for matrix, bounds in zip(matrices, scores, strict=True)
        ]
        return np.reshape(levels, (rows, groups))

    @closed_form
    def conditional_cdf(
        self, params: Params, value: Array, given: Array, given_first: bool = True
    ) -> Array:
        rho = params["rho"]
        residual = special.ndtri(value) - rho * special.ndtri(given)
        return special.ndtr(residual / np.sqrt(1 - rho**2))

    @closed_form
    def conditional_quantile(
        self, params: Params, level: Array, given: Array, given_first: bool = True
    ) -> Array:
        rho = params["rho"]
        return special.ndtr(rho * special.ndtri(given) + np.sqrt(1 - rho**2) * special.ndtri(level))

    @closed_form
    def spearman_rho(self, params: Params, dimension: int = 2) -> Array:
        return 6 / np.pi * np.arcsin(params["rho"] / 2)

    @closed_form
    def tail_dependence(self, params: Params, dimension: int = 2) -> tuple[Array, Array]:
        return np.zeros_like(params["rho"]), np.zeros_like(params["rho"])
