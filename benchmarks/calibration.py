"""The default analysis against later payments, by weights that did not see the insurer.

The baselines are Mack's chain ladder on paid amounts, on incurred amounts, and their average.
"""

from functools import cache, partial

import attrs
import numpy as np
import pandas as pd
from blend.squares import elsewhere, fold_file, table
from measure import report
from panel import FOLDS, fold_of, insurers

import lossweave as lw
from lossweave._data.draws import StoredDraws
from lossweave._data.layout import unpaid_layout
from lossweave._data.position import case_reserves
from lossweave._reserves.reserves import new_reserves
from lossweave._studies.arena.baseline import baseline
from lossweave_copulas import Credibility
from lossweave_marginals import Blend

DRAWS = 4000
# Kuo (2019), "DeepTriangle".
PUBLISHED = pd.DataFrame(
    {"Mack, published": [0.060, 0.134, 0.038, 0.053], "DeepTriangle": [0.043, 0.109, 0.025, 0.046]},
    ["commercial_auto", "other_liability", "private_passenger_auto", "workers_compensation"],
)
BLENDS = {"blend": True, "blend, paid alone": False}
SHOWN = ["crps_ratio", "low", "high", "coverage", "above_99", "answered", "cases"]


@cache
def recipe_without(fold: int, use_incurred: bool) -> lw.Recipe:
    if not fold_file(fold).exists():
        raise SystemExit(f"Run benchmarks/learn_blend.py first: it makes {FOLDS} folds' weights.")
    with np.load(fold_file(fold)) as learned:
        prior, weight = learned["credibility"].tolist()
    marginal = Blend(weights=fold_file(fold), use_incurred=use_incurred)
    return lw.Recipe.default().replace(
        marginals=marginal, structure=Credibility(prior=prior, weight=weight)
    )


def held_out(codes: dict[object, int]) -> dict[str, dict[object, lw.Recipe]]:
    """Both blends as entries, from each portfolio's insurer."""
    return {
        entry: {name: recipe_without(fold_of(code), use_incurred) for name, code in codes.items()}
        for entry, use_incurred in BLENDS.items()
    }


def ladders(known: lw.Portfolio, n: int, seed: int, incurred_weight: float) -> lw.Reserves:
    """A mean of Mack's paid and incurred draws. A line's total is spread evenly over its cells."""
    layout = unpaid_layout(known)
    as_paid = (
        attrs.evolve(line, cumulative=line.incurred, incremental=np.diff(line.incurred, prepend=0))
        for line in known.triangles
    )
    paid, incurred = (
        baseline(each, layout, [layout.calendar.max()]).draw(n, seed)[:, 0]
        for each in (known, lw.Portfolio(tuple(as_paid)))
    )
    incurred += [case_reserves(line).sum() for line in known.triangles]
    totals = (1 - incurred_weight) * paid + incurred_weight * incurred
    payments = (totals / np.bincount(layout.line))[:, layout.line]
    return new_reserves(known, layout, StoredDraws(payments), title="", notes=(), provenance={})


def show(title: str, board: pd.DataFrame) -> None:
    print(title, board.filter([*SHOWN, "ks"]).round(3).to_string(), sep="\n", end="\n\n")


def on_the_panel() -> None:
    blends = held_out({code: code for code in insurers()})
    others = {
        "incurred chain ladder": partial(ladders, incurred_weight=1),
        "the ladders' average": partial(ladders, incurred_weight=0.5),
    }
    result = lw.backtest(insurers(), blends | others, n=DRAWS, workers=-1)
    next_year = lw.backtest(insurers(), blends, n=DRAWS, horizon=1, workers=-1)
    show("The 1988 panel: totals", result.leaderboard().join(result.scores()["ks"]))
    show("Its largest third", result.leaderboard("size").loc["largest third"])
    show("Its lines", result.leaderboard(totals=False))
    show("Next year: totals", next_year.leaderboard())
    show("Next year: lines", next_year.leaderboard(totals=False))
    for name, recipes in blends.items():
        inside = []
        for code, square in insurers().items():
            reserves = lw.reserve(square.as_of(1997), DRAWS, recipe=recipes[code], workers=1)
            origins = reserves.against(square, "line", "origin").to_frame().iloc[:-1]
            inside += list(origins["percentile"].between(0.05, 0.95))
        report(f"Single origins in the 90% range, {name}", f"{np.mean(inside):.3f}")


def in_other_markets() -> None:
    squares = {name: lw.Portfolio((each.whole(),)) for name, each in elsewhere().items()}
    entries = {
        name: lw.Recipe.default().replace(marginals=Blend(use_incurred=use_incurred))
        for name, use_incurred in BLENDS.items()
    }
    show("Other markets", lw.backtest(squares, entries, n=DRAWS).leaderboard())


def on_meyers_200() -> None:
    listed = table("reference/meyers_200.csv").itertuples(index=False)
    chosen = {f"{code} {line}": (code, line) for line, code in listed}
    squares = {name: insurers("all")[code].select(line) for name, (code, line) in chosen.items()}
    entries = held_out({name: code for name, (code, _) in chosen.items()})
    rows = lw.backtest(squares, entries, n=DRAWS, workers=-1).to_frame().query("not is_total")
    ultimates = {name: each.triangles[0].cumulative[:, -1].sum() for name, each in squares.items()}
    errors = rows["error"].abs() / rows["portfolio"].map(ultimates)
    means = errors.groupby([rows["line"], rows["model"]]).mean().unstack()
    report(
        "Meyers' 200, mean absolute error of the ultimate",
        f"\n{means.join(PUBLISHED).round(3).to_string()}",
    )


if __name__ == "__main__":
    on_the_panel()
    on_meyers_200()
    in_other_markets()
