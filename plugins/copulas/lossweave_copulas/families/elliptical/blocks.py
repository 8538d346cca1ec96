"""Elliptical copulas with one correlation within each block and one between each two."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import combinations
from typing import ClassVar

import attrs
import numpy as np
from numpy.random import Generator

from lossweave import extend
from lossweave.extend import Array, Derivatives, Index, Interval, Mask, Ordered, Parameter, Params
from lossweave_copulas.families.elliptical.block_correlation import BlockCorrelation, block_elements
from lossweave_copulas.families.elliptical.family import EllipticalFamily
from lossweave_copulas.families.hierarchical import Hierarchical, common_nodes


@attrs.frozen
class Blocks(Hierarchical[EllipticalFamily]):
    """A score is its block's common factor plus noise of its own.

    The factors' covariance A has the correlations within blocks on its diagonal. Any positive
    semidefinite A with a diagonal below 1 gives a valid matrix for blocks of any size. Under
    grouping, blocks share the correlation of the lowest node above them, and it falls upwards.
    """

    key: ClassVar[str] = "rho"

    @property
    def _ungrouped(self) -> bool:
        """Whether every two blocks have a correlation of their own."""
        return len(self.hierarchy.names) == self.hierarchy.blocks + 1

    @cached_property
    def _elements(self) -> Index:
        tree = self.hierarchy
        return block_elements(tree.blocks) if self._ungrouped else common_nodes(tree)

    @cached_property
    def _indicator(self) -> Array:
        return np.eye(self.hierarchy.blocks)[list(self.members)]

    def parameters(self, names: Sequence[str]) -> Sequence[Parameter]:
        tree = self.hierarchy
        null = self.family.uncorrelated
        lines = tree.names[: tree.blocks]
        if tree.blocks == 1:
            rho = Parameter("rho", 0.2, Interval(0, 1, closed=True), independence=null)
        elif self._ungrouped:
            labels = [*lines, *(", ".join(pair) for pair in combinations(lines, 2))]
            start = np.where(np.arange(len(labels)) < tree.blocks, 0.2, 0.02)
            rho = Parameter("rho", start, BlockCorrelation(tree.blocks), labels=labels)
        else:
            start = np.array([1 - 0.9 ** len(tree.path(node)) for node in range(len(tree.names))])
            rule = "each correlation must be at least that of the node above it"
            limits = Ordered(tree.parents, 0, 1, rule=rule)
            rho = Parameter("rho", start, limits, labels=tree.names, independence=null)
        return [rho, *self.family.shape_parameters()]

    def offers(self, fast_path: str) -> bool:
        if fast_path == "sample" and not self.family.offers("mixing"):
            return False
        return super().offers(fast_path)

    def _by_pairs(self, params: Params) -> Params:
        """The family's parameters, with a correlation for each pair of uniforms."""
        return {**params, "rho": params["rho"][:, self._pair_elements]}

    def _family_params(self, params: Params) -> Iterator[Params]:
        yield self._by_pairs(params)

    def _sub_logpdf(self, params: Params, uniforms: Array, present: Mask) -> Array:
        return self.differentiate(params, uniforms, present).logpdf

    def differentiate(self, params: Params, uniforms: Array, present: Mask) -> Derivatives:
        """Deviations from the block means are independent of those means, whose matrix is small."""
        indicator = self._indicator
        eye = np.eye(self.hierarchy.blocks)
        factors = params["rho"][:, None, self._elements]
        noise = 1 - np.diagonal(factors, axis1=2, axis2=3)
        counts = present @ indicator
        roots = np.sqrt(counts)
        sizes = np.maximum(counts, 1)
        scores = np.zeros(np.broadcast_shapes(uniforms.shape, (len(factors), 1, 1)))
        scores[:, present] = self.family.scores(params, uniforms[:, present])
        means = scores @ indicator / sizes
        deviations = (scores - means @ indicator.T) * present
        spread = deviations**2 @ indicator / noise
        weights = roots[:, :, None] * roots[:, None, :]
        inverse, log_determinant = extend.invert_definite(
            weights * factors + eye * noise[..., None]
        )
        solved = (inverse @ (roots * means)[..., None])[..., 0]
        distance = (spread + roots * means * solved).sum(axis=-1)
        joint, weight = self.family.radial(params, distance, present.sum(axis=1))
        single, single_weight = self.family.radial(params, scores**2, 1)
        log_determinant = log_determinant + ((counts - 1) * np.log(noise)).sum(axis=-1)
        logpdf = joint - log_determinant / 2 - (single * present).sum(axis=-1)

        pull = np.asarray(weight)[..., None]
        whitened = deviations / (noise @ indicator.T) + (solved / np.sqrt(sizes)) @ indicator.T
        by_uniforms = (single_weight * scores - pull * whitened) * np.exp(-single) * present
        by_matrix = ((pull * solved)[..., None] * solved[..., None, :] - inverse) / 2
        by_noise = (pull * spread - counts + 1) / (2 * noise)
        by_factors = (weights - eye) * by_matrix - eye * by_noise[..., None]
        gather = np.eye(params["rho"].shape[1])[self._elements.ravel()]
        by_rho = by_factors.sum(axis=1).reshape(len(logpdf), -1) @ gather
        return Derivatives(logpdf, by_uniforms, {"rho": by_rho})

    def _sample(self, params: Params, shape: tuple[int, int, int], rng: Generator) -> Array:
        factors = params["rho"][:, self._elements]
        root = np.linalg.cholesky(factors + 1e-12 * np.eye(self.hierarchy.blocks))
        by_block = rng.standard_normal((*shape[:2], self.hierarchy.blocks)) @ root.mT
        within = factors[:, None, self.members, self.members]
        noise = np.sqrt(1 - within) * rng.standard_normal(shape)
        scale = self.family.mixing(params, np.zeros((*shape[:2], 1)), 0, rng)
        return extend.inside(
            self.family.levels(params, (by_block[..., self.members] + noise) * scale)
        )

    def _sample_given(
        self, params: Params, uniforms: Array, present: Mask, rng: Generator
    ) -> Array:
        return self.family.sample_given(self._by_pairs(params), uniforms, present, rng)

    def inverse_rosenblatt(
        self, params: Params, uniforms: Array, known: Mask, wanted: Mask
    ) -> Array:
        return self.family.inverse_rosenblatt(self._by_pairs(params), uniforms, known, wanted)
