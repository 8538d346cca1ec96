"""The over-dispersed Poisson bootstrap (England and Verrall 2002), in step across lines."""

from __future__ import annotations

from collections.abc import Iterator

import attrs
import numpy as np

from lossweave._arrays import Array, Index, chunks, generator
from lossweave._data.layout import Layout, lay_out, unpaid_layout
from lossweave._data.portfolio import Portfolio
from lossweave._data.triangle import Triangle
from lossweave._errors import LossweaveError, check_count
from lossweave._model import check_portfolio
from lossweave._provenance import provenance
from lossweave._results.chain_ladder import chain_ladder_payments
from lossweave._results.draws import Draws, kept_if_small
from lossweave._results.reserves import Reserves
from lossweave.classical._ladder import ladder, latest


class _Line:
    """One line's fitted increments and its residuals, adjusted for leverage and centred."""

    def __init__(self, triangle: Triangle) -> None:
        self.triangle, self.cells, self.future = triangle, triangle.cells(), triangle.future()
        gaps = triangle.cells(
            np.isnan(triangle.incremental)
            & (np.arange(triangle.last_lag) < triangle.latest_lag[:, None])
        )
        if len(gaps):
            raise LossweaveError(f"{gaps.name(0)} is missing, and this bootstrap needs whole rows.")
        cells, pattern = self.cells, np.append(1, np.cumprod(ladder(triangle)[0]))
        design = np.hstack(
            [
                np.eye(len(triangle.origins))[cells.origin_index],
                np.eye(len(pattern))[cells.lag - 1, 1:],
            ]
        )
        if len(cells) <= design.shape[1] or not pattern.all():
            raise LossweaveError(f"Line {triangle.name!r} has too few cells, or a factor of zero.")
        first = latest(triangle) / pattern[triangle.latest_lag - 1]
        self.fitted = first[cells.origin_index] * np.diff(pattern, prepend=0)[cells.lag - 1]
        self.roots = np.sqrt(np.abs(self.fitted))
        residuals = (cells.payments - self.fitted) / np.where(self.roots > 0, self.roots, np.inf)
        self.scale = residuals @ residuals / (len(cells) - design.shape[1])
        weighted = design * self.roots[:, None]
        room = 1 - (weighted @ np.linalg.pinv(weighted.T @ weighted) * weighted).sum(axis=1)
        self.usable = (room > 1e-8) & (self.roots > 0)
        self.residuals = residuals / np.sqrt(np.where(self.usable, room, np.inf))
        self.residuals -= self.residuals.sum() / max(self.usable.sum(), 1)

    def project(self, residuals: Array, rng: np.random.Generator) -> Array:
        """Unpaid payments (cells, draws) from resampled residuals (cells, draws)."""
        cells, triangle = self.cells, self.triangle
        pseudo = self.fitted[:, None] + self.roots[:, None] * residuals
        paid = np.zeros((len(triangle.origins), residuals.shape[1]))
        means = np.empty((len(self.future), residuals.shape[1]))
        for lag in range(1, triangle.last_lag + 1):
            seen, steps = triangle.latest_lag >= lag, pseudo[cells.lag == lag]
            before = paid[seen].sum(axis=0)
            growth = steps.sum(axis=0) / np.where(before == 0, np.inf, before)
            means[self.future.lag == lag] = projected = paid[~seen] * growth
            paid[seen] += steps
            paid[~seen] += projected
        means = means[self.future.calendar > triangle.valuation]
        if self.scale == 0:
            return means
        return np.asarray(
            np.sign(means) * self.scale * rng.standard_gamma(np.abs(means) / self.scale)
        )


@attrs.frozen(eq=False)
class _Resampled(Draws):
    n: int
    seed: int
    lines: list[_Line]
    layout: Layout

    def __iter__(self) -> Iterator[tuple[Index | slice, Array]]:
        past, spans = lay_out({line.triangle.name: line.cells for line in self.lines})
        places = past.label("origin", "lag")
        count = int(places.max()) + 1
        tables = []
        for line in self.lines:
            table = np.full(count, np.nan)
            table[places[spans[line.triangle.name]][line.usable]] = line.residuals[line.usable]
            tables.append(table)
        pool = np.flatnonzero(~np.isnan(tables).all(axis=0))
        for at, part in enumerate(chunks(self.n, count, 2**15)):
            rng, size = generator(self.seed, at), part.stop - part.start
            # Every line takes its residual from the same cell, which keeps their dependence.
            picks, columns = rng.choice(pool if len(pool) else [0], (count, size)), []
            for line, table in zip(self.lines, tables, strict=True):
                residuals = table[picks[places[spans[line.triangle.name]]]]
                lacking, own = np.isnan(residuals), line.residuals[line.usable]
                residuals[lacking] = rng.choice(own if len(own) else [0.0], lacking.sum())
                columns.append(line.project(residuals, rng))
            yield part, np.vstack(columns).T


def odp_bootstrap(portfolio: Portfolio, n: int = 10_000, seed: int = 0) -> Reserves:
    """Refit the chain ladder to resampled Pearson residuals, and add gamma process risk.

    Residuals are resampled in step across lines (Kirschner, Kerley and Isaacs 2008). A line
    without a residual at the chosen cell draws one of its own.
    """
    check_portfolio(portfolio)
    check_count("n", n, least=2)
    layout = unpaid_layout(portfolio)
    lines = [_Line(portfolio[name]) for name in sorted(portfolio.lines)]
    estimate = chain_ladder_payments(portfolio, layout)
    return Reserves(
        title=f"{n:,} draws by the over-dispersed Poisson bootstrap, seed {seed}",
        portfolio=portfolio,
        layout=layout,
        draws=kept_if_small(_Resampled(n, seed, lines, layout), len(layout)),
        clusters=np.arange(n),
        estimate=estimate,
        chain_ladder=estimate,
        notes=portfolio.notes,
        provenance=provenance(portfolio, method="odp_bootstrap", draws=n, seed=seed),
    )
