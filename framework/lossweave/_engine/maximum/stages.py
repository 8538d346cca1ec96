"""The maximisations that estimators are made of: one line, the structure, or everything."""

from typing import NamedTuple

import numpy as np

from lossweave._base.arrays import Array, Mask, Params
from lossweave._base.numerics.optimiser import maximise
from lossweave._engine.likelihood.degeneracy import degenerate_cells
from lossweave._engine.likelihood.effects import Penalty, estimate_variances, penalised
from lossweave._engine.likelihood.likelihood import FirstStage, Likelihood, StructureLikelihood
from lossweave._engine.likelihood.parameters import Fixed
from lossweave._engine.likelihood.surface import Surface

# A search that began on a boundary would find no slope there, so it begins this far inside.
_INWARD = 0.3


class Maximum(NamedTuple):
    """One row of parameter values, and whether the search for it converged."""

    values: Array
    converged: bool


class Stage:
    """The maximisation of a whole likelihood. Subclasses maximise a part of it.

    Attributes:
        whole: The likelihood of every line and the structure.
        columns: The parameters that the stage estimates.
    """

    def __init__(self, whole: Likelihood) -> None:
        self.whole = whole
        self.columns = slice(0, len(whole.parameters.names))

    def objective(
        self, values: Array, payments: Array
    ) -> tuple[Likelihood | StructureLikelihood, Array]:
        """The likelihood that it maximises, and the data for that."""
        return self.whole, payments

    def guess(self, surface: Surface) -> list[tuple[slice, Array]]:
        """Columns of the surface, with a plugin's closed-form estimates from each set of data."""
        return []

    def surface(
        self, values: Array, held: Mask, payments: Array, centres: Array | None = None
    ) -> Surface:
        """What it climbs. `values` has the earlier stages' results, in one row or one a set."""
        likelihood, data = self.objective(values, payments)
        centres = None if centres is None else centres[:, self.columns]
        return penalised(likelihood, values[:, self.columns], held[self.columns], data, centres)

    def maximise(self, surface: Surface, start: Array, problem: int = 0) -> tuple[Array, bool]:
        """One problem's maximum. A joint search ends once it has brought cells into step."""

        def has_run_away(x: Array) -> bool:
            values = surface.values(np.tile(x, (problem + 1, 1)))[problem]
            return bool(degenerate_cells(self.whole, values, surface.data[[problem]]).any())

        is_joint = surface.likelihood is self.whole and self.whole.dependent
        return maximise(surface, start, problem, has_run_away if is_joint else None)

    @np.errstate(all="ignore")
    def solve(self, values: Array, held: Mask, payments: Array) -> Maximum:
        """One row of values, with this stage's columns at their maximum."""
        surface = self.surface(values[None], held, payments)
        x, converged = self.maximise(surface, off_boundary(surface))
        solved = values.copy()
        solved[self.columns] = surface.values(x[None])[0]
        return Maximum(solved, converged)


class PartStage(Stage):
    """The likelihood of one line by itself, or of lines that share parameters."""

    def __init__(self, whole: Likelihood, part: FirstStage) -> None:
        self.whole = whole
        self.columns = part.columns
        self._part = part

    def objective(self, values: Array, payments: Array) -> tuple[Likelihood, Array]:
        return self._part.likelihood, payments.take(self._part.data, axis=1)

    def guess(self, surface: Surface) -> list[tuple[slice, Array]]:
        guesses = []
        for line, block, span in self._part.likelihood.each_line():
            if line.marginal.offers("guess") and not self.whole.shared:
                params = line.marginal.guess(line.cells, surface.data[:, span])
                guesses += _placed(params or {}, block.slices)
        return guesses


class StructureStage(Stage):
    """The structure's likelihood on the uniforms that the lines' estimates give."""

    def __init__(self, whole: Likelihood) -> None:
        self.whole = whole
        self.columns = whole.parameters.dependence.columns

    def objective(self, values: Array, payments: Array) -> tuple[StructureLikelihood, Array]:
        term, data = self.whole.dependence_data(values, payments)
        return StructureLikelihood(term), data

    def uniforms(self, values: Array, payments: Array) -> Array:
        """One number for each cell, from which the structure makes its choices."""
        return self.whole.uniforms(values, payments)

    def guess(self, surface: Surface) -> list[tuple[slice, Array]]:
        assert isinstance(surface.likelihood, StructureLikelihood)
        params = surface.likelihood.term.guess(surface.data)
        return _placed(params, surface.likelihood.parameters.dependence.slices)


def _placed(params: Params, slices: dict[str, slice]) -> list[tuple[slice, Array]]:
    return [(slices[name], values) for name, values in params.items() if name in slices]


def line_stages(whole: Likelihood) -> list[Stage]:
    """The stages that estimate the lines without the structure."""
    return [PartStage(whole, part) for part in whole.parts]


def off_boundary(surface: Surface) -> Array:
    """A point at or near the surface's start, from which a search can move."""
    stuck = surface.space.on_boundary(surface.values(surface.start[None]))[0, surface.moving]
    return np.asarray(surface.start + _INWARD * stuck)


@np.errstate(all="ignore")
def maximise_part(likelihood: Likelihood, fixed: Fixed, payments: Array | None = None) -> Maximum:
    """The maximum of independent lines, after that of the variances of any random effects."""
    data = likelihood.observed if payments is None else payments
    parameters = likelihood.parameters

    def surface(values: Array, held: Mask) -> Surface:
        return Surface(likelihood, values, held, data, Penalty(parameters))

    values, held = parameters.start(fixed)
    variances_converged = True
    if parameters.effects:
        values, variances_converged = estimate_variances(parameters, surface, values, held)
    values, converged = Stage(likelihood).solve(values, held, data)
    return Maximum(values, converged and variances_converged)
