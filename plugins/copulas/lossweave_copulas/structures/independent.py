"""No dependence."""

from collections.abc import Sequence

import attrs
import numpy as np
from numpy.random import Generator
from scipy import special

from lossweave.extend import Array, Index, Layout, Parameter, Params, Structure
from lossweave_copulas.closed_forms import closed_form


@attrs.frozen
class Independent(Structure):
    """Every cell is independent of every other."""

    def groups(self, layout: Layout) -> Index:
        return np.arange(len(layout))

    def parameters(self, layout: Layout) -> Sequence[Parameter]:
        return []

    def logpdf(self, params: Params, layout: Layout, uniforms: Array) -> Array:
        return np.zeros(uniforms.shape)

    @closed_form
    def sample(self, params: Params, layout: Layout, known: Array, rng: Generator) -> Array:
        return rng.random((len(known), len(layout) - known.shape[1]))

    @closed_form
    def inverse_rosenblatt(
        self, params: Params, layout: Layout, known: Array, levels: Array
    ) -> Array:
        return levels

    def join_reserves(self, correlation: Array, draws: int, rng: Generator) -> Array | None:
        """A Gaussian copula. The symmetric root changes smoothly, and suits a singular matrix."""
        sizes, directions = np.linalg.eigh(correlation)
        root = directions * np.sqrt(np.maximum(sizes, 0)) @ directions.T
        return np.asarray(special.ndtr(rng.standard_normal((draws, len(root))) @ root))
