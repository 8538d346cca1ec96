"""Refitting at past valuation dates, and scoring against what was paid afterwards."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, get_args

import pandas as pd

from lossweave._base.errors import LossweaveError, check_choice, check_count
from lossweave._base.files import Location
from lossweave._base.workers.tasks import Workers
from lossweave._data.portfolio import Portfolio
from lossweave._registry.provenance import versions
from lossweave._studies.arena.baseline import MACK
from lossweave._studies.arena.cases import Design, Screen, as_portfolios, choose_cases
from lossweave._studies.arena.entries import Entries, as_entries
from lossweave._studies.arena.scoring import score_entries
from lossweave._studies.backtest_scores import Backtest
from lossweave._studies.default.recipe import Recipe


def backtest(
    portfolios: Portfolio | Mapping[Any, Portfolio] | pd.DataFrame,
    models: Entries | None = None,
    *,
    valuations: int | str | Sequence[int | str] | None = None,
    horizon: int | None = None,
    n: int = 2000,
    seed: int = 0,
    workers: Workers = 1,
    folder: Location | None = None,
    origins: int | None = None,
    cases: Screen | None = None,
    keep_draws: bool = False,
) -> Backtest:
    """Score forecasts made at past dates against later payments, beside Mack's method.

    Args:
        portfolios: One portfolio, several by name such as `lw.datasets.panel` gives, or a long
            table with an insurer column.
        models: The entries, by name. Each is a model, a recipe, a marginal or forecaster, text
            such as "link_ratio; pairwise(frank)", a tuple of (model, method, simulator), a
            function of (portfolio, n, seed), or a mapping from each insurer to one of those. By
            default the recommended recipe, which the text "default" also names.
        valuations: The dates to go back to. By default the end of the last origin if there are
            later payments, and otherwise each of the three periods before the latest.
        horizon: Score only this many periods after each valuation.
        n: The number of draws for each forecast.
        seed: The same seed gives the same result.
        workers: As in `compare`.
        folder: As in `compare`.
        origins: Each valuation sees this many of its latest origins. A line is then scored only
            if it has them all, with all their outcomes. By default it sees every origin, and is
            scored on whichever outcomes are known.
        cases: "usable" keeps the lines whose known cumulative payments, and any premium, are all
            positive. "multi_line" also asks for two such lines, and "all" keeps every line. By
            default "usable" with `origins`, and "all" without.
        keep_draws: Keep each forecast's draws by line, for the result's `draws`.

    Returns:
        Every forecast's scores, with a leaderboard of the entries and paired tests between them.

    Examples:
        >>> import lossweave as lw
        >>> portfolio = lw.datasets.load("shi_frees_auto")
        >>> result = lw.backtest(portfolio, lw.Model("link_ratio"), valuations=1995, n=200)
        >>> list(result.scores().index)
        ['model', 'mack']
    """
    check_count("n", n, least=2)
    check_count("seed", seed, least=0)
    if horizon is not None:
        check_count("horizon", horizon)
    if origins is not None:
        check_count("origins", origins, least=3)
    cases = cases or ("all" if origins is None else "usable")
    check_choice("cases", cases, get_args(Screen))
    is_one = isinstance(valuations, str) or not isinstance(valuations, Iterable)
    dates: Any = [valuations] if is_one else valuations
    design = Design(
        valuations=None if valuations is None else tuple(dates),
        origins=origins,
        cases=cases,
        horizon=horizon,
        n=n,
        seed=seed,
        keep_draws=keep_draws,
    )
    chosen, dropped = choose_cases(as_portfolios(portfolios), design)
    if not chosen:
        counts = dropped["reason"].value_counts().to_dict()
        raise LossweaveError(
            f"There is no case to score. Lines were dropped for: {counts}. "
            "Choose other valuations, origins or cases, or a shorter horizon."
        )
    scored = {case.insurer: case.whole for case in chosen}
    entries = as_entries({"default": Recipe.default()} if models is None else models, list(scored))
    entries[MACK] = dict.fromkeys(scored)
    table, draws = score_entries(entries, chosen, design, folder, workers)
    return Backtest(table, design, scored, dropped, draws, versions())
