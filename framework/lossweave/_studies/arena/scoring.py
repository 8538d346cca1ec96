"""One entry's forecast of one case, scored against what was paid."""

import time
import warnings
import zlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from lossweave._base.arrays import Array, Index, generator
from lossweave._base.errors import LossweaveError, LossweaveWarning
from lossweave._base.files import Location
from lossweave._base.numerics.crps import crps
from lossweave._base.numerics.multivariate_scores import energy_score, variogram_score
from lossweave._base.workers.tasks import Workers
from lossweave._data.layout import Layout, unpaid_layout
from lossweave._data.portfolio import Portfolio
from lossweave._data.position import lines_and_total
from lossweave._reserves.reserves import Reserves, cell_figures, take_cells
from lossweave._reserves.validation import actual_payments, score_table
from lossweave._studies.arena.baseline import baseline
from lossweave._studies.arena.cases import Case, Design
from lossweave._studies.arena.entries import Entry, forecast
from lossweave._studies.arena.training import was_trained_on
from lossweave._studies.comparison.trials import explain
from lossweave._studies.resuming import run

SCORES = ("crps", "energy", "variogram")
BATCHES = {score: [f"{score}_{batch}" for batch in range(10)] for score in SCORES}
"""The columns of each score on a tenth of the draws. Their spread measures the draws' noise."""
BASIC = ["portfolio", "valuation", "model", "line", "actual", "mean", "median", "error"]
BASIC += ["percentile", "crps", "is_total", "converged", "note"]
FURTHER = ["horizon", "size", "energy", "variogram", "drawn_correlation", "trained_on", "seed"]
FURTHER += ["fitted", "seconds"]
# A line's scale is at least this share of its payments to date, in case Mack's error is tiny.
_LEAST_SCALE = 0.01

KeptDraws: TypeAlias = Mapping[tuple[str, str, int | str], Mapping[str, Array]]
"""Each line's draws, by entry, insurer and valuation."""


class _Sample(NamedTuple):
    """Draws of the scored payments: of each line, and of their total up to each period."""

    lines: Array
    periods: Array
    clusters: Index
    converged: bool = True
    trained_on: bool = False
    fitted: str = ""


def score_entries(
    entries: Mapping[str, Mapping[str, Entry | None]],
    cases: Sequence[Case],
    design: Design,
    folder: Location | None,
    workers: Workers,
) -> tuple[pd.DataFrame, KeptDraws]:
    """Every entry's scores on every case, and any draws to keep. An entry of None is Mack's."""
    keys, tasks = [], []
    for case in cases:
        settings = design.horizon, design.n, _seed(case, design), design.keep_draws
        for name, entry in entries.items():
            keys.append((name, case.insurer, case.date))
            tasks.append((entry[case.insurer], case, *settings))
    results = run(_score, tasks, "Backtesting", folder, workers)
    table = pd.concat([rows for rows, _ in results], ignore_index=True)
    labels = pd.DataFrame(keys, columns=["model", "portfolio", "valuation"])
    labels = labels.loc[labels.index.repeat([len(rows) for rows, _ in results])]
    kept = {key: draws for key, (_, draws) in zip(keys, results, strict=True) if draws}
    return labels.reset_index(drop=True).join(table), kept


def _seed(case: Case, design: Design) -> int:
    """Rolling cases have seeds of their own, so that the draws' noise averages out over them."""
    if design.origins is None:
        return design.seed
    stream = zlib.crc32(f"{case.insurer} {case.valuation}".encode())
    return int(generator(design.seed, stream).integers(2**31))


def _score(
    entry: Entry | None, case: Case, horizon: int | None, n: int, seed: int, keep_draws: bool
) -> tuple[pd.DataFrame, dict[str, Array]]:
    """Scores by line, in total and by horizon, or one row with the reason that there are none."""
    try:
        known = case.known()
        layout = unpaid_layout(known, horizon)
        actual = actual_payments(case.whole, layout)
        layout, actual = layout.take(~np.isnan(actual)), actual[~np.isnan(actual)]
        if not len(layout):
            raise LossweaveError("No payments are known after that valuation.")
        started = time.perf_counter()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", LossweaveWarning)
            sample = _sample(entry, case, known, layout, n, seed)
        seconds = time.perf_counter() - started
        if not np.isfinite(sample.lines).all():
            raise LossweaveError("Some of the forecast's draws are not finite.")
        table = _scores(sample, known, layout, actual, case.valuation)
    except Exception as error:  # One forecast's failure must not end the backtest.
        row = {"line": "total", "is_total": True, "horizon": 0, "seed": seed}
        row |= {"converged": False, "trained_on": False, "note": explain(error)}
        return pd.DataFrame([row]), {}
    facts: dict[str, Any] = {"converged": sample.converged, "trained_on": sample.trained_on}
    kept = dict(zip(layout.lines, sample.lines.T, strict=True)) if keep_draws else {}
    return table.assign(**facts, note="", fitted=sample.fitted, seed=seed, seconds=seconds), kept


def _sample(
    entry: Entry | None, case: Case, known: Portfolio, layout: Layout, n: int, seed: int
) -> _Sample:
    if entry is None:
        draws = baseline(known, layout, np.unique(layout.calendar).tolist()).draw(n, seed)
        return _Sample(draws[:, -1].copy(), draws.sum(axis=2), np.arange(n))
    reserves = _in_cells(forecast(entry, case.whole, known, n, seed), layout)
    return _Sample(
        reserves.by_line[list(layout.lines)].to_numpy(),
        reserves.by("calendar").to_numpy().cumsum(axis=1),
        cell_figures(reserves).clusters.labels[:, 0],
        reserves.converged,
        was_trained_on(reserves, case.whole, layout),
        " and ".join(str(fit.model) for fit in reserves.fits),
    )


def _in_cells(reserves: Reserves, layout: Layout) -> Reserves:
    wanted = reserves.layout.to_frame().merge(layout.to_frame(), how="left", indicator=True)
    chosen = (wanted["_merge"] == "both").to_numpy()
    if chosen.sum() != len(layout):
        raise LossweaveError("The forecast leaves out some of the unpaid cells.")
    return take_cells(reserves, chosen)


def _scores(
    sample: _Sample, known: Portfolio, layout: Layout, actual: Array, valuation: int
) -> pd.DataFrame:
    """A row for each line, one for the total, and one for the total within each horizon."""
    lines = np.unique(layout.line)
    periods, period = np.unique(layout.calendar, return_inverse=True)
    by_line = np.bincount(layout.line, actual, len(layout.lines)).astype(float)
    outcomes = np.hstack([by_line[lines], by_line.sum(), np.bincount(period, actual).cumsum()])
    draws = np.column_stack([sample.lines[:, lines], sample.lines.sum(axis=1), sample.periods])
    names = lines_and_total(layout.lines)[[*lines, *[-1] * (1 + len(periods))]]
    sizes = _sizes(known)[lines]
    columns: dict[str, Any] = {
        "is_total": np.arange(len(names)) >= len(lines),
        "horizon": np.append(np.zeros(len(lines) + 1, int), periods - valuation),
        "size": np.append(sizes, np.full(1 + len(periods), sizes.sum())),
        **_in_batches("crps", crps, draws, outcomes, sample.clusters),
    }
    is_whole = np.arange(len(names)) == len(lines)
    for name, figure in _dependence(sample, known, layout, by_line).items():
        columns[name] = np.where(is_whole, figure, np.nan)
    table = score_table(draws, outcomes, names).reset_index()
    return pd.concat([table, pd.DataFrame(columns)], axis=1)


def _sizes(known: Portfolio) -> Array:
    """Each line's premium or, unless every line has some, its payments to date."""
    premium = np.array(
        [0 if t.exposure is None else np.nansum(t.exposure) for t in known.triangles]
    )
    paid = np.array([np.abs(np.nansum(t.incremental)) for t in known.triangles])
    return premium.astype(float) if (premium > 0).all() else paid


def _in_batches(
    name: str, score: Callable[[Array, Array], Any], draws: Array, outcomes: Array, clusters: Index
) -> dict[str, Any]:
    """A score on each batch of whole clusters of draws. Nothing, if they are too few for that."""
    count = len(BATCHES[name])
    batch = np.unique(clusters, return_inverse=True)[1] % count
    if np.bincount(batch, minlength=count).min() < 2:
        return {}
    return {column: score(draws[batch == k], outcomes) for k, column in enumerate(BATCHES[name])}


def _dependence(sample: _Sample, known: Portfolio, layout: Layout, actual: Array) -> dict[str, Any]:
    """Scores of the vector of lines, each measured from Mack's mean in his standard errors."""
    from scipy import special, stats

    try:
        paid, (means,), (errors,) = baseline(known, layout, [layout.calendar.max()])
    except LossweaveError:
        return {}
    scales = np.maximum(errors, _LEAST_SCALE * np.abs(paid))
    lines = np.intersect1d(layout.line, np.flatnonzero(scales > 0))
    if len(lines) < 2:
        return {}
    draws = (sample.lines[:, lines] - means[lines]) / scales[lines]
    outcome = (actual[lines] - means[lines]) / scales[lines]
    figures = {}
    for name, score in (("energy", energy_score), ("variogram", variogram_score)):
        figures[name] = score(draws, outcome)
        figures |= _in_batches(name, score, draws, outcome, sample.clusters)
    normal = special.ndtri(stats.rankdata(draws, axis=0) / (len(draws) + 1))
    # A line with no spread has normal scores of zero, and so no correlation.
    normal /= np.maximum(np.linalg.norm(normal, axis=0), 1e-6)
    pairs = np.triu_indices(len(lines), 1)
    return figures | {"drawn_correlation": (normal.T @ normal)[pairs].mean()}
