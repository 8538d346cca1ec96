"""Fitting every worthwhile combination of marginals and structures, and ranking them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from lossweave._data.portfolio import Portfolio
from lossweave._errors import LossweaveError, check_choice, check_count
from lossweave._estimation.estimators import METHODS, estimate
from lossweave._estimation.maximum import Estimate
from lossweave._interfaces.marginal import Marginal
from lossweave._interfaces.structure import Structure
from lossweave._model import Model, check_lines, check_portfolio
from lossweave._notation import P, as_plugin
from lossweave._progress import track
from lossweave._results.fit import Fit
from lossweave._selection.likelihood_ratio import likelihood_ratio
from lossweave._selection.study import Study

Candidates: TypeAlias = Marginal | str | Sequence[Marginal | str]

CRITERIA = ("aic", "aicc", "bic")
_MARGINALS = (
    "cross_classified(lognormal)",
    "cross_classified(gamma)",
    "cross_classified(gamma, link=inverse)",
    "cross_classified(normal)",
    "cross_classified(lognormal, development=hoerl)",
    "cross_classified(gamma, development=hoerl)",
)
_STRUCTURES = (
    "independent",
    "pairwise(gaussian)",
    "pairwise(frank)",
    "pairwise(clayton)",
    "pairwise(gumbel)",
    "calendar_year(gaussian)",
    "calendar_year(clayton)",
    "calendar_year(gumbel)",
)
_MOST_SCREENED = 16
_MOST_EXHAUSTIVE = 100_000


class Trial(NamedTuple):
    """An attempt at one model: its fit and score, or the reason that it has none."""

    model: Model
    fit: Fit | None
    score: float
    reason: str = ""


def compare(
    portfolio: Portfolio,
    marginals: Candidates | Mapping[str, Candidates] | None = None,
    structures: Structure | str | Sequence[Structure | str] | None = None,
    *,
    criterion: str = "aic",
    method: str | None = None,
    keep: int = 2,
    exhaustive: bool = False,
    bootstrap: int | None = None,
    seed: int = 0,
) -> Study:
    """Fit combinations of marginals and structures to a portfolio, and rank them.

    Args:
        portfolio: The triangles.
        marginals: Candidates for every line, or a list for each line by name.
        structures: Candidate structures.
        criterion: "aic", "aicc" or "bic".
        method: The estimator, as in `Model.fit`. By default "mle".
        keep: How many of each line's marginals, ranked alone, go on to the joint fits. Of their
            combinations, the best 16 by summed criterion are fitted.
        exhaustive: Fit every combination instead.
        bootstrap: Test each structure against independence on this many simulated portfolios.
        seed: For whatever draws random numbers.
    """
    check_portfolio(portfolio)
    check_choice("criterion", criterion, CRITERIA)
    method = method or "mle"
    check_choice("method", method, METHODS)
    check_count("keep", keep)
    check_count("seed", seed, least=0)
    if bootstrap is not None:
        check_count("bootstrap", bootstrap, least=19)
    candidates = _by_line(_MARGINALS if marginals is None else marginals, portfolio)
    if structures is None:
        structures = [s for s in _STRUCTURES if len(portfolio.lines) > 1 or "pairwise" not in s]
    joins = _listed(structures, Structure)
    size = len(joins) * np.prod([float(len(each)) for each in candidates.values()])
    if exhaustive and size > _MOST_EXHAUSTIVE:
        raise LossweaveError(
            f"An exhaustive search would fit {size:,.0f} models. Use keep instead."
        )

    def attempt(model: Model, data: Portfolio, parts: Sequence[Trial] = ()) -> Trial:
        return _attempt(model, data, method, criterion, seed, parts)

    pairs = [(line, each) for line, listed in candidates.items() for each in listed]
    alone: dict[str, list[Trial]] = {line: [] for line in candidates}
    for line, each in track(pairs, len(pairs), "Fitting each line"):
        alone[line].append(attempt(Model({line: each}), portfolio.select(line)))
    alone = {line: sorted(trials, key=_rank) for line, trials in alone.items()}
    combinations = _combine(alone, None if exhaustive else keep)
    work = [(parts, join) for parts in combinations for join in joins]
    trials = [
        attempt(Model(_merge(parts), join), portfolio, parts)
        for parts, join in track(work, len(work), "Fitting combinations")
    ]
    if not exhaustive:
        trials += [each for listed in alone.values() for each in listed if each.reason]
    trials.sort(key=_rank)
    table = _tabulate(trials, portfolio, criterion)
    if bootstrap is not None:
        _add_tests(table, trials, portfolio, bootstrap, seed)
    best = trials[0].fit
    return Study(
        criterion=criterion,
        fits={
            rank: each.fit
            for rank, each in enumerate(trials, start=1)
            if each.fit and each.fit.portfolio.lines == portfolio.lines
        },
        notes=tuple(f"Best model: {note}" for note in (best.notes if best else ())),
        table=table,
        marginals=_tabulate_alone(alone, combinations, criterion),
    )


def _listed(given: object, base: type[P]) -> list[P]:
    items = given if isinstance(given, list | tuple) else [given]
    plugins = [as_plugin(each, base) for each in items]
    if not plugins:
        raise LossweaveError(f"Give at least one {base.kind} to compare.")
    # A candidate given twice would take twice its weight.
    return [each for at, each in enumerate(plugins) if each not in plugins[:at]]


def _by_line(given: object, portfolio: Portfolio) -> dict[str, list[Marginal]]:
    lists = given if isinstance(given, Mapping) else dict.fromkeys(portfolio.lines, given)
    check_lines(lists, portfolio)
    return {line: _listed(lists[line], Marginal) for line in portfolio.lines}


def _attempt(
    model: Model, data: Portfolio, method: str, criterion: str, seed: int, parts: Sequence[Trial]
) -> Trial:
    for part in parts:
        if part.fit is None:
            return Trial(model, None, np.nan, part.reason)
    alone = [Estimate(part.fit.values, part.fit.converged) for part in parts if part.fit]
    try:
        fit = estimate(model, data, method, seed, alone)
        score = float(getattr(fit, criterion))
    except LossweaveError as error:
        return Trial(model, None, np.nan, str(error))
    except Exception as error:  # A third party's fault must not end the study.
        return Trial(model, None, np.nan, f"{type(error).__name__}: {error}")
    if not fit.converged:
        return Trial(model, fit, score, fit.notes[0])
    if not np.isfinite(score):
        return Trial(model, fit, score, f"There are too few cells for {criterion} to be finite.")
    return Trial(model, fit, score)


def _rank(trial: Trial) -> tuple[bool, float]:
    return bool(trial.reason), 0.0 if trial.reason else trial.score


def _combine(alone: Mapping[str, list[Trial]], keep: int | None) -> list[tuple[Trial, ...]]:
    combinations: list[tuple[Trial, ...]] = [()]
    for trials in alone.values():
        carried = trials if keep is None else [each for each in trials if not each.reason][:keep]
        combinations = [(*parts, each) for parts in combinations for each in carried]
        if keep is not None:
            combinations.sort(key=lambda parts: sum(each.score for each in parts))
            del combinations[max(_MOST_SCREENED, keep) :]
    return combinations


def _marginals_of(model: Model) -> Mapping[str, Marginal]:
    assert isinstance(model.marginals, Mapping)
    return model.marginals


def _merge(parts: Sequence[Trial]) -> dict[str, Marginal]:
    return {line: each for part in parts for line, each in _marginals_of(part.model).items()}


def _figures(trial: Trial, criterion: str) -> dict[str, Any]:
    fit = trial.fit
    return {
        "parameters": fit.n_parameters if fit else np.nan,
        "loglik": fit.loglik if fit else np.nan,
        criterion: trial.score,
        "reserve": fit.reserves.sum() if fit else np.nan,
        "chain_ladder": fit.chain_ladder.sum(skipna=False) if fit else np.nan,
        "status": "ok"
        if not trial.reason
        else "not converged"
        if fit and not fit.converged
        else "failed",
        "note": trial.reason or " ".join(fit.notes if fit else ()),
    }


def _weigh(table: pd.DataFrame, criterion: str) -> pd.DataFrame:
    scores = table[criterion].where(table["status"] == "ok")
    difference, after = scores - scores.min(), list(table.columns).index(criterion) + 1
    table.insert(after, "difference", difference)
    table.insert(after + 1, "weight", np.exp(-difference / 2) / np.exp(-difference / 2).sum())
    return table


def _tabulate(trials: Sequence[Trial], portfolio: Portfolio, criterion: str) -> pd.DataFrame:
    rows = []
    for trial in trials:
        marginals = _marginals_of(trial.model)
        whole = len(marginals) == len(portfolio.lines)
        row = {
            "marginals": "; ".join(f"{line}: {each}" for line, each in marginals.items()),
            "structure": str(trial.model.structure) if whole else "",
        }
        figures = _figures(trial, criterion)
        # One line's figures would mislead beside the whole portfolio's.
        rows.append(
            row | {k: v if whole or isinstance(v, str) else np.nan for k, v in figures.items()}
        )
    return _weigh(pd.DataFrame(rows, index=pd.RangeIndex(1, len(rows) + 1, name="rank")), criterion)


def _tabulate_alone(
    alone: Mapping[str, list[Trial]], combinations: Sequence[Sequence[Trial]], criterion: str
) -> pd.DataFrame:
    carried = {id(part) for parts in combinations for part in parts if part.fit}
    tables = []
    for line, trials in alone.items():
        rows = [
            {"line": line, "marginal": str(_marginals_of(each.model)[line])}
            | {"carried": id(each) in carried, **_figures(each, criterion)}
            for each in trials
        ]
        tables.append(_weigh(pd.DataFrame(rows), criterion))
    return pd.concat(tables, ignore_index=True)


def _add_tests(
    table: pd.DataFrame, trials: Sequence[Trial], portfolio: Portfolio, count: int, seed: int
) -> None:
    table.insert(list(table.columns).index("weight") + 1, "p_value", np.nan)
    for rank, trial in enumerate(track(trials, len(trials), "Testing dependence"), start=1):
        if trial.reason or trial.fit is None or trial.fit.dependence.empty:
            continue
        try:
            independent = estimate(Model(trial.model.marginals), portfolio, trial.fit.method, seed)
            test = likelihood_ratio(independent, trial.fit, bootstrap=count, seed=seed)
            table.loc[rank, "p_value"], notes = test.p_value, test.notes
        except LossweaveError as error:
            notes = (f"Not tested: {error}",)
        table.loc[rank, "note"] = " ".join([*trial.fit.notes, *notes])
