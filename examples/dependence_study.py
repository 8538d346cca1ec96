"""Which dependence do the criteria choose, and does it forecast better than independence?

Usage: python examples/dependence_study.py [INSURERS]

It needs the `panel` extra. Each multi-line insurer of Schedule P, or of its first INSURERS, is cut
back to 1997. AIC chooses each line's marginal, and each criterion then searches the structures.
The winner and independence both forecast the total that was later paid.
"""

import sys
from functools import partial

import pandas as pd

import lossweave as lw

MARGINALS = [f"cross_classified({name})" for name in ("lognormal", "gamma", "normal")]
MARGINALS.append("link_ratio")
SAMPLER = lw.Sampler(chains=16, draws=60, ess=100, r_hat=1.1, warm_up=35, budget=240)
WAYS = {
    "AIC": {"criterion": "aic", "method": "mle"},
    "AICc": {"criterion": "aicc", "method": "mle"},
    "AIC, two stages": {"criterion": "aic", "method": "two_stage"},
    "DIC": {"criterion": "dic", "method": "bayes", "sampler": SAMPLER},
}
# This insurer's refits all fail, and its study had not ended after ten minutes.
LEFT_OUT = 38997
DRAWS = 400
# A joint refit that has no maximum takes seconds to fail, so there are few.
BOOTSTRAP = "bootstrap(40)"


def winner(portfolio, n, seed, structures, options):
    """The forecast of the best of some structures. None is for all that are worth trying."""
    marginals = lw.compare(portfolio, MARGINALS, "independent", keep=1).best.model.marginals
    fit = lw.compare(portfolio, marginals, structures, **options).best
    return fit.simulate(n, seed=seed, simulator=None if fit.method == "bayes" else BOOTSTRAP)


def study(panel, ways):
    """A backtest of each way's winner, and of the same marginals with independent lines."""
    entries = {}
    for way in ways:
        entries[way] = partial(winner, structures=None, options=WAYS[way])
        entries[f"{way}, apart"] = partial(winner, structures="independent", options=WAYS[way])
    return lw.backtest(panel, entries, valuations=1997, cases="multi_line", n=DRAWS, workers=-1)


def kind(model):
    """The kind of structure in a model's text."""
    structure = model.rpartition("; ")[2]
    name = structure.partition("(")[0]
    if name == "calendar_year" and "linked" in structure:
        return "calendar_year, linked"
    for copula in ("student", "vine"):
        if structure.startswith(f"pairwise({copula}"):
            return f"pairwise, {copula}"
    return name


def verdict(result, way):
    """The ratio is a geometric mean over insurers, with its 95% interval."""
    totals = result.to_frame(full=True).query("is_total and horizon == 0 and note == ''")
    totals = totals.set_index(["model", "portfolio"])
    chosen = totals.fitted[way].map(kind)
    dependent = chosen.index[chosen != "independent"]
    ratios = (totals.crps[way] / totals.crps[f"{way}, apart"])[dependent]
    test, board = result.paired(way, f"{way}, apart"), result.leaderboard()
    figures = {
        "insurers answered": len(chosen),
        "dependence chosen": len(ratios),
        "and forecast better": (ratios < 1).sum(),
        "CRPS over independence's": test.ratio,
        "from": test.low,
        "to": test.high,
        "90% range holds": board.coverage[way],
        "under independence": board.coverage[f"{way}, apart"],
    }
    return chosen.value_counts(), pd.Series(figures)


def main(most=None, ways=tuple(WAYS)):
    panel = lw.datasets.panel("schedule_p")
    codes = [code for code in panel if code != LEFT_OUT][: None if most is None else int(most)]
    result = study({code: panel[code] for code in codes}, ways)
    for part in zip(*(verdict(result, way) for way in ways), strict=True):
        table = pd.concat(part, axis=1, keys=ways).fillna(0).rename_axis(None)
        print(table.to_string(float_format="{:.3g}".format), end="\n\n")
    print(*result.notes, sep="\n")


if __name__ == "__main__":
    main(*sys.argv[1:2])
