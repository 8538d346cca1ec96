"""How the search's winner and its average forecast, and whether stages lose the winner.

Usage: python benchmarks/search.py [forecasts | stages] [STEP] [FOLDER]

The search's candidates and criterion were chosen on every other multi-line insurer of the
development split, in order of code. These figures are from one in each STEP of the rest.
"""

import sys
import warnings
from functools import partial

import attrs
from measure import report

import lossweave as lw
from lossweave._studies.arena.cases import Design, as_portfolios, choose_cases

DESIGN = {"valuations": (1997, 2001, 2007), "origins": 10, "cases": "multi_line"}
BOOTSTRAP = "bootstrap(50)"
_studies: dict[str, lw.Study] = {}


def forecast(portfolio: lw.Portfolio, n: int, seed: int, average: bool, paid: bool) -> lw.Reserves:
    if paid:
        triangles = tuple(attrs.evolve(line, incurred=None) for line in portfolio.triangles)
        portfolio = attrs.evolve(portfolio, triangles=triangles)
    if portfolio.digest not in _studies:
        _studies[portfolio.digest] = lw.compare(portfolio)
    study = _studies[portfolio.digest]
    draw = study.average if average else study.best.simulate
    return draw(n, seed=seed, simulator=BOOTSTRAP)


def forecasts(panel: dict[int, lw.Portfolio], folder: str | None) -> None:
    entries = {
        "best": partial(forecast, average=False, paid=False),
        "average": partial(forecast, average=True, paid=False),
        "best, from payments alone": partial(forecast, average=False, paid=True),
    }
    result = lw.backtest(panel, entries, **DESIGN, n=500, folder=folder)
    print(result.leaderboard().to_string(float_format="{:.2f}".format))


def stages(panel: dict[int, lw.Portfolio], folder: str | None) -> None:
    """On two lines, since each further one multiplies the exhaustive search's cost."""
    cases = choose_cases(as_portfolios(panel), Design(**DESIGN))[0]
    gaps = []
    for case in {case.insurer: case for case in cases}.values():
        portfolio = case.known().select(case.lines[:2])
        staged = lw.compare(portfolio, folder=folder).table
        whole = lw.compare(portfolio, exhaustive=True, folder=folder).table
        gaps.append(staged.aicc.iloc[0] - whole.aicc.iloc[0])
        fitted = f"{len(staged)} of {len(whole):,} models"
        report(f"Insurer {case.insurer}", f"{gaps[-1]:.2f} behind; {fitted}")
    found, near = (sum(gap < limit for gap in gaps) for limit in (0.01, 2))
    report("The staged search finds", f"{found} winners of {len(gaps)}; {near} within 2 points")


def main(part: str = "forecasts", step: str = "2", folder: str | None = None) -> None:
    warnings.simplefilter("ignore", lw.LossweaveWarning)
    panel = lw.datasets.panel("schedule_p", split="development")
    cases = choose_cases(as_portfolios(panel), Design(**DESIGN))[0]
    codes = sorted({int(case.insurer) for case in cases})[1::2][:: int(step)]
    {"forecasts": forecasts, "stages": stages}[part]({code: panel[code] for code in codes}, folder)


if __name__ == "__main__":
    main(*sys.argv[1:])
