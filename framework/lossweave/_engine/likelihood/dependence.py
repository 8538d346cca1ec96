"""The structure's term in the likelihood, differentiable whether or not the structure is."""

from functools import cached_property

import numpy as np

from lossweave._base.arrays import Array, Index, Params, chunks, inside, take_params
from lossweave._base.numerics.differences import nudge, quotient, repeat_rows
from lossweave._data.layout import Layout
from lossweave._engine.likelihood.parameters import ParameterBlock
from lossweave._engine.likelihood.space import Point
from lossweave._interfaces.copula import Derivatives
from lossweave._interfaces.structure import Structure, positions_in_groups


class Dependence:
    """A structure on a layout of cells. Its data are their uniforms, (batch, cells)."""

    def __init__(self, structure: Structure, layout: Layout) -> None:
        self.structure = structure
        self.layout = layout
        self.groups = structure.groups(layout)
        self.first_cells = np.unique(self.groups, return_index=True)[1]

    @cached_property
    def positions(self) -> Index:
        """Each cell's position within its group."""
        return positions_in_groups(self.groups)

    def logpdf(self, params: Params, data: Array) -> Array:
        """The log-density of each group."""
        return self.structure.logpdf(params, self.layout, data)

    def guess(self, data: Array) -> Params:
        """Any parameters that the structure can estimate in closed form."""
        return self.structure.guess(self.layout, data) if self.structure.offers("guess") else {}

    def derivatives(self, params: Params, data: Array, need_by_data: bool) -> Derivatives:
        """The structure's own derivatives or, failing those, differences by the data alone."""
        exact = None
        if self.structure.offers("differentiate"):
            exact = self.structure.differentiate(params, self.layout, data)
        if exact is not None:
            return exact
        by_data = self._difference_uniforms(params, data) if need_by_data else np.zeros_like(data)
        return Derivatives(self.logpdf(params, data), by_data, {})

    def differentiate(
        self, point: Point, block: ParameterBlock, data: Array, need_by_data: bool
    ) -> Derivatives:
        """As `derivatives`, and the gradient by every parameter is added to `point`."""

        def total(values: Array) -> Array:
            repeated = repeat_rows(data, len(values))
            return np.asarray(self.logpdf(block.split(values), repeated).sum(axis=1))

        known = self.derivatives(block.split(point.values), data, need_by_data)
        point.add(block.slices, known.by_params)
        rest = [columns for name, columns in block.slices.items() if name not in known.by_params]
        if rest:
            point.difference(total, np.r_[*rest], data.shape[1])
        return known

    def _difference_uniforms(self, params: Params, uniforms: Array) -> Array:
        """Groups are independent, so one step moves a cell in every group at once."""
        up, down = map(inside, nudge(uniforms))
        rows, cells = uniforms.shape
        rise = np.empty_like(uniforms)
        for part in chunks(int(self.positions.max()) + 1, 2 * rows * cells):
            moved = self.positions == np.r_[part][:, None, None]
            points = np.where(moved, np.stack([up, down])[:, None], uniforms).reshape(-1, cells)
            logs = self.logpdf(take_params(params, np.arange(len(points)) % rows), points)
            higher, lower = logs.reshape(2, len(moved), rows, -1)
            position, cell = np.nonzero(moved[:, 0])
            rise[:, cell] = (higher - lower)[position, :, self.groups[cell]].T
        return quotient(rise, up - down)
