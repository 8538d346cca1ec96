"""What the Gaussian and Student copulas share: a full correlation matrix."""

from collections.abc import Sequence
from functools import cache
from itertools import combinations
from typing import NamedTuple

import attrs
import numpy as np
from numpy.random import Generator
from scipy import special

from lossweave import Copula, extend
from lossweave.extend import Array, Correlation, Derivatives, Hierarchy, Mask, Parameter, Params
from lossweave_copulas.closed_forms import closed_form, self_guarding
from lossweave_copulas.families.elliptical.blocks import Blocks
from lossweave_copulas.families.elliptical.family import EllipticalFamily

correlation = cache(Correlation)


def correlations_of(names: Sequence[str], name: str, independence: float | None) -> Parameter:
    """The parameter that holds a correlation for each two of the names."""
    if len(names) == 2:
        return Parameter(name, 0.0, extend.Interval(-1, 1), independence=independence)
    labels = [", ".join(pair) for pair in combinations(names, 2)]
    return Parameter(name, 0.0, correlation(len(names)), labels=labels, independence=independence)


class MatrixDerivatives(NamedTuple):
    """As `Derivatives`, with gradients by the whole correlation matrix and by any shape."""

    logpdf: Array
    by_uniforms: Array
    by_matrix: Array
    by_shape: dict[str, Array]


@attrs.frozen
class Elliptical(EllipticalFamily):
    """A copula of scores with a correlation for each pair."""

    def parameters(self, names: Sequence[str]) -> Sequence[Parameter]:
        return [correlations_of(names, "rho", self.uncorrelated), *self.shape_parameters()]

    def _sub_logpdf(self, params: Params, uniforms: Array, present: Mask) -> Array:
        return self.differentiate(params, uniforms, present).logpdf

    def differentiate(self, params: Params, uniforms: Array, present: Mask) -> Derivatives:
        groups, dimension = present.shape
        limits = correlation(dimension)
        matrix = limits.matrix(params["rho"])
        if present.all():
            whole = self._without_gaps(params, uniforms, matrix)
            by_params = {"rho": whole.by_matrix[:, *limits.pairs], **whole.by_shape}
            return Derivatives(whole.logpdf, whole.by_uniforms, by_params)
        rows = extend.batch_size(params, uniforms)
        logpdf = np.zeros((rows, groups))
        by_uniforms = np.zeros((rows, groups, dimension))
        by_matrix = np.zeros((rows, dimension, dimension))
        by_shape: dict[str, Array] = {}
        for chosen, members in extend.patterns(present):
            if len(members) > 1:
                cells = np.s_[:, chosen[:, None], members]
                block = np.s_[:, members[:, None], members]
                piece = self._without_gaps(params, uniforms[cells], matrix[block])
                logpdf[:, chosen] = piece.logpdf
                by_uniforms[cells] = piece.by_uniforms
                by_matrix[block] += piece.by_matrix
                for name, slope in piece.by_shape.items():
                    by_shape[name] = by_shape.get(name, 0.0) + slope
        return Derivatives(logpdf, by_uniforms, {"rho": by_matrix[:, *limits.pairs], **by_shape})

    def _without_gaps(self, params: Params, uniforms: Array, matrix: Array) -> MatrixDerivatives:
        """As `differentiate`, for groups with no gaps."""
        return self._at_scores(params, self.scores(params, uniforms), matrix)[0]

    def _at_scores(
        self, params: Params, scores: Array, matrix: Array
    ) -> tuple[MatrixDerivatives, Array, Array]:
        """What `_without_gaps` gives, the gradient by the scores, and each group's distance."""
        inverse, log_determinant = extend.invert_definite(matrix)
        solved = scores @ inverse
        ones = np.ones(scores.shape[2])
        distance = (scores * solved) @ ones
        joint, weight = self.radial(params, distance, len(ones))
        single, single_weight = self.radial(params, scores * scores, 1)
        pulled = solved * np.asarray(weight)[..., None]
        logpdf = joint - log_determinant[:, None] / 2 - single @ ones
        by_scores = single_weight * scores - pulled
        by_matrix = pulled.mT @ solved - scores.shape[1] * inverse
        derivatives = MatrixDerivatives(logpdf, by_scores * np.exp(-single), by_matrix, {})
        return derivatives, by_scores, distance

    def guess(self, uniforms: Array) -> Params:
        groups, dimension = uniforms.shape[1:]
        if groups <= dimension:
            return {}
        scores = special.ndtri(uniforms)
        products = scores.mT @ scores
        sizes = np.sqrt(np.diagonal(products, axis1=1, axis2=2))
        first, second = correlation(dimension).pairs
        # Shrunk by a hair, which keeps a singular matrix positive definite.
        shrunk = (1 - 1e-10) * products[:, first, second]
        return {"rho": shrunk / (sizes[:, first] * sizes[:, second])}

    def _correlated(self, params: Params, shape: tuple[int, int, int], rng: Generator) -> Array:
        root = np.linalg.cholesky(correlation(shape[2]).matrix(params["rho"]))
        return np.asarray(root @ rng.standard_normal((shape[0], shape[2], shape[1]))).mT

    def _sample(self, params: Params, shape: tuple[int, int, int], rng: Generator) -> Array:
        scores = self._correlated(params, shape, rng)
        scale = self.mixing(params, np.zeros((*shape[:2], 1)), 0, rng)
        return extend.inside(self.levels(params, scores * scale))

    def _whiten(
        self, params: Params, uniforms: Array, known: Mask, wanted: Mask
    ) -> tuple[Array, Array]:
        """The known scores made uncorrelated, and the rows of the Cholesky factor for those wanted.

        The factor has the known uniforms first. The shapes are (batch, known) and (batch, wanted,
        known + wanted).
        """
        order = np.concatenate([np.flatnonzero(known), np.flatnonzero(wanted)])
        count = int(known.sum())
        matrix = correlation(len(known)).matrix(params["rho"])
        root = np.linalg.cholesky(matrix[:, order[:, None], order])
        scores = self.scores(params, uniforms[:, known])[..., None]
        return np.linalg.solve(root[:, :count, :count], scores)[..., 0], root[:, count:]

    def _sample_given(
        self, params: Params, uniforms: Array, present: Mask, rng: Generator
    ) -> Array:
        known, root = self._whiten(params, uniforms, present, ~present)
        scale = self.mixing(params, (known**2).sum(axis=1, keepdims=True), known.shape[1], rng)
        fresh = scale * rng.standard_normal((len(uniforms), root.shape[1]))
        filled = uniforms.copy()
        scores = root @ np.hstack([known, fresh])[..., None]
        filled[:, ~present] = extend.inside(self.levels(params, scores[..., 0]))
        return filled

    @closed_form
    def inverse_rosenblatt(
        self, params: Params, uniforms: Array, known: Mask, wanted: Mask
    ) -> Array:
        whitened, root = self._whiten(params, uniforms, known, wanted)
        for levels in uniforms[:, wanted].T:
            score = self.next_score(params, (whitened**2).sum(axis=1), whitened.shape[1], levels)
            if score is None:
                return Copula.inverse_rosenblatt(self, params, uniforms, known, wanted)
            whitened = np.column_stack([whitened, score])
        filled = uniforms.copy()
        scores = root @ whitened[..., None]
        filled[:, wanted] = extend.inside(self.levels(params, scores[..., 0]))
        return filled

    @self_guarding
    def nested(self, hierarchy: Hierarchy, members: Sequence[int]) -> Copula:
        return Blocks(self, hierarchy, tuple(members))

    @closed_form
    def kendall_tau(self, params: Params, dimension: int = 2) -> Array:
        return 2 / np.pi * np.arcsin(params["rho"])
