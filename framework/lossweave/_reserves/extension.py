"""A model's unpaid cells, extended by the assumed tails and raised by the assumed inflation."""

import numpy as np
from scipy import sparse, special

from lossweave._assumptions.run_off import TAIL_SD, RunOff
from lossweave._base.arrays import Array, Index
from lossweave._base.errors import LossweaveError
from lossweave._data.layout import Layout, lay_out
from lossweave._data.portfolio import Portfolio
from lossweave._data.position import ages, to_date
from lossweave._data.triangle import Triangle
from lossweave._development.chain_ladder import completed
from lossweave._reserves.methods import Methods


def with_tails(portfolio: Portfolio, modelled: Layout) -> Layout:
    """The modelled cells and those of the triangles' assumed tails, in the usual order."""
    cells = {}
    for position, triangle in enumerate(portfolio.triangles):
        own = modelled.take(modelled.line == position)
        reach = RunOff(triangle).tail.shape[1]
        lags = np.arange(1, own.lag.max(initial=reach) + 1)
        chosen = (lags > np.maximum(ages(triangle), triangle.last_lag)[:, None]) & (lags <= reach)
        chosen[np.searchsorted(triangle.origins, own.origin), own.lag - 1] = True
        cells[triangle.name] = triangle.cells(chosen)
    return lay_out(cells)[0]


def _paid(triangle: Triangle) -> Array:
    """Each origin's payments so far. The chain ladder bridges a missing latest cell."""
    paid = np.where(triangle.latest_lag == 0, 0.0, to_date(triangle, completed(triangle)))
    if np.isnan(paid).any():
        origin = triangle.grain.labels(triangle.origins[np.isnan(paid)])[0]
        raise LossweaveError(
            f"The assumption 'tail' is a factor on cumulative payments, and those of line "
            f"{triangle.name!r}, origin {origin} are not known."
        )
    return paid


class Extension:
    """Takes payments in the modelled cells to payments in a layout that has the tails too."""

    def __init__(self, portfolio: Portfolio, modelled: Layout, layout: Layout) -> None:
        """`portfolio` has the assumptions in its triangles."""
        self.layout = layout
        labels = modelled.followed_by(layout).label("line", "origin", "lag")
        self._places = np.argsort(labels[len(modelled) :])[labels[: len(modelled)]]
        self._tail = np.setdiff1d(np.arange(len(layout)), self._places)
        self._prices = np.ones(len(layout))
        shares = np.zeros(len(layout))
        paid = np.zeros(len(layout))
        for position, triangle in enumerate(portfolio.triangles):
            cells = np.flatnonzero(layout.line == position)
            rows = np.searchsorted(triangle.origins, layout.origin[cells])
            run_off = RunOff(triangle)
            self._prices[cells] = run_off.price(rows, layout.lag[cells])
            if triangle.assumptions.tail is not None:
                shares[cells] = run_off.tail[rows, layout.lag[cells] - 1]
                paid[cells] = _paid(triangle)[rows]
        self._shares = shares[self._tail]
        self._paid = paid[self._tail]
        origins = layout.label("line", "origin")
        self._tail_origins = origins[self._tail]
        self._by_origin = indicators(origins[self._places], origins.max(initial=0) + 1)
        self._by_line = indicators(modelled.line, len(layout.lines))

    def placed(self, amounts: Array) -> Array:
        """Amounts (..., modelled cells) in the whole layout, with zero in the tails."""
        whole = np.zeros((*amounts.shape[:-1], len(self.layout)))
        whole[..., self._places] = amounts
        return whole

    def payments(self, modelled: Array) -> Array:
        """With each tail as its factor gives it. `modelled` is (..., modelled cells)."""
        whole = self.placed(modelled)
        at_last_lag = self._paid + (modelled @ self._by_origin)[..., self._tail_origins]
        whole[..., self._tail] = at_last_lag * self._shares
        whole *= self._prices
        return whole

    def draws(self, modelled: Array, rng: np.random.Generator) -> Array:
        """As `payments`, and each line's tail has an error that rises with the line's draw."""
        whole = self.payments(modelled)
        if len(self._tail):
            scores = special.ndtri((ranks(modelled @ self._by_line, rng) + 0.5) / len(modelled))
            errors = np.exp(TAIL_SD * scores)
            errors = errors / errors.mean(axis=0) - 1
            means = whole[:, self._tail].mean(axis=0)
            whole[:, self._tail] += means * errors[:, self.layout.line[self._tail]]
        return whole

    def methods(self, methods: Methods) -> Methods:
        """Each method with its own tail. An origin with nothing else to pay has only "tail"."""
        counts = np.ones(len(self._places)) @ self._by_origin
        only_tail = np.zeros(len(self.layout), dtype=bool)
        only_tail[self._tail] = counts[self._tail_origins] == 0
        extended = {}
        for name, (payments, weights) in methods.items():
            whole = self.placed(weights)
            whole[self._tail] = (weights @ self._by_origin / np.maximum(counts, 1))[
                self._tail_origins
            ]
            extended[name] = np.stack([np.where(only_tail, np.nan, self.payments(payments)), whole])
        if only_tail.any():
            payments = self.payments(np.zeros(len(self._places)))
            extended["tail"] = np.stack([np.where(only_tail, payments, np.nan), only_tail])
        return extended


def indicators(groups: Index, count: int) -> sparse.csr_array:
    """A (cells, groups) matrix that sums cells. Being sparse, it keeps a NaN within its group."""
    cells = np.arange(len(groups))
    return sparse.csr_array((np.ones(len(groups)), (cells, groups)), shape=(len(groups), count))


def ranks(values: Array, rng: np.random.Generator) -> Index:
    """Each column's ranks from 0, with ties broken at random."""
    shuffled = rng.permutation(len(values))
    return np.argsort(shuffled[np.argsort(values[shuffled], axis=0, kind="stable")], axis=0)
