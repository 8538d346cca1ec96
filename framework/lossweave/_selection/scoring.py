"""Criteria on a footing that several fits share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from lossweave._arrays import Index, Mask
from lossweave._results.bayesian_fit import BayesianFit
from lossweave._results.fit import Fit, penalty
from lossweave._results.predictive_scores import UNRELIABLE_K

LIKELIHOOD_CRITERIA = ("aic", "aicc", "bic")
BAYESIAN_CRITERIA = ("dic", "lpml", "loo")
HIGHER_IS_BETTER = ("lpml", "loo")


class Mark(NamedTuple):
    """A fit's criterion, with the log-likelihood and parameter count of the cells it covers."""

    value: float = np.nan
    error: float = np.nan
    loglik: float = np.nan
    parameters: float = np.nan
    cells: float = np.nan


def mark(fits: Sequence[Fit], criterion: str) -> tuple[list[Mark], list[str]]:
    """Each fit's criterion on the cells that all of them model, and notes on that footing."""
    if not fits:
        return [], []
    # A zero's probability under one model and its density under another cannot be compared.
    tables = [fit._likelihood.layout.to_frame().assign(atom=fit._atoms) for fit in fits]
    cells = [pd.MultiIndex.from_frame(each) for each in tables]
    everything = cells[0].append(cells[1:]).unique()
    places = [everything.get_indexer(each) for each in cells]
    common = np.bincount(np.concatenate(places)) == len(fits)
    notes = []
    if not common.all():
        notes.append(
            f"The models do not all describe the same cells in the same way, so they are ranked "
            f"on the {common.sum()} common cells, given the others. The log-likelihoods "
            "and parameter counts are those of the common cells."
        )
    kept = [None if common[at].all() else common[at] for at in places]
    if criterion not in HIGHER_IS_BETTER:
        return [_whole(fit, criterion, own) for fit, own in zip(fits, kept, strict=True)], notes
    shared, marks, doubtful = _shared_groups(fits, places, len(everything)), [], 0
    for fit, at, own in zip(fits, places, kept, strict=True):
        assert isinstance(fit, BayesianFit)
        left = fit._leave_out(
            criterion == "loo", np.unique(shared[at], return_inverse=True)[1], own
        )
        marks.append(
            _whole(fit, "dic", own)._replace(value=left.total.value, error=left.total.error)
        )
        doubtful = max(doubtful, int((left.pareto_k > UNRELIABLE_K).sum()))
    count = len(np.unique(shared[common]))
    note = f"One of {count} groups that the models share is left out at a time."
    if doubtful:
        note += f" Up to {doubtful} have Pareto k over {UNRELIABLE_K}, so the criterion is rough."
    return marks, [*notes, note]


def _whole(fit: Fit, criterion: str, kept: Mask | None) -> Mark:
    cells = fit.n_cells if kept is None else int(kept.sum())
    loglik = fit.loglik if kept is None else float(fit._conditional(fit.values[None], kept)[0])
    if isinstance(fit, BayesianFit):
        score, count = fit._dic if kept is None else fit._dic_on(kept)
        return Mark(*score, loglik, count, cells)
    count = fit.n_parameters if kept is None else fit._parameters_on(kept)
    return Mark(penalty(criterion, count, cells) - 2 * loglik, np.nan, loglik, count, cells)


def _shared_groups(fits: Sequence[Fit], places: Sequence[Index], cells: int) -> Index:
    """The smallest groups that split no copula group of any fit."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    leaders = []
    for fit, at in zip(fits, places, strict=True):
        groups = fit._likelihood.groups
        leaders.append(at[np.unique(groups, return_index=True)[1][groups]])
    ends = np.concatenate(places), np.concatenate(leaders)
    return connected_components(
        coo_array((np.ones(len(ends[0])), ends), (cells, cells)), directed=False
    )[1]
