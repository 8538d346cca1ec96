"""From every forecast's scores to a ranking of the entries, and tests between them."""

from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from lossweave._base.arrays import Array
from lossweave._base.errors import LossweaveError
from lossweave._base.numerics.cluster_bootstrap import clustered_mean
from lossweave._studies.arena.baseline import MACK
from lossweave._studies.arena.scoring import BATCHES

Split: TypeAlias = Literal["valuation", "line", "size", "horizon"]
Score: TypeAlias = Literal["crps", "energy", "variogram"]

_CASE = ["portfolio", "valuation"]
_KEY = [*_CASE, "line", "horizon"]
_THIRDS = ["smallest third", "middle third", "largest third"]
# A CRPS under this share of the size is rounding: the forecast was a point, and was right.
_EXACT = 1e-12
# One exact forecast must not take an entry's geometric mean to zero.
_LEAST_RATIO = 1e-4
# Percentiles are kept this far from 0 and 1, to give them finite normal scores.
_EDGE = 0.0005


def matched(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Each entry's scores, on the same rows: those that Mack's method answered.

    An entry that failed takes Mack's forecast. `mack` is his CRPS, and `answered` marks its own.
    """
    done = table[table["note"] == ""].set_index(_KEY)
    mack = done[done["model"] == MACK]
    entries = {}
    for name in table["model"].unique():
        own = done[done["model"] == name]
        answered = mack.index.isin(own.index)
        rows = pd.concat([own, mack[~answered]]).reindex(mack.index)
        entries[name] = rows.assign(answered=answered, mack=mack["crps"]).reset_index()
    return entries


def at_level(rows: pd.DataFrame, totals: bool) -> pd.DataFrame:
    """The rows of insurers' totals or of single lines, without those of shorter horizons."""
    return rows[(rows["is_total"] == totals) & (rows["horizon"] == 0)]


def _log_terms(rows: pd.DataFrame, score: Score) -> tuple[Array, Array]:
    """A term for each case, whose mean is the logarithm of an entry's average score.

    CRPS has a geometric mean. The other scores have no unit, so theirs is arithmetic, and their
    terms are those of its logarithm to first order. Second come the cases' scores on each batch
    of draws, in the same unit.
    """
    scores = rows[score].to_numpy(float)
    if score == "crps":
        units = np.maximum(scores, _LEAST_RATIO * rows["mack"].to_numpy(float))
        terms = np.log(units)
    else:
        units = np.full(len(rows), rows[score].mean())
        terms = np.log(units) + scores / units - 1
    return terms, rows[BATCHES[score]].to_numpy(float) / units[:, None]


def ratio(first: pd.DataFrame, second: pd.DataFrame, score: Score) -> dict[str, float]:
    """One entry's score over another's, from their matched rows."""
    if score == "crps":
        scored = first["mack"] > _EXACT * first["size"].fillna(0)
    else:
        scored = first[score].notna()
    first, second = first[scored], second[scored]
    (ours, our_batches), (theirs, their_batches) = (_log_terms(r, score) for r in (first, second))
    by_batch = pd.DataFrame(our_batches - their_batches).mean()
    noise = by_batch.std() / np.sqrt(len(by_batch))
    insurers, names = pd.factorize(first["portfolio"])
    log = clustered_mean(ours - theirs, insurers, noise)
    with np.errstate(over="ignore"):
        value, low, high = np.exp([log.mean, log.low, log.high])
    figures = {"ratio": value, "low": low, "high": high, "p_value": log.p_value}
    figures |= {"standard_error": value * log.error, "mc_error": value * noise}
    return figures | {"cases": len(first), "insurers": len(names)}


def leaderboard(table: pd.DataFrame, by: Split | None, totals: bool) -> pd.DataFrame:
    """As `Backtest.leaderboard`."""
    if by == "horizon" and not totals:
        raise LossweaveError("Only totals are split by horizon. Give lw.backtest a horizon.")
    entries = matched(table)
    boards = {}
    for group, places in _groups(entries[MACK], by, totals).items():
        mack = entries[MACK].loc[places]
        rows = {name: _row(each.loc[places], mack) for name, each in entries.items()}
        if totals and by not in ("line", "horizon") and mack["energy"].notna().any():
            for name, each in entries.items():
                rows[name] |= _dependence(each.loc[places], mack, at_level(each, False))
        board = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
        boards[group] = board.sort_values("crps_ratio", kind="stable")
    if not boards:
        raise LossweaveError("Mack's method answered no case, so there is nothing to rank against.")
    return boards[None] if by is None else pd.concat(boards, names=[by])


def _groups(rows: pd.DataFrame, by: Split | None, totals: bool) -> dict[object, pd.Index]:
    """The places of the rows in each part of a split."""
    rows = rows[rows["horizon"] > 0] if by == "horizon" else at_level(rows, totals and by != "line")
    if by is None:
        return {None: rows.index} if len(rows) else {}
    labels = rows[by]
    if by == "size":
        if labels.isna().any():
            raise LossweaveError("This backtest recorded no sizes. Run it again.")
        ranks = rows.groupby("valuation")["size"].rank(pct=True)
        labels = pd.cut(ranks, [0, 1 / 3, 2 / 3, 1], labels=_THIRDS)
    return {group: part.index for group, part in rows.groupby(labels, observed=True)}


def _row(rows: pd.DataFrame, mack: pd.DataFrame) -> dict[str, float]:
    crps = ratio(rows, mack, "crps")
    percentiles = rows["percentile"]
    weights = 1 / rows["size"].where(rows["size"] > 0)
    paid = (weights * rows["actual"]).sum()
    return {
        "crps_ratio": crps["ratio"],
        "low": crps["low"],
        "high": crps["high"],
        "coverage": percentiles.between(0.05, 0.95).mean(),
        "above_95": (percentiles > 0.95).mean(),
        "above_99": (percentiles > 0.99).mean(),
        "bias": (weights * rows["error"]).sum() / paid if paid else np.nan,
        "win_rate": (np.sign(rows["mack"] - rows["crps"]).mean() + 1) / 2,
        "answered": rows["answered"].mean(),
        "seconds": rows["seconds"][rows["answered"]].mean(),
        "cases": len(rows),
        "mc_error": crps["mc_error"],
        "trained_on": rows["trained_on"].astype(float).mean(),
    }


def _dependence(totals: pd.DataFrame, mack: pd.DataFrame, lines: pd.DataFrame) -> dict[str, float]:
    """The correlations are those of normal scores, over every pair of lines in a case."""
    lines = lines[[*_CASE, "line", "percentile"]].merge(totals[[*_CASE, "drawn_correlation"]])
    lines["normal"] = special.ndtri(lines["percentile"].clip(_EDGE, 1 - _EDGE))
    pairs = lines.merge(lines[[*_CASE, "line", "normal"]], on=_CASE).query("line_x != line_y")
    varies = pairs["normal_x"].nunique() > 2
    return {
        "energy_ratio": ratio(totals, mack, "energy")["ratio"],
        "variogram_ratio": ratio(totals, mack, "variogram")["ratio"],
        "realised_correlation": pairs["normal_x"].corr(pairs["normal_y"]) if varies else np.nan,
        "drawn_correlation": pairs["drawn_correlation"].mean(),
    }
