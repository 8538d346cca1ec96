"""The two kinds of term in a likelihood, each differentiable whether or not its plugin is."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lossweave._arrays import Array, Index, Params, chunks, inside
from lossweave._data.layout import Layout
from lossweave._data.triangle import Triangle
from lossweave._errors import LossweaveError
from lossweave._estimation.space import Block, Space
from lossweave._interfaces.copula import Derivatives, take_params
from lossweave._interfaces.marginal import Marginal
from lossweave._interfaces.structure import Structure
from lossweave._numerics.differences import jacobian, nudge, quotient, repeat_rows


class Point(NamedTuple):
    """A batch of parameter rows, and the gradient being gathered there.

    Plugins' derivatives are by the values. Differences are taken in the free coordinates, where
    no step can leave the constraint. The two parts are joined at the end.
    """

    space: Space
    free: Array
    values: Array
    by_values: Array
    by_free: Array

    def add(self, block: Block, slopes: Params) -> None:
        """Add a plugin's own gradient."""
        for name, slope in slopes.items():
            self.by_values[:, block.slices[name]] += slope

    def difference(self, function: Callable[[Array], Array], columns: Index, width: int) -> None:
        """Add the numerical gradient of a function from rows of values to one number each."""
        for part in chunks(len(columns), 2 * len(self.free) * width):
            self.by_free[:, columns[part]] += jacobian(
                lambda free: function(self.space.constrain(free)), self.free, columns[part]
            ).T


class Line:
    """A marginal on one triangle."""

    def __init__(self, marginal: Marginal, triangle: Triangle) -> None:
        self.marginal, self.triangle, self.name = marginal, triangle, triangle.name
        self.cells = marginal.cells(triangle)
        if not len(self.cells):
            raise LossweaveError(f"Line {self.name!r} has no cell that {marginal} can model.")
        self.parameters = tuple(marginal.parameters(self.cells))
        # Plugins give the density of the payment; every likelihood is of payment over exposure.
        exposure = self.cells.exposure
        self.log_exposure = np.log(np.where(exposure > 0, exposure, 1.0))

    def differentiate(
        self, point: Point, block: Block, payments: Array, need_uniforms: bool
    ) -> tuple[Array, Array | None, Callable[[Array, Array | None], None]]:
        """Log-densities, uniforms, and a function that adds their weighted gradient to `point`."""
        marginal, cells, params = self.marginal, self.cells, block.split(point.values)
        own = marginal.differentiate(params, cells, payments, need_uniforms)
        if own is not None:
            return own.logpdf, own.uniforms, lambda *by: point.add(block, own.pullback(*by))

        def pullback(by_logpdf: Array, by_uniforms: Array | None) -> None:
            def weighted(values: Array) -> Array:
                at = block.split(values), cells, repeat_rows(payments, len(values))
                total = repeat_rows(by_logpdf, len(values)) * marginal.logpdf(*at)
                if by_uniforms is not None:
                    total = total + repeat_rows(by_uniforms, len(values)) * marginal.uniforms(*at)
                return np.asarray(total.sum(axis=1))

            point.difference(weighted, np.r_[block.columns], len(cells))

        uniforms = marginal.uniforms(params, cells, payments) if need_uniforms else None
        return marginal.logpdf(params, cells, payments), uniforms, pullback


class Dependence:
    """A structure on a layout of cells."""

    def __init__(self, structure: Structure, layout: Layout) -> None:
        self.structure, self.layout = structure, layout
        self.groups = structure.groups(layout)
        self.leaders = np.unique(self.groups, return_index=True)[1]
        self.trivial = bool(np.bincount(self.groups).max(initial=0) < 2)

    def logpdf(self, params: Params, uniforms: Array) -> Array:
        """The log-density of each group."""
        return self.structure.logpdf(params, self.layout, uniforms)

    def differentiate(
        self, point: Point, block: Block, uniforms: Array, need_by_uniforms: bool
    ) -> tuple[Array, Array]:
        """Log-densities and the gradient by the uniforms. The rest is added to `point`."""
        params = block.split(point.values)
        own = self.structure.differentiate(params, self.layout, uniforms)
        if own is None:
            slopes = self._by_uniforms(params, uniforms) if need_by_uniforms else uniforms * 0
            own = Derivatives(self.logpdf(params, uniforms), slopes, {})
        point.add(block, own.by_params)
        rest = [columns for name, columns in block.slices.items() if name not in own.by_params]
        if rest:

            def total(values: Array) -> Array:
                repeated = repeat_rows(uniforms, len(values))
                return np.asarray(self.logpdf(block.split(values), repeated).sum(axis=1))

            point.difference(total, np.r_[*rest], len(self.layout))
        return own.logpdf, own.by_uniforms

    @cached_property
    def _seats(self) -> Index:
        """Each cell's place within its group."""
        order = np.argsort(self.groups, kind="stable")
        ranked = self.groups[order]
        return (np.arange(len(order)) - np.searchsorted(ranked, ranked))[np.argsort(order)]

    def _by_uniforms(self, params: Params, uniforms: Array) -> Array:
        """Groups are independent, so one step moves a cell in every group at once."""
        up, down = (inside(each) for each in nudge(uniforms))
        rows, cells = uniforms.shape
        rise = np.empty_like(uniforms)
        for part in chunks(int(self._seats.max()) + 1, 2 * rows * cells):
            moved = self._seats == np.r_[part][:, None, None]
            points = np.where(moved, np.stack([up, down])[:, None], uniforms).reshape(-1, cells)
            logs = self.logpdf(take_params(params, np.arange(len(points)) % rows), points)
            higher, lower = logs.reshape(2, len(moved), rows, -1)
            seat, cell = np.nonzero(moved[:, 0])
            rise[:, cell] = (higher - lower)[seat, :, self.groups[cell]].T
        return quotient(rise, up - down)
