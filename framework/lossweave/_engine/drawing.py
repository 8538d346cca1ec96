"""From parameter values to new payments: the structure draws uniforms, and marginals pay them."""

import copy
from collections.abc import Collection, Iterator, Mapping

import attrs
import numpy as np
from numpy.random import Generator
from scipy import special

from lossweave._base.arrays import Array, Params, inside
from lossweave._data.layout import Layout, lay_out
from lossweave._data.triangle import Cells, Triangle, complete
from lossweave._engine.likelihood.likelihood import Likelihood
from lossweave._interfaces.fast_paths import offered
from lossweave._interfaces.marginal import Marginal
from lossweave._interfaces.structure import dependent_uniforms


class Drawer:
    """Draws payments for some cells of each line.

    Attributes:
        cells: Those cells, by line.
        layout: The same in one row.
        spans: Each line's stretch of that row.
        as_scores: The lines whose normal scores are wanted in place of their payments.
    """

    def __init__(
        self, likelihood: Likelihood, cells: Mapping[str, Cells], as_scores: Collection[str] = ()
    ) -> None:
        self._likelihood = likelihood
        self.cells = cells
        self.as_scores = as_scores
        self.layout, self.spans = lay_out(cells)

    def given(self, cells: Mapping[str, Cells]) -> "Drawer":
        """The same drawer, where some lines' cells come with draws of their companion series."""
        other = copy.copy(self)
        other.cells = {**self.cells, **cells}
        return other

    def draw(self, values: Array, n: int, rng: Generator) -> Array:
        """Payments (n, cells), with nothing known. `values` has one row or n."""
        structure = self._likelihood.structure
        if structure.offers("sample_scores"):
            params = self._likelihood.parameters.dependence.split(values)
            scores = structure.sample_scores(params, self.layout, n, rng)
            if scores is not None:
                return self._pay_scores(values, scores)
        return self.draw_given(values, self.layout, np.empty((n, 0)), rng)

    def draw_given(self, values: Array, joint: Layout, known: Array, rng: Generator) -> Array:
        """As `draw`, where `joint` has cells whose uniforms are `known`, and then these cells."""
        params = self._likelihood.parameters.dependence.split(values)
        return self._pay(
            values, inside(offered(self._likelihood.structure, "sample")(params, joint, known, rng))
        )

    def draw_at(self, values: Array, joint: Layout, known: Array, levels: Array) -> Array:
        """As `draw_given`, from an independent uniform for each of these cells, (n, cells)."""
        params = self._likelihood.parameters.dependence.split(values)
        uniforms = dependent_uniforms(self._likelihood.structure, params, joint, known, levels)
        return self._pay(values, inside(uniforms))

    def _pay(self, values: Array, uniforms: Array) -> Array:
        payments = np.empty(uniforms.shape)
        for name in self.as_scores:
            payments[:, self.spans[name]] = special.ndtri(uniforms[:, self.spans[name]])
        for marginal, params, cells, span in self._lines(values, self.as_scores):
            payments[:, span] = marginal.payments(params, cells, uniforms[:, span])
        return payments

    def _pay_scores(self, values: Array, scores: Array) -> Array:
        payments = np.empty(scores.shape)
        for name in self.as_scores:
            payments[:, self.spans[name]] = scores[:, self.spans[name]]
        for marginal, params, cells, span in self._lines(values, self.as_scores):
            paid = None
            if marginal.offers("payments_at_scores"):
                paid = marginal.payments_at_scores(params, cells, scores[:, span])
            if paid is None:
                paid = marginal.payments(params, cells, inside(special.ndtr(scores[:, span])))
            payments[:, span] = paid
        return payments

    def expected(self, values: Array) -> Array:
        """Each cell's mean under its marginal, (batch, cells)."""
        payments = np.empty((len(values), len(self.layout)))
        for marginal, params, cells, span in self._lines(values):
            payments[:, span] = marginal.expected(params, cells)
        return payments

    def _lines(
        self, values: Array, without: Collection[str] = ()
    ) -> Iterator[tuple[Marginal, Params, Cells, slice]]:
        for line, block, _ in self._likelihood.each_line():
            if line.name not in without and len(cells := self.cells[line.name]):
                yield line.marginal, block.split(values), cells, self.spans[line.name]


def observed_cells(likelihood: Likelihood) -> Drawer:
    """A drawer of the cells that the likelihood describes."""
    return Drawer(likelihood, {line.name: line.cells for line in likelihood.lines})


def with_payments(cells: Cells, payments: Array) -> Triangle:
    """The cells' triangle, with other payments in them."""
    incremental = cells.triangle.incremental.copy()
    incremental[cells.origin_index, cells.lag - 1] = payments
    # A cumulative figure stays only where it is the sole record of a cell, just after a gap.
    cumulative = np.where(np.isnan(incremental), cells.triangle.cumulative, np.nan)
    incremental, cumulative = complete(incremental, cumulative)
    return attrs.evolve(cells.triangle, incremental=incremental, cumulative=cumulative)
