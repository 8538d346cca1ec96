"""The unpaid cells of a model, drawn given the observed ones."""

import numpy as np
from numpy.random import Generator

from lossweave._base.arrays import Array, Mask, inside
from lossweave._base.errors import LossweaveError
from lossweave._data.layout import LastLag, future_cells, is_unpaid, lay_out
from lossweave._data.portfolio import Portfolio
from lossweave._data.triangle import Cells
from lossweave._engine.drawing import Drawer
from lossweave._engine.likelihood.likelihood import Likelihood
from lossweave._engine.likelihood.line import Line
from lossweave._engine.process_risk import ProcessRisk
from lossweave._interfaces.simulator import Projection
from lossweave._registry.discovery import registered


class ModelProjection(Projection):
    """Paths run through any missing past cells, so some cells are drawn and then left out.

    Attributes:
        least_draws: How many draws to ask for at once. Above 1, their order is not a random one.
    """

    least_draws = 1

    def __init__(self, likelihood: Likelihood, horizon: int | None, last_lag: LastLag) -> None:
        portfolio = Portfolio(tuple(line.triangle for line in likelihood.lines))
        cells = future_cells(portfolio, horizon, last_lag)
        wanted = lay_out(cells)[0]
        for line in likelihood.lines:
            _check_reach(line, cells[line.name])
        self._likelihood = likelihood
        drawn = {line.name: self._to_draw(line, cells[line.name]) for line in likelihood.lines}
        self._drawer = Drawer(likelihood, drawn)
        self._process_risk = ProcessRisk(likelihood, self._drawer)
        past = likelihood.layout
        future = self._drawer.layout
        places = future.followed_by(wanted).label("line", "origin", "lag")
        self._unpaid = is_unpaid(portfolio, future) & np.isin(
            places[: len(future)], places[len(future) :]
        )
        self.layout = future.take(self._unpaid)
        groups = likelihood.structure.groups(past.followed_by(future))
        self._informative = np.isin(groups[: len(past)], groups[len(past) :]) & self._may_inform()
        self._joint = past.take(self._informative).followed_by(future)
        self._atoms = self._informative & likelihood.atoms(likelihood.observed)[0]
        self.dimension = len(future) + int(self._atoms.sum()) + len(self._process_risk.effects)

    def _to_draw(self, line: Line, wanted: Cells) -> Cells:
        return wanted

    def _may_inform(self) -> Mask:
        """The observed cells that the draws may be conditioned on."""
        return np.ones(len(self._likelihood.layout), dtype=bool)

    @property
    def conditional(self) -> bool:
        return bool(self._informative.any())

    def expected(self, values: Array) -> Array:
        return self._process_risk.expected(values)[:, self._unpaid]

    def sample(self, values: Array, n: int, rng: Generator, uniforms: Array | None = None) -> Array:
        if uniforms is not None:
            uniforms = _checked(uniforms, n, self.dimension)
        payments = self._draw(values, n, rng, uniforms)
        return payments if self._unpaid.all() else payments[:, self._unpaid]

    def _draw(self, values: Array, n: int, rng: Generator, uniforms: Array | None) -> Array:
        """All of the drawer's cells."""
        if uniforms is not None:
            sizes = np.cumsum([len(self._drawer.layout), self._atoms.sum()])
            levels, heights, of_effects = np.hsplit(uniforms, sizes)
            drawer, drawn = self._process_risk.draw(values, n, rng, of_effects)
            return drawer.draw_at(drawn, self._joint, self._known_at(values, heights), levels)
        drawer, drawn = self._process_risk.draw(values, n, rng)
        if not self.conditional:
            return drawer.draw(drawn, n, rng)
        observed = self._likelihood.uniforms(values, self._likelihood.observed, rng)
        known = np.broadcast_to(observed[:, self._informative], (n, self._informative.sum()))
        return drawer.draw_given(drawn, self._joint, known, rng)

    def _known_at(self, values: Array, heights: Array) -> Array:
        """The informative cells' uniforms. `heights` places each atom's within its interval."""
        known = np.empty((len(heights), int(self._informative.sum())))
        if self.conditional:
            data = self._likelihood.dependence_data(values, self._likelihood.observed)[1]
            tops, widths = np.hsplit(data, [len(self._informative)])
            known[:] = tops[:, self._informative]
            if self._atoms.any():
                # An atom's uniform lies anywhere in an interval as wide as its probability.
                known[:, self._atoms[self._informative]] -= (1 - heights) * widths[:, self._atoms]
        return inside(known)


def _checked(uniforms: Array, n: int, dimension: int) -> Array:
    """Supplied uniforms, moved off 0 and 1."""
    try:
        given = np.asarray(uniforms, dtype=float)
    except (TypeError, ValueError):
        raise LossweaveError("uniforms must be an array of numbers from 0 to 1.") from None
    if given.shape != (n, dimension):
        raise LossweaveError(
            f"uniforms has shape {given.shape}, but must be (n, projection.dimension), "
            f"which is {(n, dimension)}."
        )
    outside = given[~((given >= 0) & (given <= 1))]
    if len(outside):
        raise LossweaveError(f"uniforms must lie from 0 to 1, but one is {outside[0]}.")
    return inside(given)


def _check_reach(line: Line, cells: Cells) -> None:
    if (
        cells.lag.max(initial=0) > line.triangle.last_lag
        and not line.trained.capabilities.extrapolates
    ):
        entries = registered("marginal").items()
        able = [name for name, entry in entries if entry.plugin.capabilities.extrapolates]
        raise LossweaveError(
            f"Line {line.name!r} ends at lag {line.triangle.last_lag}, and {line.given} "
            f"cannot project past that. Marginals that can: {', '.join(able)}."
        )
