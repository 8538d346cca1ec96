"""The adaptive recipe on the panel's 88 insurers, with its priors cross-validated by insurer."""

import numpy as np
from learn_priors import as_priors, learn, posteriors
from measure import report
from panel import FOLDS, fold_of, insurers

import lossweave as lw


def cross_validated(draws: dict[int, np.ndarray]) -> dict[int, lw.Recipe]:
    """For each insurer, the recipe whose priors were learned from the other folds."""
    recipes = []
    for fold in range(FOLDS):
        others = [each for code, each in draws.items() if fold_of(code) != fold]
        recipes.append(
            lw.Recipe.adaptive().replace(priors=as_priors(learn(np.concatenate(others))))
        )
    return {code: recipes[fold_of(code)] for code in draws}


def main(panel: dict[int, lw.Portfolio]) -> None:
    result = lw.backtest(panel, {"adaptive": cross_validated(posteriors(panel))}, workers=-1)
    totals, lines = (result.leaderboard(totals=each).loc["adaptive"] for each in (True, False))
    for name, row in (("portfolios", totals), ("single lines", lines)):
        report(
            f"Coverage, {name}", f"{row.coverage:.3f}", "0.85 to 0.95", 0.85 <= row.coverage <= 0.95
        )
    distance = result.scores().ks["adaptive"]
    report("KS distance", f"{distance:.3f}", "under 0.145", distance < 0.145)
    figure = f"{totals.crps_ratio:.3f} ({totals.low:.3f} to {totals.high:.3f})"
    report("CRPS over Mack's", figure, "0.90", totals.crps_ratio <= 0.9)
    report("Answered", f"{totals.answered:.1%}")


if __name__ == "__main__":
    main(insurers())
