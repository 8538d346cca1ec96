"""Whole forecasts: forecasters, and marginals that declare themselves to be one."""

import pickle

import attrs
import numpy as np
import pandas as pd
import pytest
from lossweave_extras import GaussianProcess, InflationShock
from scipy import special, stats
from support import AUTO, PENN

import lossweave as lw
from lossweave._registry import discovery
from lossweave_marginals import CrossClassified

FIVE = lw.datasets.load("schedule_p_1767").as_of(1997)
SIGMA = 0.1


@attrs.frozen
class Rule(lw.Forecaster):
    """Each lag's usual share of premium, with one lognormal error for the whole future."""

    needs = ("exposure",)

    def usual(self, cells):
        ratios = cells.triangle.incremental / cells.triangle.exposure[:, None]
        return np.nanmean(ratios, axis=0)[cells.lag - 1] * cells.exposure

    def paths(self, cells, n, rng):
        return self.usual(cells) * rng.lognormal(0, SIGMA, (n, 1))


@attrs.frozen
class Exact(Rule):
    def expected(self, cells):
        return self.usual(cells) * np.exp(SIGMA**2 / 2)


@pytest.fixture
def registry(monkeypatch):
    monkeypatch.setattr(discovery, "_added", {})


def medians(portfolio):
    return np.array([Rule().usual(line.future()).sum() for line in portfolio.triangles])


def test_a_ten_line_forecaster_runs_through_to_a_report(tmp_path):
    reserves = lw.Model(Rule(), "credibility").fit(FIVE).simulate(4000)
    for line, median in zip(FIVE.lines, medians(FIVE), strict=True):
        law = stats.lognorm(SIGMA, scale=median)
        assert stats.kstest(reserves.by_line[line], law.cdf).pvalue > 1e-3
    assert list(reserves.methods().index.unique("method")) == ["rule"]
    assert reserves.exhibit("line").loc["total", "unpaid"] == pytest.approx(reserves.total.mean())
    assert reserves.discount(0.03).total.mean() < reserves.total.mean()
    for name in ("report.html", "book.xlsx", "figures.json"):
        lw.export(reserves, tmp_path / name)
    assert "rule" in (tmp_path / "report.html").read_text(encoding="utf-8").lower()


def test_its_mean_is_exact_or_else_from_paths():
    truth = medians(AUTO) * np.exp(SIGMA**2 / 2)
    np.testing.assert_allclose(lw.Model(Exact()).fit(AUTO).reserves, truth)
    np.testing.assert_allclose(lw.Model(Rule()).fit(AUTO).reserves, truth, 4 * SIGMA / 4000**0.5)


def test_tails_inflation_and_correlation_apply():
    plain = lw.Model(Exact()).fit(AUTO).simulate(2000)
    chosen = lw.Assumptions(tail=1.02, inflation=0.05, correlation=0.6)
    recipe = lw.Recipe.default().replace(marginals=Exact())
    steered = lw.reserve(AUTO, 2000, recipe=recipe, assumptions=chosen)
    tail, inflation, _ = steered.effects()["total"]
    estimate = plain.to_frame().loc["total", "estimate"]
    assert tail == pytest.approx(0.02 * (plain.exhibit()["paid"].sum() + estimate))
    assert inflation > 0.05 * estimate
    assert steered.by_line.corr().iloc[0, 1] == pytest.approx(0.6, abs=0.005)
    with pytest.raises(lw.LossweaveError, match="'last' cannot apply to exact"):
        lw.Model(Exact()).fit(AUTO, assumptions=lw.Assumptions(last=5))
    with pytest.raises(lw.LossweaveError, match="exact cannot project past"):
        lw.Model(Exact()).fit(AUTO).simulate(10, last_lag=12)


@pytest.mark.parametrize(
    "structure", ["pairwise(clayton)", "calendar_year(gumbel)", "calendar_year(frank, linked=true)"]
)
def test_each_line_keeps_exactly_its_own_draws(structure):
    alone, joined = (
        lw.Model(Rule(), each).fit(AUTO, "two_stage").simulate(2000).by_line
        for each in ("independent", structure)
    )
    np.testing.assert_array_equal(np.sort(joined, axis=0), np.sort(alone, axis=0))


def implied_correlation(rho):
    """That of the lines' sums of normal scores, each weighted by its cell's SD."""
    first, second = (Rule().usual(line.future()) for line in AUTO.triangles)
    return rho * first @ second / np.linalg.norm(first) / np.linalg.norm(second)


@pytest.mark.parametrize("simulator", ["monte_carlo", "bootstrap(20)", "antithetic(monte_carlo)"])
def test_paths_are_paired_under_the_structures_correlation(simulator):
    fit = lw.Model(Rule(), "pairwise(gaussian)", fixed={"dependence.rho": 0.7}).fit(AUTO)
    drawn = np.log(fit.simulate(20_000, simulator=simulator).by_line)
    assert drawn.corr().iloc[0, 1] == pytest.approx(implied_correlation(0.7), abs=0.035)
    np.testing.assert_allclose(drawn.std(), SIGMA, 0.05)


def test_draws_that_are_asked_for_one_at_a_time_are_still_paired():
    fit = lw.Model(Rule(), "pairwise(gaussian)", fixed={"dependence.rho": 0.9}).fit(AUTO)
    projection, rng = fit.projection(), np.random.default_rng(0)
    draws = np.vstack([projection.sample(fit.values[None], 1, rng) for _ in range(200)])
    totals = np.log(draws @ np.eye(2)[projection.layout.line])
    assert np.corrcoef(totals.T)[0, 1] == pytest.approx(implied_correlation(0.9), abs=0.06)


def test_antithetic_pairs_claim_no_accuracy_that_paths_lack():
    fit = lw.Model(Rule(), "pairwise(gaussian)", fixed={"dependence.rho": 0.7}).fit(AUTO)
    table = fit.simulate(6400, simulator="antithetic(monte_carlo)").to_frame().iloc[0]
    assert table["mean_error"] == pytest.approx(table["sd"] / 80, rel=0.45)


@attrs.frozen
class Released(CrossClassified):
    """A stranger's whole forecast, declared by the attribute."""

    predictive = True


@pytest.mark.parametrize("marginal", ["blend", Released()], ids=str)
def test_a_structure_does_not_widen_a_marginals_whole_forecast(marginal):
    line = "commercial_auto"
    alone = lw.Model(marginal).fit(AUTO).simulate(6000).by_line[line]
    joined = lw.Model(marginal, "calendar_year(gumbel)", fixed={f"dependence.theta[{line}]": 2})
    joined = joined.fit(AUTO, "two_stage").simulate(6000, seed=1)
    assert "monte_carlo" in joined.title
    assert stats.ks_2samp(joined.by_line[line], alone).pvalue > 1e-3


def test_another_lines_later_valuation_does_not_shift_a_forecast():
    first, second = AUTO.triangles
    uneven = attrs.evolve(AUTO, triangles=(first, second.as_of(1996)))
    marginals = {first.name: "cross_classified", second.name: Released()}
    joined = lw.Model(marginals, "pairwise(gaussian)", fixed={"dependence.rho": 0.95})
    drawn = [
        model.fit(uneven, "two_stage").simulate(4000, simulator="monte_carlo", horizon=1)
        for model in (joined, lw.Model(marginals))
    ]
    assert stats.ks_2samp(*(each.by_line[second.name] for each in drawn)).pvalue > 1e-3


@pytest.mark.parametrize("method", ["mle", "two_stage", "ranks", "two_stage_bayes", "bayes"])
def test_it_stands_beside_a_marginal_under_every_estimator(method):
    model = lw.Model({"personal_auto": Rule(), "commercial_auto": "link_ratio"}, "pairwise")
    sampler = lw.Sampler(chains=8, draws=100, ess=50, r_hat=1.2) if "bayes" in method else None
    fit = model.fit(AUTO, method, sampler=sampler)
    assert "residuals of a chain-ladder fit" in repr(fit).replace("\n", " ").replace("  ", " ")
    drawn = fit.simulate(300).by_line["personal_auto"]
    assert stats.kstest(drawn, stats.lognorm(SIGMA, scale=medians(AUTO)[0]).cdf).pvalue > 1e-3


def test_the_structure_is_fitted_to_the_chain_ladders_residuals():
    import statsmodels.formula.api as smf
    from statsmodels.genmod.families import Poisson

    residuals = lw.Model(Rule()).fit(AUTO.select("commercial_auto")).residuals.to_frame()
    peer = smf.glm("payment ~ C(origin) + C(lag)", residuals, family=Poisson()).fit()
    np.testing.assert_allclose(residuals["fitted"], peer.fittedvalues, 1e-6)
    assert np.corrcoef(special.logit(residuals["uniform"]), peer.resid_pearson)[0, 1] > 0.999999


def test_a_simulator_can_change_its_draws():
    fit = lw.Model(Rule()).fit(AUTO)
    shocked = fit.simulate(500, simulator=InflationShock(0.2)).total
    assert shocked.std() > 1.5 * fit.simulate(500).total.std()


def test_likelihood_criteria_refuse_it_by_name():
    fit = lw.Model(Rule()).fit(AUTO)
    for figure in ("loglik", "aic", "bic", "n_parameters"):
        with pytest.raises(lw.LossweaveError, match="rule is a forecaster"):
            getattr(fit, figure)
    with pytest.raises(lw.LossweaveError, match="rule is a forecaster"):
        fit.generate()
    study = lw.compare(AUTO, [Rule(), "link_ratio"], "independent")
    assert list(study.table["status"]) == ["ok", "failed", "failed"]
    assert "rule is a forecaster" in study.table["note"].iloc[-1]


def test_holdouts_rank_it():
    study = lw.compare(AUTO, [Rule(), "link_ratio"], "independent", criterion="holdout")
    table = study.table
    assert list(table["status"]) == ["ok"] * 4
    assert list(table["loglik"].isna()) == list(table["marginals"].str.contains("rule"))
    assert study.average(200).total.std() > 0
    earlier = AUTO.as_of(1996)
    soon = sum(Rule().usual(line.future(horizon=1)).sum() for line in earlier.triangles)
    held_out = lw.holdout(lw.Model(Rule()), AUTO).to_frame()
    assert held_out.loc["total", "mean"] == pytest.approx(soon * np.exp(SIGMA**2 / 2), rel=0.005)


def test_it_is_registered_listed_checked_and_saved(registry, tmp_path):
    for plugin in (Rule, GaussianProcess):
        lw.register(plugin)
        assert lw.testing.check(plugin)
    assert ["forecaster", "rule"] in lw.plugins()[["kind", "name"]].to_numpy().tolist()
    marginals = dict(zip(AUTO.lines, ["rule", "gaussian_process"], strict=True))
    fit = lw.Model(marginals, "pairwise(frank)").fit(AUTO)
    lw.save(fit, tmp_path / "fit.lw")
    for again in (lw.load(tmp_path / "fit.lw"), pickle.loads(pickle.dumps(fit))):
        np.testing.assert_array_equal(again.simulate(50).total, fit.simulate(50).total)
    searched = lw.compare(AUTO.select("personal_auto"), structures="independent")
    assert "rule is a forecaster" in " ".join(searched.left_out["reason"])


def test_a_name_of_two_kinds_is_refused(registry):
    lw.register(type("Spline", (Rule,), {}))
    with pytest.raises(lw.LossweaveError, match="a marginal and a forecaster named 'spline'"):
        lw.Model("spline")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda paths: paths.T, r"gave shape \(45, \d+\)"),
        (lambda paths: paths * np.nan, "origin 1989, lag 10: `paths` of faulty is not finite"),
        (lambda paths: "many", "must give an array of numbers"),
    ],
)
def test_faulty_paths_are_refused(change, message):
    class Faulty(Rule):
        def paths(self, cells, n, rng):
            return change(super().paths(cells, n, rng))

    with pytest.raises(lw.LossweaveError, match=message):
        lw.Model(Faulty()).fit(AUTO)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"paths": lambda s, c, n, rng: np.sort(Rule.paths(s, c, n, rng), 0)}, "are sorted"),
        ({"paths": lambda s, c, n, rng: Rule.paths(s, c, n, rng) + c.paid_at_start}, "times the"),
        ({"paths": lambda s, c, n, _: Rule.paths(s, c, n, np.random.default_rng())}, "One seed"),
        ({"expected": lambda s, c: 1.05 * s.usual(c)}, "not the paths' mean"),
        ({"needs": ()}, "crashes on a line without `exposure`"),
    ],
)
def test_the_checks_find_a_faulty_forecaster(members, message):
    with pytest.raises(lw.testing.ConformanceError, match=message):
        lw.testing.check(type("Faulty", (Rule,), members))


@attrs.frozen
class Pooled(Rule):
    """Remembers each other line's name, valuation date and total paid."""

    seen: tuple = attrs.field(default=(), repr=False, kw_only=True)
    capabilities = attrs.evolve(Rule.capabilities, other_lines=True)

    def train(self, triangle, rng, others=()):
        seen = tuple((t.name, t.valuation, float(np.nansum(t.incremental))) for t in others)
        return attrs.evolve(self, seen=seen)

    def paths(self, cells, n, rng):
        assert [valuation for _, valuation, _ in self.seen] == [cells.triangle.valuation] * 2
        return super().paths(cells, n, rng)


def test_a_plugin_that_asks_sees_the_other_lines_at_its_own_date():
    first, *rest = PENN.triangles
    uneven = attrs.evolve(PENN, triangles=(first.as_of(1995), *rest))
    expected = sorted((t.name, 1995, np.nansum(t.as_of(1995).incremental)) for t in rest)
    trained = lw.Model({line: Pooled() if line == first.name else Rule() for line in PENN.lines})
    assert list(trained.fit(uneven).marginals[first.name].seen) == expected


def test_it_sees_them_wherever_its_line_is_fitted_alone():
    reserves = lw.reserve(PENN, 50, recipe=lw.Recipe(marginals=Pooled()))
    assert [len(each.seen) for each in reserves.fits[0].marginals.values()] == [2, 2, 2]
    study = lw.compare(PENN, Pooled(), "independent", criterion="holdout")
    assert list(study.marginals["status"]) + list(study.table["status"]) == ["ok"] * 4


@attrs.frozen
class PooledMarginal(CrossClassified):
    seen: float = attrs.field(default=0.0, repr=False, kw_only=True)
    capabilities = attrs.evolve(CrossClassified.capabilities, other_lines=True)
    effective_parameters = 0

    def train(self, triangle, rng, others=()):
        return attrs.evolve(self, seen=float(np.nansum(others[0].incremental)))


def test_a_refit_sees_the_other_lines_as_they_were_simulated():
    fit = lw.Model(PooledMarginal()).fit(AUTO)
    rows = fit.resample(fit.values[None], 1, np.random.default_rng(0))
    (refit,) = fit.reselect(rows)
    seen = pd.Series({line: each.seen for line, each in refit.marginals.items()})
    assert list(seen[["personal_auto", "commercial_auto"]]) == pytest.approx(
        rows.reshape(2, 55).sum(axis=1)
    )
