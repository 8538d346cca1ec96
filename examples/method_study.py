"""A study of method: bias, coverage and selection when the truth is a Clayton copula."""

import pandas as pd

import lossweave as lw

TRIALS, THETA = 40, 1.0
STRUCTURES = ["independent", "pairwise(gaussian)", "pairwise(clayton)", "pairwise(gumbel)"]

# Parameters that are not fixed take their estimates from the template.
template = lw.datasets.load("shi_frees_auto")
truth = lw.Model("cross_classified", "pairwise(clayton)", fixed={"dependence.theta": THETA}).fit(
    template, "two_stage"
)

rows = []
for seed, square in enumerate(truth.generate(TRIALS, seed=1)):
    study = lw.compare(square.as_of(1997), "cross_classified", STRUCTURES)
    clayton = next(
        fit for fit in study.fits.values() if fit.model.structure == truth.model.structure
    )
    outcome = clayton.simulate(200, seed=seed).against(square).to_frame().loc["total"]
    rows.append(
        {
            "AIC picks the truth": study.best is clayton,
            "bias of theta": clayton.dependence["theta"] - THETA,
            "relative bias of the reserve": clayton.reserves.sum() / truth.reserves.sum() - 1,
            "coverage of the 90% range": 0.05 < outcome.percentile < 0.95,
        }
    )
print(pd.DataFrame(rows).astype(float).agg(["mean", "sem"]).T.round(3))
