"""The structure's term where some uniforms are known only to lie in intervals.

A payment with a probability of its own, such as an exact zero, has for its uniform the whole
interval that ends at its distribution function and is as wide as that probability. Its group's
likelihood has the copula density averaged over the interval, which is done at fixed points.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from lossweave._base.arrays import Array, Index, Params, batch_size, inside, take_params
from lossweave._data.layout import Layout
from lossweave._engine.likelihood.dependence import Dependence
from lossweave._engine.likelihood.parameters import ParameterBlock
from lossweave._engine.likelihood.space import Point
from lossweave._interfaces.copula import Derivatives
from lossweave._interfaces.structure import Structure

_POINTS = 32
_MOST_KEPT = 64


class _Piece(NamedTuple):
    """The term of some groups, with the columns of the data that it takes and their numbers."""

    term: Dependence
    columns: Index
    groups: Index


class IntervalDependence(Dependence):
    """Its data are the intervals' tops, then their widths: (batch, 2 * cells).

    Groups are independent, so only those that hold an interval pay for the averaging.
    """

    def __init__(self, structure: Structure, layout: Layout) -> None:
        super().__init__(structure, layout)
        self._depths = _midpoints(int(self.positions.max(initial=0)) + 1)[:, None, self.positions]
        self._known: dict[tuple[bytes, bool], _Piece] = {}

    def guess(self, data: Array) -> Params:
        return {}

    def logpdf(self, params: Params, data: Array) -> Array:
        logs = np.empty((batch_size(params, data), len(self.first_cells)))
        for term, columns, groups in self._pieces(data, most_apart=0):
            logs[:, groups] = term.logpdf(params, data[:, columns])
        return logs

    def differentiate(
        self, point: Point, block: ParameterBlock, data: Array, need_by_data: bool
    ) -> Derivatives:
        logs = np.empty((len(point.free), len(self.first_cells)))
        by_data = np.zeros((len(logs), data.shape[1]))
        # A lone group's gradient is exact. Several together take two differences a parameter.
        most_apart = 2 * len(block.names) * self.structure.offers("differentiate")
        for term, columns, groups in self._pieces(data, most_apart):
            known = term.differentiate(point, block, data[:, columns], need_by_data)
            logs[:, groups] = known.logpdf
            by_data[:, columns] = known.by_uniforms
        return Derivatives(logs, by_data, {})

    def _pieces(self, data: Array, most_apart: int) -> list[_Piece]:
        """The groups with no interval, then the others: one by one, if they are few enough."""
        has_width = (data[:, len(self.layout) :] != 0).any(axis=0)
        wide = np.unique(self.groups[has_width])
        plain = np.setdiff1d(self.groups, wide)
        pieces = [self._piece(plain, averaged=False)] if len(plain) else []
        sets = wide[:, None] if len(wide) <= most_apart else wide[None]
        return pieces + [self._piece(groups, averaged=True) for groups in sets]

    def _piece(self, groups: Index, averaged: bool) -> _Piece:
        key = groups.tobytes(), averaged
        if key not in self._known:
            if len(self._known) == _MOST_KEPT:
                self._known.clear()
            cells = np.flatnonzero(np.isin(self.groups, groups))
            term = Dependence(self.structure, self.layout.take(cells))
            numbers = self.groups[cells[term.first_cells]]
            if averaged:
                term = _Averaged(term, self._depths[..., cells])
                cells = np.concatenate([cells, cells + len(self.layout)])
            self._known[key] = _Piece(term, cells, numbers)
        return self._known[key]


class _Averaged(Dependence):
    """A term averaged over points, at (points, 1, cells) shares of the widths below the tops."""

    def __init__(self, at_points: Dependence, depths: Array) -> None:
        super().__init__(at_points.structure, at_points.layout)
        self._at_points = at_points
        self._depths = depths

    def _points(self, params: Params, data: Array) -> tuple[Params, Array]:
        """Parameters and uniforms with a row for each point and each row of the batch."""
        rows = batch_size(params, data)
        tops, widths = np.hsplit(np.broadcast_to(data, (rows, data.shape[1])), 2)
        uniforms = inside(tops - self._depths * widths).reshape(-1, len(self.layout))
        return take_params(params, np.arange(len(uniforms)) % rows), uniforms

    def logpdf(self, params: Params, data: Array) -> Array:
        return _average(self._at_points.logpdf(*self._points(params, data)))[0]

    def derivatives(self, params: Params, data: Array, need_by_data: bool) -> Derivatives:
        is_lone = len(self.first_cells) == 1
        if not (need_by_data or is_lone):
            return Derivatives(self.logpdf(params, data), np.zeros_like(data), {})
        points = self._at_points.derivatives(*self._points(params, data), need_by_data)
        logpdf, shares = _average(points.logpdf)
        slopes = shares[..., self.groups] * points.by_uniforms.reshape(_POINTS, len(logpdf), -1)
        by_data = np.hstack([slopes.sum(axis=0), -(slopes * self._depths).sum(axis=0)])
        # A structure sums its gradient over the groups, and each group has its own shares.
        by_params = {
            name: (shares * slope.reshape(_POINTS, len(logpdf), -1)).sum(axis=0)
            for name, slope in (points.by_params.items() if is_lone else ())
        }
        return Derivatives(logpdf, by_data, by_params)


@cache
def _midpoints(positions: int) -> Array:
    """For each position in a group, midpoints of the unit interval's parts, in its own order."""
    from scipy.stats import qmc

    order = qmc.Sobol(positions, rng=0).random(_POINTS).argsort(axis=0).argsort(axis=0)
    return (order + 0.5) / _POINTS


def _average(logs: Array) -> tuple[Array, Array]:
    """Log-densities (points * batch, groups) averaged over the points, and each point's share."""
    stacked = logs.reshape(_POINTS, -1, logs.shape[1])
    total = special.logsumexp(stacked, axis=0)
    return total - np.log(_POINTS), np.exp(stacked - total)
