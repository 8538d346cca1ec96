"""What the nested Archimedean and block elliptical copulas share."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import ClassVar, Generic, TypeVar

import attrs
import numpy as np

from lossweave.extend import Array, Hierarchy, Index, LossweaveError, Params, restated, take_params
from lossweave_copulas.families.multivariate import Multivariate, has_inherited_density, offered

F = TypeVar("F", bound=Multivariate)


@attrs.frozen
class Hierarchical(Multivariate, Generic[F]):
    """Uniforms in blocks, exchangeable within each. Every pair has a copula of one family.

    Attributes:
        family: The pairs' family.
        hierarchy: The blocks, and the nodes that join them.
        members: Each uniform's block.
    """

    family: F
    hierarchy: Hierarchy
    members: tuple[int, ...]
    key: ClassVar[str]

    @property
    def max_dimension(self) -> int | None:
        return len(self.members)

    @cached_property
    def _columns(self) -> list[Index]:
        """Each block's uniforms."""
        members = np.array(self.members)
        return [np.flatnonzero(members == block) for block in range(self.hierarchy.blocks)]

    @cached_property
    @abstractmethod
    def _elements(self) -> Index:
        """For each two blocks, which element of the parameter their pairs have."""

    @property
    def _pair_elements(self) -> Index:
        """The same for each pair of uniforms, in the order of `kendall_tau`."""
        first, second = np.array(self.members)[np.array(np.triu_indices(len(self.members), 1))]
        return np.asarray(self._elements[first, second])

    @abstractmethod
    def _family_params(self, params: Params) -> Iterator[Params]:
        """Parameters for the plain family on all the uniforms, which cover every value in use."""

    def offers(self, fast_path: str) -> bool:
        return super().offers(fast_path) and self.family.offers("nested")

    @restated
    def logpdf(self, params: Params, uniforms: Array) -> Array:
        if not self.family.offers("nested"):
            self._confirm(params, uniforms)
        return super().logpdf(params, uniforms)

    def _confirm(self, params: Params, uniforms: Array, refusal: object = None) -> None:
        """No general method nests a density, so a family must have kept its parent's."""
        for plain in self._family_params(params):
            if not has_inherited_density(self.family, plain, uniforms):
                raise LossweaveError(
                    f"{self.family} cannot be nested: it changes its parent's density, from which "
                    "the nested copula is derived. Give it a `nested` method."
                )

    def _by_pair(self, params: Params, measure: Callable[[Params], Array]) -> Array:
        rows, size = params[self.key].shape
        pairs = take_params(params, np.repeat(np.arange(rows), size))
        values = measure(pairs | {self.key: params[self.key].reshape(-1, 1)}).reshape(rows, size)
        return values[:, self._pair_elements]

    def kendall_tau(self, params: Params, dimension: int = 2) -> Array:
        return self._by_pair(params, offered(self.family, "kendall_tau"))

    def spearman_rho(self, params: Params, dimension: int = 2) -> Array:
        return self._by_pair(params, offered(self.family, "spearman_rho"))

    def tail_dependence(self, params: Params, dimension: int = 2) -> tuple[Array, Array]:
        tails = offered(self.family, "tail_dependence")
        lower = self._by_pair(params, lambda pair: tails(pair)[0])
        return lower, self._by_pair(params, lambda pair: tails(pair)[1])


def common_nodes(hierarchy: Hierarchy) -> Index:
    """For each two blocks, the lowest node that holds both."""
    blocks = range(hierarchy.blocks)
    return np.array([[hierarchy.meeting(first, second) for first in blocks] for second in blocks])
