"""A study's trials as tables."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lossweave._interfaces.line_model import LineModel
from lossweave._interfaces.plugin import brief, same_options
from lossweave._models.fit import scores_of
from lossweave._studies.comparison.ranking import Ranking
from lossweave._studies.comparison.trials import Trial

COLUMNS = (
    *("rank", "line", "marginal", "carried", "marginals", "structure", "cells", "parameters"),
    *("loglik", "mc_error", "tied_rank", "difference", "weight", "p_value", "reserve", "shift"),
    *("line_shift", "chain_ladder", "over_chain_ladder", "status", "note"),
    "likelihood_kind",
)
"""The columns of a study's tables, beside those that are named for a criterion."""

_STANDARD_ERRORS = 2.0


def _status(trial: Trial) -> str:
    if not trial.reason:
        return "ok"
    if trial.fit and not trial.fit.converged:
        return "not converged"
    return "unbounded" if trial.fit and trial.fit.unbounded else "failed"


def _change(new: Any, old: Any) -> Any:
    """As a share of the old amount. NaN where that is zero, unless nothing changed."""
    return np.where(new == old, 0.0, (new - old) / np.where(old == 0, np.nan, np.abs(old)))


def _row(trial: Trial, ranking: Ranking) -> dict[str, Any]:
    candidate = trial.candidate
    reserve = candidate.reserves.sum() if candidate else np.nan
    ladder = candidate.chain_ladder if candidate else np.nan
    return {
        "marginals": "; ".join(f"{line}: {brief(m)}" for line, m in trial.marginals.items()),
        "structure": brief(trial.structure) if trial.structure else "",
        "cells": trial.figures.cells,
        "parameters": trial.figures.parameters,
        "loglik": trial.figures.loglik,
        ranking.criterion.name: ranking.criterion.shown(trial.figures.score),
        **({"mc_error": trial.figures.error, "tied_rank": np.nan} if ranking.has_errors else {}),
        "difference": np.nan if trial.reason else trial.figures.score,
        "weight": np.nan,
        "reserve": reserve,
        "chain_ladder": ladder,
        "over_chain_ladder": float(_change(reserve, ladder)),
        "likelihood_kind": scores_of(candidate.fit).kind if candidate else "",
        "status": _status(trial),
        "note": trial.reason or " ".join(candidate.notes if candidate else ()),
    }


def tied_ranks(figures: Sequence[float], errors: Sequence[float]) -> list[int]:
    """Ranks for figures in order. One within two standard errors of a tie's first joins it."""
    ranks = []
    first = 0
    for place, (figure, error) in enumerate(zip(figures, errors, strict=True)):
        if not abs(figure - figures[first]) <= _STANDARD_ERRORS * np.hypot(error, errors[first]):
            first = place
        ranks.append(first + 1)
    return ranks


def tabulate(trials: Sequence[Trial], ranking: Ranking) -> pd.DataFrame:
    """One row a trial, indexed by rank."""
    rows = [_row(trial, ranking) for trial in trials]
    table = pd.DataFrame(rows, index=pd.RangeIndex(1, len(rows) + 1, name="rank"))
    table["difference"] -= table["difference"].min()
    if ranked := [trial.candidate for trial in trials if trial.candidate and not trial.reason]:
        rows_ranked = table[table["difference"].notna()]
        weights = ranking.weights(ranked, rows_ranked["difference"].to_numpy())
        table.loc[rows_ranked.index, "weight"] = weights
        if ranking.has_errors:
            ties = tied_ranks(
                list(rows_ranked[ranking.criterion.name]), list(rows_ranked["mc_error"])
            )
            table.loc[rows_ranked.index, "tied_rank"] = np.array(ties, dtype=float)
    return table


def add_aic(table: pd.DataFrame) -> None:
    """A study that names no criterion always has this column, whatever it is ranked by."""
    place = list(table.columns).index("loglik") + 1
    table.insert(place, "aic", 2 * table["parameters"] - 2 * table["loglik"])


def alone_with(trials: Sequence[Trial], line: str, marginal: LineModel) -> Trial:
    """Of a line's trials alone, the one of this marginal."""
    return next(trial for trial in trials if same_options(trial.marginals[line], marginal))


def _shifts(trial: Trial, alone: Mapping[str, Sequence[Trial]]) -> tuple[float, float]:
    """How far a reserve is from its lines' own: in total, and in the line that moves most."""
    if not trial.candidate:
        return np.nan, np.nan
    parts = [alone_with(alone[line], line, marginal) for line, marginal in trial.marginals.items()]
    own = np.array([part.candidate.reserves.sum() if part.candidate else np.nan for part in parts])
    joint = trial.candidate.reserves[list(trial.marginals)].to_numpy()
    by_line = _change(joint, own)
    return float(_change(joint.sum(), own.sum())), float(by_line[np.abs(by_line).argmax()])


def tabulate_models(
    trials: Sequence[Trial], alone: Mapping[str, Sequence[Trial]], ranking: Ranking
) -> pd.DataFrame:
    """The ranking, with how far each reserve is from that of its lines fitted alone."""
    table = tabulate(trials, ranking)
    shifts = np.array([_shifts(trial, alone) for trial in trials])
    place = list(table.columns).index("reserve") + 1
    table.insert(place, "shift", shifts[:, 0])
    table.insert(place + 1, "line_shift", shifts[:, 1])
    return table


def tabulate_alone(
    alone: Mapping[str, Sequence[Trial]], joint: Sequence[Trial], ranking: Ranking
) -> pd.DataFrame:
    """Each line's marginals, and whether they went on to a joint fit."""
    tables = []
    for line, trials in alone.items():
        used = [model.marginals[line] for model in joint]
        carried = {id(alone_with(trials, line, marginal)) for marginal in used}
        front = {
            "line": line,
            "marginal": [brief(trial.marginals[line]) for trial in trials],
            "carried": [id(trial) in carried and trial.fit is not None for trial in trials],
        }
        figures = tabulate(trials, ranking).drop(columns=["marginals", "structure"])
        tables.append(pd.DataFrame(front).join(figures.reset_index(drop=True)))
    return pd.concat(tables, ignore_index=True)
