"""Nested Archimedean copulas of any depth."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import ClassVar

import attrs
import numpy as np
from numpy.random import Generator

from lossweave.extend import Array, Derivatives, Index, Mask, Ordered, Parameter, Params
from lossweave_copulas.families.archimedean.density import ArchimedeanDensity
from lossweave_copulas.families.archimedean.family import ArchimedeanFamily
from lossweave_copulas.families.archimedean.nested_frailties import draw_by_frailties
from lossweave_copulas.families.hierarchical import Hierarchical, common_nodes


@attrs.frozen
class Nested(Hierarchical[ArchimedeanFamily]):
    """A theta for each block and node, each at least its parent's."""

    key: ClassVar[str] = "theta"

    @cached_property
    def _elements(self) -> Index:
        return common_nodes(self.hierarchy)

    def parameters(self, names: Sequence[str]) -> Sequence[Parameter]:
        tree = self.hierarchy
        lower, upper = self.family.bounds
        depths = np.array([len(tree.path(node)) for node in range(len(tree.names))])
        rule = "the nesting condition needs each theta to be at least that of the node above it"
        start = lower + (self.family.start - lower) * depths / depths.max()
        limits = Ordered(tree.parents, lower, upper, rule=rule)
        null = self.family.independence
        return [Parameter("theta", start, limits, labels=tree.names, independence=null)]

    @cached_property
    def _density(self) -> ArchimedeanDensity:
        return ArchimedeanDensity(self.family, self.hierarchy.parents, self._columns)

    def _family_params(self, params: Params) -> Iterator[Params]:
        return ({"theta": theta[:, None]} for theta in params["theta"].T)

    def _sub_logpdf(self, params: Params, uniforms: Array, present: Mask) -> Array:
        return self._density.logpdf(params["theta"], np.log(uniforms), present)

    def differentiate(self, params: Params, uniforms: Array, present: Mask) -> Derivatives:
        by_logs = self._density.differentiate(params["theta"], np.log(uniforms), present)
        return by_logs._replace(by_uniforms=np.where(present, by_logs.by_uniforms / uniforms, 0.0))

    def _sample(self, params: Params, shape: tuple[int, int, int], rng: Generator) -> Array:
        theta = params["theta"]
        drawn = draw_by_frailties(self.family, self.hierarchy, self.members, theta, shape, rng)
        return self._density.sample(theta, shape, rng) if drawn is None else drawn

    def _sample_given(
        self, params: Params, uniforms: Array, present: Mask, rng: Generator
    ) -> Array:
        return self._density.sample_given(params["theta"], uniforms, present, rng)

    def inverse_rosenblatt(
        self, params: Params, uniforms: Array, known: Mask, wanted: Mask
    ) -> Array:
        return self._density.inverse_rosenblatt(params["theta"], uniforms, known, wanted)
