"""One line's term in the likelihood, differentiable whether or not its marginal is."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lossweave._base.arrays import Array, Mask, Params
from lossweave._base.errors import LossweaveError
from lossweave._base.numerics.differences import repeat_rows
from lossweave._data.triangle import Triangle
from lossweave._engine.likelihood.parameters import Block
from lossweave._engine.likelihood.space import Point
from lossweave._interfaces.line_model import trains
from lossweave._interfaces.marginal import Marginal


class LineDerivatives(NamedTuple):
    """Log-densities, any uniforms, and a function that adds their weighted gradient to a point."""

    logpdf: Array
    uniforms: Array | None
    add_gradient: Callable[[Array, Array | None], None]


class Line:
    """A marginal on one triangle. An atom is a payment with a probability of its own.

    Attributes:
        marginal: The marginal, trained if it fits itself.
        given: The same as the user gave it.
        incurred_cells: The (origins, lags) whose incurred amounts have a density, or None.
    """

    def __init__(
        self, given: Marginal, triangle: Triangle, trained: Marginal | None = None
    ) -> None:
        self.given = given
        self.marginal = marginal = given if trained is None else trained
        self.triangle = triangle
        self.name = triangle.name
        self.cells = marginal.cells(triangle)
        if not len(self.cells):
            raise LossweaveError(f"Line {self.name!r} has no cell that {marginal} can model.")
        self.parameters = tuple(marginal.parameters(self.cells))
        # Plugins give the density of the payment; every likelihood is of payment over exposure.
        self._log_exposure = np.log(np.where(self.cells.exposure > 0, self.cells.exposure, 1.0))
        self.allows_atoms = marginal.atoms(self.cells, self.cells.payments[None]) is not None
        self.incurred_cells = None
        if triangle.incurred is not None:
            start = {parameter.name: parameter.start[None] for parameter in self.parameters}
            observed = self.cells.payments[None], triangle.incurred[None]
            if marginal.incurred_logpdf(start, self.cells, *observed) is not None:
                self.incurred_cells = ~np.isnan(triangle.incurred)

    @property
    def trained_parameters(self) -> float:
        """How many parameters its training was worth. NaN if the marginal does not say."""
        declared = self.marginal.effective_parameters
        if declared is None:
            return np.nan if trains(self.given) else 0.0
        return float(declared)

    def incurred_grid(self, incurred: Array) -> Array:
        """Rows of amounts for `incurred_cells` as (batch, origins, lags)."""
        grid = np.full((len(incurred), *self.triangle.known.shape), np.nan)
        grid[:, self.incurred_cells] = incurred
        return grid

    def incurred_logpdf(self, params: Params, payments: Array, incurred: Array) -> Array:
        """The log-density of each row of amounts for `incurred_cells`."""
        grid = self.incurred_grid(incurred)
        return np.asarray(self.marginal.incurred_logpdf(params, self.cells, payments, grid))

    def differentiate_incurred(
        self, point: Point, block: Block, payments: Array, incurred: Array
    ) -> Array:
        """As `incurred_logpdf`, and its gradient is added to `point`."""

        def logpdf(values: Array) -> Array:
            data = repeat_rows(payments, len(values)), repeat_rows(incurred, len(values))
            return self.incurred_logpdf(block.split(values), *data)

        point.difference(logpdf, block.used, self.triangle.known.size)
        return logpdf(point.values)

    def atoms(self, payments: Array) -> Mask:
        """Which payments are atoms."""
        atoms = self.marginal.atoms(self.cells, payments) if self.allows_atoms else None
        return np.zeros(payments.shape, dtype=bool) if atoms is None else atoms

    def log_exposure(self, payments: Array) -> Array:
        """What turns a payment's log-density into that of payment over exposure."""
        if self.allows_atoms:
            return self._log_exposure * ~self.atoms(payments)
        return self._log_exposure[None]

    def differentiate(
        self, point: Point, block: Block, payments: Array, need_uniforms: bool
    ) -> LineDerivatives:
        """By the marginal's own derivatives if it has them, and otherwise by differences."""
        marginal = self.marginal
        params = block.split(point.values)
        exact = None
        if marginal.offers("differentiate"):
            exact = marginal.differentiate(params, self.cells, payments, need_uniforms)
        if exact is not None:
            pullback = exact.pullback
            return LineDerivatives(
                exact.logpdf, exact.uniforms, lambda *by: point.add(block.slices, pullback(*by))
            )

        def add_gradient(by_logpdf: Array, by_uniforms: Array | None) -> None:
            def weighted_sum(values: Array) -> Array:
                rows = len(values)
                arguments = block.split(values), self.cells, repeat_rows(payments, rows)
                total = repeat_rows(by_logpdf, rows) * marginal.logpdf(*arguments)
                if by_uniforms is not None:
                    total = total + repeat_rows(by_uniforms, rows) * marginal.uniforms(*arguments)
                return np.asarray(total.sum(axis=1))

            point.difference(weighted_sum, block.used, len(self.cells))

        logpdf = marginal.logpdf(params, self.cells, payments)
        uniforms = marginal.uniforms(params, self.cells, payments) if need_uniforms else None
        return LineDerivatives(logpdf, uniforms, add_gradient)
