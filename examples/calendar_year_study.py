"""The tables of Abdallah, Boucher and Cossette (2016) for the two US auto lines."""

import lossweave as lw
from lossweave_aggregators import Bootstrap
from lossweave_copulas import CalendarYear, Clayton, Frank, Gaussian, Gumbel, Independent, Pairwise
from lossweave_marginals import CrossClassified

portfolio = lw.datasets.load("shi_frees_auto")
marginals = {
    "personal_auto": CrossClassified("lognormal"),
    "commercial_auto": CrossClassified("gamma"),
}
structures = [Independent(), Pairwise(Frank()), Pairwise(Gaussian())]
for linked in (False, True):
    structures += [CalendarYear(each, linked=linked) for each in (Gaussian(), Clayton(), Gumbel())]

study = lw.compare(portfolio, marginals, structures)
print(study)
fits = {fit.model.structure: fit for fit in study.fits.values()}
for structure in structures[1:]:
    fit = fits[structure]
    print(f"\n{structure}: log-likelihood {fit.loglik:.2f}")
    print(fit.parameters.filter(like="dependence.", axis=0).round(4).to_string(na_rep="boundary"))
    print("Reserves:", ", ".join(f"{line} {value:,.0f}" for line, value in fit.reserves.items()))

apart, linked = fits[CalendarYear(Gumbel())], fits[CalendarYear(Gumbel(), linked=True)]
print("\nAre the lines' diagonals linked?", lw.likelihood_ratio(apart, linked), sep="\n")
means = apart.simulate(500, seed=1, simulator=Bootstrap(500, corrected=False, process=False))
print("\nThe bootstrap's bias, as in Table 7", means, sep="\n")
