import arviz_base
import attrs
import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import integrate, stats
from support import AUTO, PENN, auto_model, increments, synthetic

import lossweave as lw
from lossweave.priors import LKJ, Flat, Gamma, InverseGammaVariance, LogNormal, Normal, Uniform

LINE = PENN.select("personal_auto")
QUICK = lw.Sampler(chains=16, draws=200, ess=400)


@pytest.fixture(scope="module")
def regression():
    """The exact posterior under these priors is normal-inverse-gamma."""
    priors = ["flat", {"*.sigma": InverseGammaVariance(2, 0.1)}]
    model = lw.Model("cross_classified(development=hoerl)")
    ols = smf.ols(
        "np.log(incremental / exposure) ~ C(origin) + np.log(lag) + I(lag - 1)", increments(LINE)
    )
    return model.fit(LINE, "bayes", priors=priors, sampler=lw.Sampler(draws=1000)), ols.fit()


def test_a_closed_form_posterior(regression):
    fit, ols = regression
    shape, scale, draws = 2 + ols.df_resid / 2, 0.1 + ols.ssr / 2, fit.draws.iloc[::10]
    laws = [
        stats.t(2 * shape, centre, np.sqrt(scale / shape * variance))
        for centre, variance in zip(ols.params, np.diag(ols.normalized_cov_params), strict=True)
    ]
    assert (
        min(stats.kstest(draws.iloc[:, at], law.cdf).pvalue for at, law in enumerate(laws)) > 1e-3
    )
    assert (
        stats.kstest(draws.iloc[:, -1] ** 2, stats.invgamma(shape, scale=scale).cdf).pvalue > 0.01
    )


def test_leave_one_out_matches_the_closed_form(regression):
    fit, ols = regression
    leverage, groups = ols.get_influence().hat_matrix_diag[:-1], fit.loo_groups[:-1]
    shape, scale = (
        2 + (ols.df_resid - 1) / 2,
        0.1 + (ols.ssr - ols.resid[:-1] ** 2 / (1 - leverage)) / 2,
    )
    law = stats.t(2 * shape, 0, np.sqrt(scale / shape / (1 - leverage)))
    exact = law.logpdf(ols.resid[:-1] / (1 - leverage)) - ols.model.endog[:-1]
    sound = groups.pareto_k < 0.5
    assert sound.sum() > 45
    np.testing.assert_allclose(groups.loo[sound], exact[sound], atol=0.04)
    # The last origin's only cell cannot be predicted without itself.
    assert fit.loo_groups.pareto_k.iloc[-1] > 0.7


@pytest.mark.parametrize("criterion", ["lpml", "loo"])
def test_a_rough_leave_out_score_says_so(regression, criterion):
    fit, _ = regression
    with pytest.warns(lw.LossweaveWarning, match="move by several points with the seed"):
        getattr(fit, criterion)
    assert "move by several points with the seed" in fit.summary().notes[-1]


@pytest.mark.filterwarnings("error::lossweave.LossweaveWarning")
def test_a_sound_leave_out_score_does_not_warn():
    # With one level for all origins and a wide sigma, no cell has much pull.
    priors = {"*.origin": Normal(0, 0.01), "*.sigma": LogNormal(0, 0.01)}
    model = lw.Model("cross_classified(development=hoerl)")
    fit = model.fit(LINE, "bayes", priors=priors, sampler=QUICK)
    assert fit.lpml == pytest.approx(fit.loo, abs=0.1)
    assert "Pareto" not in repr(fit)


def test_stuck_chains_give_a_rough_loo_and_not_nan(regression):
    fit, _ = regression
    repeated = fit._chains.values[:, np.arange(1000) // 334 * 334]
    stuck = attrs.evolve(fit, chains=attrs.evolve(fit._chains, values=repeated))
    assert np.isposinf(stuck.loo_groups.pareto_k).all()
    with pytest.warns(lw.LossweaveWarning, match="move by several points with the seed"):
        assert stuck.loo == pytest.approx(stuck.lpml)


@pytest.mark.filterwarnings("ignore:The sampler did not converge")
def test_too_few_draws_to_smooth_are_named():
    few = lw.Sampler(chains=2, draws=8, budget=8)
    fit = lw.Model("cross_classified").fit(LINE, "bayes", sampler=few)
    with pytest.raises(lw.LossweaveError, match="16 draws have too few distinct values"):
        _ = fit.loo
    with pytest.warns(lw.LossweaveWarning, match="move by several points with the seed"):
        assert np.isfinite(fit.lpml)


def test_dic_with_known_variance_is_aic():
    model = lw.Model("cross_classified", fixed={"*.sigma": 0.25})
    study = lw.compare(LINE, "cross_classified", "independent", criterion="dic")
    fit, error = model.fit(LINE, "bayes", priors="flat"), study.table.mc_error.iloc[0]
    assert 0.05 < error < 0.5
    assert fit.dic == pytest.approx(model.fit(LINE).aic, abs=3 * error)
    assert fit.n_parameters == pytest.approx(19, abs=0.3)


def test_the_posterior_of_a_spread_matches_quadrature():
    fixed = {"*.sigma": 0.3, "*.curve_sd": 1e-6}
    fit = lw.Model("spline", fixed=fixed).fit(
        LINE, "bayes", priors=["flat", {"*.origin_sd": Uniform(0, 1)}]
    )
    table, grid = increments(LINE), np.linspace(0, 1, 401)
    basis = np.linalg.svd(np.column_stack([np.ones(55), table.lag]))[0][:, 2:]
    same, y = (
        np.equal.outer(*[table.origin.to_numpy()] * 2),
        np.log(table.incremental / table.exposure),
    )
    density = [
        stats.multivariate_normal(cov=basis.T @ (0.09 * np.eye(55) + s**2 * same) @ basis).pdf(
            y @ basis
        )
        for s in grid
    ]
    cdf = integrate.cumulative_trapezoid(density, grid, initial=0)
    drawn = fit.draws["personal_auto.origin_sd"].iloc[::5]
    assert stats.kstest(drawn, lambda x: np.interp(x, grid, cdf / cdf[-1])).pvalue > 0.01


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::lossweave.LossweaveWarning")
def test_simulation_based_calibration():
    rng, template, ranks = np.random.default_rng(0), synthetic(size=4), []
    marginals = {"line0": "cross_classified(lognormal)", "line1": "cross_classified(gamma)"}
    still = {"*.origin": 0, "*.lag": 0}
    laws = {
        "line0.intercept": (Normal(0, 1), stats.norm()),
        "line1.intercept": (Normal(0, 1), stats.norm()),
        "line0.sigma": (LogNormal(-1, 0.4), stats.lognorm(0.4, scale=np.exp(-1))),
        "line1.shape": (Gamma(6, 1), stats.gamma(6)),
        "dependence.theta": (Uniform(0, 3), stats.uniform(0, 3)),
    }
    priors, sampler = (
        {n: prior for n, (prior, _) in laws.items()},
        lw.Sampler(chains=19, draws=8, budget=8),
    )
    for seed in range(60):
        truth = {name: law.rvs(random_state=rng) for name, (_, law) in laws.items()}
        given = lw.Model(marginals, "pairwise(clayton)", fixed=still | truth).fit(template)
        data = given.generate(seed=seed)[0].as_of(2003)
        fit = lw.Model(marginals, "pairwise(clayton)", fixed=still).fit(
            data, "bayes", priors=priors, sampler=sampler, seed=seed
        )
        last = fit.draws.xs(7, level="draw")
        ranks.append([(last[name] < value).sum() for name, value in truth.items()])
    uniforms = (np.array(ranks) + rng.random((60, 5))) / 20
    assert min(stats.kstest(each, "uniform").pvalue for each in uniforms.T) > 0.01
    assert np.var(uniforms) == pytest.approx(1 / 12, rel=0.15)


@pytest.mark.parametrize("marginal", ["cross_classified(normal)", "spline(gamma)"])
def test_default_priors_do_not_depend_on_the_currency_unit(marginal):
    table = increments(LINE).drop(columns="exposure")
    small, large = (
        lw.Model(marginal)
        .fit(lw.read(table.assign(incremental=k * table.incremental)), "bayes")
        .reserves.sum()
        for k in (1, 1000)
    )
    assert large == pytest.approx(1000 * small, rel=0.005)


def test_a_spent_budget_warns_plainly():
    with pytest.warns(lw.LossweaveWarning, match="R-hat reaches .* effective size"):
        fit = lw.Model("cross_classified").fit(
            LINE, "bayes", sampler=lw.Sampler(chains=2, draws=10, budget=20)
        )
    assert len(fit.draws) == 40
    assert "NOT CONVERGED" in repr(fit)


def test_arviz_reads_the_draws(regression):
    fit = regression[0]
    tree = arviz_base.from_dict(fit.to_arviz())
    assert tree.posterior["personal_auto.origin"].shape == (32, 1000, 9)
    assert float(tree.posterior["personal_auto.sigma"].median()) == fit.parameters.estimate.iloc[-1]


def test_structures_are_compared_on_the_groups_they_share():
    structures = ["independent", "pairwise", "calendar_year"]
    study = lw.compare(
        AUTO, "cross_classified(development=hoerl)", structures, criterion="loo", sampler=QUICK
    )
    assert "One of 10 groups" in study.notes[0]
    assert study.table.loo.is_monotonic_decreasing
    assert study.table.mc_error.gt(0).all()


@pytest.mark.long
def test_prior_sensitivity_shows_a_tight_prior():
    choices = {"loose": {"dependence.rho": LKJ(1)}, "tight": {"dependence.rho": LKJ(2000)}}
    table = lw.prior_sensitivity(auto_model("pairwise"), AUTO, choices, sampler=QUICK).xs(
        "dependence.rho", level=1
    )
    assert table["median"]["loose"] < -0.2
    assert table.sd["tight"] == pytest.approx(4001**-0.5, rel=0.1)


@pytest.mark.parametrize(
    ("structure", "priors", "message"),
    [
        ("pairwise(clayton)", {"dependence.alpha": Flat()}, r"parameters are .*dependence\.theta"),
        ("pairwise(clayton)", {"dependence.theta": Uniform(-1, 5)}, "outside the support"),
        ("independent", {"*.sigma": Normal(0, 1)}, "outside the support of personal_auto.sigma"),
        ("pairwise(gaussian)", "conjugate", "inverse-Wishart.*'commercial_auto' is"),
        ("independent", "vague", "set of priors"),
        ("independent", {"*.sigma": 3}, "lw.priors"),
    ],
)
def test_bad_priors(structure, priors, message):
    with pytest.raises(lw.LossweaveError, match=message):
        auto_model(structure).fit(AUTO, "bayes", priors=priors)


def test_tools_of_the_other_school_are_refused(regression):
    with pytest.raises(lw.LossweaveError, match="takes fits made by mle"):
        regression[0].simulate(simulator="bootstrap")
    with pytest.raises(lw.LossweaveError, match="Use dic"):
        _ = regression[0].aic
    with pytest.raises(lw.LossweaveError, match="need a Bayesian method"):
        lw.Model("cross_classified").fit(LINE, priors="flat")
