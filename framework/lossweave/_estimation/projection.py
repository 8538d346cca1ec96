"""From parameter values to the payments of future cells."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from lossweave._arrays import Array, inside
from lossweave._data.layout import Layout, lay_out
from lossweave._data.triangle import Cells
from lossweave._errors import LossweaveError, check_count
from lossweave._estimation.likelihood import Likelihood
from lossweave._estimation.terms import Line
from lossweave._registry import registered

LastLag: TypeAlias = int | Mapping[str, int] | None


class Projection:
    """A fitted model's unpaid cells. Values are (batch, parameters), payments (batch, cells).

    Attributes:
        layout: The unpaid cells: those after their line's valuation date.
    """

    layout: Layout

    def __init__(self, likelihood: Likelihood, horizon: int | None, last_lag: LastLag) -> None:
        assert likelihood.structure is not None
        if horizon is not None:
            check_count("horizon", horizon)
        names = [line.name for line in likelihood.lines]
        lags = last_lag if isinstance(last_lag, Mapping) else dict.fromkeys(names, last_lag)
        for name in set(lags) - set(names):
            raise LossweaveError(f"last_lag names {name!r}, but the lines are {names}.")
        self._likelihood, self._structure = likelihood, likelihood.structure
        self._cells = {
            line.name: _future(line, lags.get(line.name), horizon) for line in likelihood.lines
        }
        ahead, self._spans = lay_out(self._cells)
        valuations = np.array([line.triangle.valuation for line in likelihood.lines])
        self._unpaid = ahead.calendar > valuations[ahead.line]
        self.layout = ahead.take(self._unpaid)
        past = likelihood.layout
        groups = self._structure.groups(past.followed_by(ahead))
        self._informative = np.isin(groups[: len(past)], groups[len(past) :])
        self._joint = past.take(self._informative).followed_by(ahead)

    @property
    def conditional(self) -> bool:
        """Whether any future cell shares a group with an observed one."""
        return bool(self._informative.any())

    def expected(self, values: Array) -> Array:
        """Each unpaid cell's mean under its marginal."""
        payments = np.empty((len(values), len(self._unpaid)))
        for line, block, _ in self._likelihood.each_line():
            if len(cells := self._cells[line.name]):
                span = self._spans[line.name]
                payments[:, span] = line.marginal.expected(block.split(values), cells)
        return payments[:, self._unpaid]

    def sample(self, values: Array, n: int, rng: np.random.Generator) -> Array:
        """`n` draws of every unpaid cell, given the observed ones. `values` has one row or n."""
        likelihood = self._likelihood
        known: Array = np.empty((n, 0))
        if self.conditional:
            known = likelihood.uniforms(values, likelihood.observed)[:, self._informative]
            known = np.broadcast_to(known, (n, known.shape[1]))
        params = likelihood.copula.split(values)
        payments = inside(self._structure.sample(params, self._joint, known, rng))
        for line, block, _ in likelihood.each_line():
            if len(cells := self._cells[line.name]):
                span = self._spans[line.name]
                payments[:, span] = line.marginal.payments(
                    block.split(values), cells, payments[:, span]
                )
        return payments if self._unpaid.all() else payments[:, self._unpaid]


def _future(line: Line, last_lag: int | None, horizon: int | None) -> Cells:
    if last_lag is not None:
        check_count("last_lag", last_lag)
        if last_lag > line.triangle.last_lag and not line.marginal.extrapolates:
            able = [name for name, (each, _) in registered("marginal").items() if each.extrapolates]
            raise LossweaveError(
                f"Line {line.name!r} ends at lag {line.triangle.last_lag}, and {line.marginal} "
                f"cannot project past that. Marginals that can: {', '.join(able)}."
            )
    return line.triangle.future(last_lag, horizon)
