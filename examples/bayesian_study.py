"""The tables of Zhang and Dukic: Bayesian copula models for Pennsylvania National."""

import pandas as pd

import lossweave as lw
from lossweave.priors import Normal, Uniform
from lossweave_copulas import Clayton, Frank, Gaussian, Gumbel, Independent, Pairwise
from lossweave_marginals import CrossClassified, GrowthCurve, Spline


def describe(reserves: lw.Reserves) -> pd.DataFrame:
    draws = reserves.by_line.assign(total=reserves.total)
    return pd.DataFrame(
        {"median": draws.median(), "sd": draws.std(), "VaR 99%": draws.quantile(0.99)}
    )


portfolio = lw.datasets.load("penn_national")
auto, factors = (
    portfolio.select(["personal_auto", "commercial_auto"]),
    CrossClassified(use_exposure=False),
)
structures = [
    Independent(),
    *(Pairwise(each) for each in (Clayton(), Gumbel(), Frank(), Gaussian())),
]
fits = {
    str(each): lw.Model(factors, each).fit(auto, "bayes", priors="conjugate") for each in structures
}

reserves = pd.concat({name: describe(fit.simulate()) for name, fit in fits.items()})
print("Table 2", reserves.round().to_string(), sep="\n")
medians = pd.DataFrame({name: fit.parameters["estimate"] for name, fit in fits.items()})
print("\nTable A3", medians.round(3).to_string(na_rep=""), sep="\n")

choices = {
    str(each): ["conjugate", {"dependence.theta": each}]
    for each in (Uniform(-100, 100), Uniform(-500, 500), Normal(0, 1000**0.5))
}
sensitivity = lw.prior_sensitivity(lw.Model(factors, Pairwise(Frank())), auto, choices)
print("\nFigure 4", sensitivity.round(2).to_string(), sep="\n")

marginals = {
    "personal_auto": Spline(use_exposure=False),
    "commercial_auto": factors,
    "workers_comp": GrowthCurve(),
}
model = lw.Model(marginals, Pairwise(Gaussian()))
fit = model.fit(portfolio, "bayes", priors="conjugate")
print("\nTable A4 (theta is in years)", fit.parameters.round(3).to_string(), sep="\n")
print("\nTo lag 10", describe(fit.simulate()).round(), sep="\n")
tails = fit.simulate(last_lag={"personal_auto": 13, "workers_comp": 20})
print("\nWith tails to lags 13 and 20", describe(tails).round(), sep="\n")
print("\nTwo diagonals held out", lw.holdout(model, portfolio, 2, method="bayes"), sep="\n")
