"""The tables of Shi and Frees (2011): two auto lines joined cell by cell."""

import pandas as pd

import lossweave as lw
from lossweave_aggregators import Bootstrap, MonteCarlo
from lossweave_copulas import Frank, Gaussian, Independent, Pairwise
from lossweave_marginals import CrossClassified

portfolio = lw.datasets.load("shi_frees_auto")
marginals = {
    "personal_auto": CrossClassified("lognormal"),
    "commercial_auto": CrossClassified("gamma", link="inverse"),
}
structures = {
    "product": Independent(),
    "frank": Pairwise(Frank()),
    "gaussian": Pairwise(Gaussian()),
}
fits = {name: lw.Model(marginals, each).fit(portfolio) for name, each in structures.items()}

print("Table 3", fits["product"].residuals, sep="\n")
estimates = pd.concat({name: fit.parameters for name, fit in fits.items()}, axis=1)
print("\nTable 4", estimates.round(4).to_string(na_rep=""), sep="\n")
for name, fit in fits.items():
    print(f"{name}: log-likelihood {fit.loglik:.2f}, AIC {fit.aic:.2f}")
print(lw.likelihood_ratio(fits["product"], fits["gaussian"]))

process = fits["gaussian"].simulate(50_000, seed=1, simulator=MonteCarlo())
for title, key in (
    ("Table 5, by accident year", "origin"),
    ("Table 6, by calendar year", "calendar"),
):
    print(f"\n{title}", process.to_frame(key)[["mean", "5%", "95%"]].round().to_string(), sep="\n")

simulations = {
    "process risk": process,
    "published bootstrap": fits["gaussian"].simulate(seed=1, simulator=Bootstrap(corrected=False)),
    "corrected bootstrap": fits["gaussian"].simulate(seed=1),
}
for name, reserves in simulations.items():
    print(
        f"\nTables 9-11, {name}: mean {reserves.total.mean():,.0f}, SD {reserves.total.std():,.0f}"
    )
    print(reserves.risk([0.9, 0.95, 0.99]).round().to_string())
