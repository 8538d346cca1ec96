"""With marginals that fit, does modelled dependence improve forecasts?

Usage: python examples/dependence_study.py [STEP] [FOLDER]

It needs the `panel` extra. Every multi-line insurer of Schedule P's development split, or one in
each STEP, is forecast from three dates. The marginals are always the same, and each structure is
fitted both in two stages and jointly. Finished forecasts are kept in FOLDER, if one is given.
"""

import sys

import pandas as pd

import lossweave as lw

MARGINAL = "spline(signed, calendar_effects=true)"
STRUCTURES = {
    "pairwise": "pairwise(gaussian)",
    "calendar year": "calendar_year(gaussian)",
    "nested": "calendar_year(gumbel, linked=true)",
    "vine": "pairwise(vine)",
}
METHODS = {"two stages": "two_stage", "jointly": "mle"}
VALUATIONS = (1997, 2001, 2007)
BOOTSTRAP = "bootstrap(50)"
BASE = "independent"


def study(panel, structures=STRUCTURES, valuations=VALUATIONS, **options):
    """A backtest of independence, and of each structure by each method."""
    entries = {BASE: (lw.Model(MARGINAL), "two_stage", BOOTSTRAP)}
    for name, structure in structures.items():
        for way, method in METHODS.items():
            entries[f"{name}, {way}"] = (lw.Model(MARGINAL, structure), method, BOOTSTRAP)
    design = {"valuations": valuations, "origins": 10, "cases": "multi_line", "n": 500}
    return lw.backtest(panel, entries, **design, **options)


def against_independence(result, score):
    """Each entry's score over that of independence, with its 95% interval and p-value."""
    names = sorted(set(result.leaderboard().index) - {BASE, "mack"})
    tests = {name: result.paired(name, BASE, score) for name in names}
    return pd.DataFrame(tests).T[["ratio", "low", "high", "p_value"]]


def main(step=1, folder=None):
    panel = lw.datasets.panel("schedule_p", split="development")
    result = study(dict(list(panel.items())[:: int(step)]), folder=folder, workers=-1)
    columns = ["cases", "answered", "crps_ratio", "coverage"]
    columns += ["drawn_correlation", "realised_correlation"]
    tables = {"Totals, beside Mack's method": result.leaderboard()[columns]}
    for score in ("crps", "energy", "variogram"):
        tables[f"The {score} score over independence's"] = against_independence(result, score)
    for title, table in tables.items():
        print(title, table.to_string(float_format="{:.3f}".format), sep="\n", end="\n\n")
    print(*result.notes, sep="\n")


if __name__ == "__main__":
    main(*sys.argv[1:3])
