"""The joint log-likelihood of a portfolio: the marginals' densities times the structure's."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from lossweave._base.arrays import Array, Index, Mask, inside
from lossweave._data.layout import lay_out
from lossweave._engine.likelihood.dependence import Dependence
from lossweave._engine.likelihood.intervals import IntervalDependence
from lossweave._engine.likelihood.line import Line
from lossweave._engine.likelihood.parameters import ParameterBlock, ParameterTable
from lossweave._engine.likelihood.space import Point
from lossweave._interfaces.line_model import LineModel, trains
from lossweave._interfaces.structure import Structure
from lossweave._registry import defaults


class FirstStage(NamedTuple):
    """Lines that a first stage estimates together, with their columns of values and of data."""

    likelihood: Likelihood
    columns: slice
    data: Index


class Likelihood:
    """Values are (batch, parameters), and payments (batch, cells) in the order of `layout`.

    Where a marginal gives companion series a density, they follow the payments in each row.

    Attributes:
        spans: Each line's stretch of the cells, by its name.
        companion_spans: The stretch of each such line's companion series.
        selection_cost: How many parameters the structure's `select` learned. NaN if not known.
        dependence: The structure's term.
        dependent: Whether any two cells share a group. If not, that term is left out.
    """

    def __init__(
        self,
        lines: Sequence[Line],
        structure: Structure | None = None,
        shared: Sequence[str] = (),
        selection_cost: float = 0.0,
    ) -> None:
        self.selection_cost = selection_cost
        self.lines = tuple(lines)
        self.structure = defaults.independence() if structure is None else structure
        self.shared = tuple(shared)
        self.layout, self.spans = lay_out({line.name: line.cells for line in lines})
        declared = {line.name: line.parameters for line in lines}
        self.parameters = ParameterTable(declared, self.structure.parameters(self.layout), shared)
        self.dependence = Dependence(self.structure, self.layout)
        self.dependent = len(self.dependence.first_cells) < len(self.layout)
        self.observed = self._join({line.name: line.cells.payments[None] for line in lines})
        self.companion_spans: dict[str, slice] = {}
        for line in sorted(lines, key=lambda line: line.name):
            if line.companion_cells:
                start = self.observed.shape[1]
                grids = {name: line.cells.companion(name) for name in line.companion_cells}
                self.observed = np.hstack([self.observed, line.companion_rows(grids)])
                self.companion_spans[line.name] = slice(start, self.observed.shape[1])

    def under(self, structure: Structure | None, selection_cost: float = 0.0) -> Likelihood:
        """The same lines with another structure, or with none."""
        return Likelihood(self.lines, structure, self.shared, selection_cost)

    @cached_property
    def parts(self) -> list[FirstStage]:
        """Each line by itself or, if any parameter is shared, all of them as if independent."""
        if self.shared:
            columns = slice(0, self.parameters.dependence.columns.start)
            return [FirstStage(self.under(None), columns, np.arange(self.observed.shape[1]))]
        return [
            FirstStage(
                Likelihood([line]),
                block.columns,
                np.r_[span, self.companion_spans.get(line.name, slice(0))],
            )
            for line, block, span in self.each_line()
        ]

    @property
    def trained(self) -> dict[str, LineModel]:
        """The plugins that have fitted themselves, by line."""
        return {line.name: line.trained for line in self.lines if trains(line.given)}

    def each_line(self) -> Iterator[tuple[Line, ParameterBlock, slice]]:
        """Every line with its parameters' block and its stretch of the cells."""
        for line in self.lines:
            yield line, self.parameters.lines[line.name], self.spans[line.name]

    def _join(self, parts: Mapping[str, Array], rows: int = 1) -> Array:
        """The lines side by side. One with no parameters gives one row, whatever the batch."""
        joined = np.empty((max(rows, *map(len, parts.values())), len(self.layout)))
        for name, span in self.spans.items():
            joined[:, span] = parts[name]
        return joined

    def atoms(self, payments: Array) -> Mask:
        """Which payments have a probability of their own, and so an interval for a uniform."""
        atoms = np.zeros((len(payments), len(self.layout)), dtype=bool)
        for line, _, span in self.each_line():
            atoms[:, span] = line.atoms(payments[:, span])
        return atoms

    def _has_atoms(self, payments: Array) -> bool:
        return any(line.allows_atoms for line in self.lines) and bool(self.atoms(payments).any())

    @cached_property
    def _interval_dependence(self) -> IntervalDependence:
        return IntervalDependence(self.structure, self.layout)

    def _widths(self, logpdf: Array, payments: Array) -> Array:
        return np.exp(np.where(self.atoms(payments), logpdf, -np.inf))

    def _tops(self, values: Array, payments: Array) -> Array:
        tops = {
            line.name: line.marginal.uniforms(block.split(values), line.cells, payments[:, span])
            for line, block, span in self.each_line()
        }
        return inside(self._join(tops, len(values)))

    def dependence_data(self, values: Array, payments: Array) -> tuple[Dependence, Array]:
        """The structure's term as these payments need it, and the data that it takes."""
        tops = self._tops(values, payments)
        if not self._has_atoms(payments):
            return self.dependence, tops
        widths = self._widths(self.cell_logpdf(values, payments), payments)
        return self._interval_dependence, np.hstack([tops, widths])

    def uniforms(self, values: Array, payments: Array, rng: Generator | None = None) -> Array:
        """Every cell's uniform. For an interval: its middle, or with `rng` any point of it."""
        tops = self._tops(values, payments)
        if not self._has_atoms(payments):
            return tops
        widths = self._widths(self.cell_logpdf(values, payments), payments)
        return inside(tops - widths * (0.5 if rng is None else rng.random(tops.shape)))

    def cell_logpdf(self, values: Array, payments: Array) -> Array:
        """Every cell's marginal log-density, of payment over exposure."""
        logs = {
            line.name: line.log_exposure(payments[:, span])
            + line.marginal.logpdf(block.split(values), line.cells, payments[:, span])
            for line, block, span in self.each_line()
        }
        return self._join(logs, len(values))

    def loglik(self, values: Array, payments: Array) -> Array:
        """The log-likelihood of each row, with that of any companion series."""
        total: Array = self.cell_logpdf(values, payments).sum(axis=1)
        for line, block, span in self.each_line():
            if line.name in self.companion_spans:
                rows = payments[:, self.companion_spans[line.name]]
                total = total + line.companion_logpdf(block.split(values), payments[:, span], rows)
        if self.dependent:
            term, data = self.dependence_data(values, payments)
            total = total + term.logpdf(self.parameters.dependence.split(values), data).sum(axis=1)
        return total

    def by_group(self, values: Array, groups: Index, kept: Mask | None = None) -> Array:
        """The observed payments' log-likelihood by group, (batch, groups).

        `groups` numbers the cells, and splits no copula group. With `kept`, it is that of those
        cells given the others.
        """
        logs = self.cell_logpdf(values, self.observed)
        if kept is not None:
            logs[:, ~kept] = 0
        if self.dependent:
            params = self.parameters.dependence.split(values)
            term, data = self.dependence_data(values, self.observed)
            logs[:, term.first_cells] += term.logpdf(params, data)
            if kept is not None:
                others = type(term)(self.structure, self.layout.take(~kept))
                given = others.logpdf(params, data[:, np.resize(~kept, data.shape[1])])
                logs[:, np.flatnonzero(~kept)[others.first_cells]] -= given
        order = np.argsort(groups, kind="stable")
        starts = np.unique(groups[order], return_index=True)[1]
        return np.add.reduceat(logs[:, order], starts, axis=1)

    def differentiate(self, point: Point, payments: Array) -> Array:
        """The log-likelihood of each row. Its gradient is added to `point`."""
        total = np.zeros(len(point.free))
        terms = {}
        for line, block, span in self.each_line():
            paid = payments[:, span]
            terms[line.name] = line.differentiate(point, block, paid, self.dependent)
            total += terms[line.name].logpdf.sum(axis=1) + line.log_exposure(paid).sum(axis=1)
            if line.name in self.companion_spans:
                rows = payments[:, self.companion_spans[line.name]]
                total += line.differentiate_companions(point, block, paid, rows)
        by_logpdf: Array = np.ones((1, len(self.layout)))
        if not self.dependent:
            for name, term in terms.items():
                term.add_gradient(by_logpdf[:, self.spans[name]], None)
            return total
        by_line = {name: np.asarray(term.uniforms) for name, term in terms.items()}
        uniforms = self._join(by_line, len(total))
        tops = inside(uniforms)
        block = self.parameters.dependence
        if self._has_atoms(payments):
            logpdf = self._join({name: term.logpdf for name, term in terms.items()})
            widths = self._widths(logpdf, payments)
            data = np.hstack([tops, widths])
            joined = self._interval_dependence.differentiate(point, block, data, True)
            by_logpdf = 1 + joined.by_uniforms[:, len(self.layout) :] * widths
        else:
            joined = self.dependence.differentiate(point, block, tops, True)
        by_uniforms = np.where(tops == uniforms, joined.by_uniforms[:, : len(self.layout)], 0.0)
        for name, term in terms.items():
            term.add_gradient(by_logpdf[:, self.spans[name]], by_uniforms[:, self.spans[name]])
        return np.asarray(total + joined.logpdf.sum(axis=1))


class StructureLikelihood:
    """The structure's term by itself, as a second stage maximises it on the lines' uniforms."""

    def __init__(self, term: Dependence) -> None:
        self.term = term
        self.parameters = ParameterTable({}, term.structure.parameters(term.layout))

    def differentiate(self, point: Point, data: Array) -> Array:
        """The log-likelihood of each row. Its gradient is added to `point`."""
        data = np.broadcast_to(data, (len(point.free), data.shape[1]))
        joined = self.term.differentiate(point, self.parameters.dependence, data, False)
        return np.asarray(joined.logpdf.sum(axis=1))
