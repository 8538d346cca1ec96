"""The default analysis against later payments, by weights that did not see the insurer.

The baselines are Mack's chain ladder on paid amounts, on incurred amounts, and their average.
"""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from blend.examples import FOLDS, fold_of
from blend.squares import Square, elsewhere, fold_file, panel, schedule_p, table
from measure import report
from scipy import stats

import lossweave as lw
from lossweave._base.numerics.crps import crps
from lossweave._data.layout import unpaid_layout
from lossweave._studies.arena.baseline import baseline
from lossweave_copulas import Credibility
from lossweave_marginals import Blend

DRAWS = 4000
# Kuo (2019), "DeepTriangle".
PUBLISHED = pd.DataFrame(
    {"Mack, published": [0.060, 0.134, 0.038, 0.053], "DeepTriangle": [0.043, 0.109, 0.025, 0.046]},
    ["commercial_auto", "other_liability", "private_passenger_auto", "workers_compensation"],
)


def recipe_without(fold: int, use_incurred: bool) -> lw.Recipe:
    with np.load(fold_file(fold)) as learned:
        prior, weight = learned["credibility"].tolist()
    marginal = Blend(weights=fold_file(fold), use_incurred=use_incurred)
    return lw.Recipe.default().replace(
        marginals=marginal, structure=Credibility(prior=prior, weight=weight)
    )


def known(squares: Mapping[str, Square]) -> lw.Portfolio:
    return lw.Portfolio(
        tuple(each.whole(name).as_of(len(each.paid)) for name, each in squares.items())
    )


def later(square: Square) -> float:
    return (square.paid[:, -1] - np.fliplr(square.paid).diagonal()).sum()


def ladders(squares: Mapping[str, Square]) -> dict[str, np.ndarray]:
    """Each baseline's draws, (draws, lines). They share their random numbers."""

    def mack(chosen: Mapping[str, Square]) -> np.ndarray:
        layout = unpaid_layout(known(chosen))
        return baseline(known(chosen), layout, [layout.calendar.max()]).draw(DRAWS, 0)[:, 0]

    draws = {"paid chain ladder": mack(squares)}
    if all(each.incurred is not None for each in squares.values()):
        case = [np.fliplr(each.incurred - each.paid).trace() for each in squares.values()]
        incurred = {name: Square(each.incurred, None, None) for name, each in squares.items()}
        draws["incurred chain ladder"] = mack(incurred) + case
        draws["their average"] = sum(draws.values()) / 2
    return draws


def scored(level: str, draws: np.ndarray, outcomes: np.ndarray, names: list) -> pd.DataFrame:
    """Draws that tie with the outcome count as half below it."""
    percentiles = ((draws < outcomes).mean(axis=0) + (draws <= outcomes).mean(axis=0)) / 2
    columns = {"percentile": percentiles, "crps": crps(draws, outcomes)}
    return pd.DataFrame({"level": level, "part": names, **columns})


def by_lines(draws: np.ndarray, squares: Mapping[str, Square]) -> Iterator[pd.DataFrame]:
    outcomes = np.array([later(each) for each in squares.values()])
    yield scored("lines", draws, outcomes, list(squares))
    yield scored(
        "portfolios", draws.sum(axis=1, keepdims=True), outcomes.sum(keepdims=True), ["all"]
    )


def forecast(recipe: lw.Recipe, squares: Mapping[str, Square]) -> Iterator[pd.DataFrame]:
    reserves = lw.reserve(known(squares), DRAWS, recipe=recipe, workers=1)
    yield from by_lines(reserves.by_line.to_numpy(), squares)
    steps = {name: np.diff(each.paid, prepend=0.0) for name, each in squares.items()}
    cells = reserves.layout.to_frame()
    cells["paid"] = [steps[cell.line][cell.origin - 1, cell.lag - 1] for cell in cells.itertuples()]
    for level, keys in (
        ("origins", ["line", "origin"]),
        ("next year, lines", ["line", "calendar"]),
        ("next year, portfolios", ["calendar"]),
    ):
        draws = reserves.by(*keys)
        if "calendar" in keys:
            draws = draws.loc[:, draws.columns.get_level_values("calendar") == cells.calendar.min()]
        outcomes = cells.groupby(keys).paid.sum()[draws.columns]
        yield scored(level, draws.to_numpy(), outcomes.to_numpy(), list(map(str, draws.columns)))


def all_models(recipes: Mapping[str, lw.Recipe], squares: Mapping[str, Square]) -> pd.DataFrame:
    tables = {name: pd.concat(forecast(recipe, squares)) for name, recipe in recipes.items()}
    tables |= {
        name: pd.concat(by_lines(draws, squares)) for name, draws in ladders(squares).items()
    }
    return pd.concat(tables, names=["model", None]).reset_index("model")


def summarised(rows: pd.DataFrame) -> pd.Series:
    logs = np.log(rows.relative[rows.relative.between(0, np.inf, "neither")])
    figures = {
        "count": len(rows),
        "coverage": rows.percentile.between(0.05, 0.95).mean(),
        "ks": stats.kstest(rows.percentile, "uniform").statistic,
        "above 99%": (rows.percentile > 0.99).mean(),
        "relative crps": np.exp(logs.mean()),
        "its error": np.exp(logs.mean()) * logs.sem(),
    }
    return pd.Series(figures)


def show(title: str, rows: pd.DataFrame) -> None:
    print(
        title,
        rows.groupby(["level", "model"]).apply(summarised).round(3).to_string(),
        sep="\n",
        end="\n\n",
    )


def with_relative(tables: Mapping[object, pd.DataFrame]) -> pd.DataFrame:
    rows = pd.concat(tables, names=["case", None]).reset_index("case")
    keys = ["case", "level", "part"]
    mack = rows[rows.model == "paid chain ladder"].set_index(keys).crps.rename("mack")
    rows = rows.join(mack, on=keys).reset_index(drop=True)
    return rows.assign(relative=rows.crps / rows.mack)


def on_the_panel(real: dict, lines: dict[int, list[str]]) -> None:
    tables = {}
    for insurer, names in lines.items():
        fold = fold_of(insurer, list(lines))
        recipes = {
            "blend": recipe_without(fold, True),
            "blend, paid alone": recipe_without(fold, False),
        }
        tables[insurer] = all_models(recipes, {name: real[insurer, name] for name in names})
    rows = with_relative(tables)
    totals = rows.level == "portfolios"
    peers = (
        table("reference/schedule_p_1988_peers.csv").query("method == 'mack'").set_index("company")
    )
    rows.loc[totals, "relative"] = rows.crps[totals] / rows.case[totals].map(peers.crps)
    show("The 1988 panel", rows)
    premium = pd.Series(
        {code: sum(real[code, name].premium.sum() for name in lines[code]) for code in lines}
    )
    show(
        "Its largest third",
        rows[totals & rows.case.isin(premium.nlargest(len(premium) // 3).index)],
    )


def in_other_markets() -> None:
    paid_alone = lw.Recipe.default().replace(marginals=Blend(use_incurred=False))
    recipes = {"blend": lw.Recipe.default(), "blend, paid alone": paid_alone}
    tables = {}
    for name, square in elsewhere().items():
        try:
            tables[name] = all_models(recipes, {name: square})
        except lw.LossweaveError as error:
            print(f"Left out, as Mack's method has no answer: {error}")
    rows = with_relative(tables)
    show("Other markets", rows[~rows.level.str.contains("portfolios")])


def on_meyers_200(real: dict, lines: dict[int, list[str]]) -> None:
    errors = []
    for line, insurer in table("reference/meyers_200.csv").itertuples(index=False):
        square = real[insurer, line]
        unpaid = {"Mack": lw.Model("blend").fit(known({line: square})).chain_ladder.sum()}
        for name, use_incurred in (("blend", True), ("blend, paid alone", False)):
            (marginal,) = recipe_without(fold_of(insurer, list(lines)), use_incurred).marginals
            unpaid[name] = lw.Model(marginal).fit(known({line: square})).reserves.sum()
        errors.append(
            pd.Series(unpaid, name=line).sub(later(square)).abs() / square.paid[:, -1].sum()
        )
    means = pd.DataFrame(errors).groupby(level=0).mean()
    report(
        "Meyers' 200, mean absolute error of the ultimate",
        f"\n{means.join(PUBLISHED).round(3).to_string()}",
    )


if __name__ == "__main__":
    everything = schedule_p(), panel()
    if not all(fold_file(fold).exists() for fold in range(FOLDS)):
        raise SystemExit("Run benchmarks/learn_blend.py first: it makes the folds' weights.")
    on_the_panel(*everything)
    in_other_markets()
    on_meyers_200(*everything)
