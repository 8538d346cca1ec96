from functools import cache

import numpy as np
import pandas as pd
import pytest
from support import reference, shared

import lossweave as lw
from lossweave_copulas import Vine
from lossweave_marginals import LinkRatio

NOISY = ("na_workers_comp", "na_non_casualty", "reinsurance_property")
MODELS = [(f, each) for f in ("lognormal", "gamma") for each in ("decreasing", "positive")]


@cache
def ace():
    return lw.read(shared("data/ace_2013.csv"))


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:Not every group has a Pareto k")
@pytest.mark.parametrize(("family", "factors"), MODELS)
def test_marginals(family, factors):
    expected, shifts = (
        reference(f"ace_2013/{family}_{factors}"),
        reference("ace_2013/sum_log_previous_cumulative"),
    )
    model, next_year = lw.Model(LinkRatio(family, factors=factors)), 0
    for line in ace().lines:
        portfolio, own = ace().select(line).as_of(2012), expected[line]
        fits = [
            model.fit(portfolio, "bayes", priors="flat", sampler=lw.Sampler(draws=500), seed=seed)
            for seed in range(5)
        ]
        fit = fits[0]
        assert fit.converged
        assert list(fit.values[:-1]) == pytest.approx(own["eta_mean"], abs=0.01)
        assert fit.values[-1] == pytest.approx(own["dispersion_mean"], rel=0.02)
        assert fit.dic - 2 * shifts[line] == pytest.approx(own["dic"], abs=1)
        # LPML's harmonic means have heavy tails: one draw can take 5 points off a run.
        lpml = np.median([each.lpml for each in fits])
        assert lpml + shifts[line] == pytest.approx(own["lpml"], abs=4 if line in NOISY else 2)
        if "dic_of_log_ratio" in own:
            logs = np.nansum(np.diff(np.log(portfolio[line].cumulative)))
            assert fit.dic - 2 * (shifts[line] + logs) == pytest.approx(
                own["dic_of_log_ratio"], abs=1
            )
        # The paper forecasts from the posterior means.
        next_year += fit.simulate(20_000, horizon=1, simulator="monte_carlo").by_origin.mean()
    if by_origin := expected.get("next_year_by_origin_2005_2012"):
        assert next_year.sum() == pytest.approx(sum(by_origin), rel=0.01)
        assert list(next_year) == pytest.approx(by_origin, abs=0.002 * sum(by_origin))


def test_the_first_tree():
    uniforms = pd.read_csv(shared("reference/ace_2013_pit.csv"), index_col=[0, 1])
    names, vine = list(uniforms.columns), Vine(level=None, truncation=1)
    vine = vine.select(names, uniforms.to_numpy(), uniforms.notna().to_numpy())
    params = {each.name: each.start[None] for each in vine.parameters(names)}
    pairs = {frozenset(pair[:2]): pair for pair in vine.pairs(params, names) if not pair.given}
    for edge in reference("ace_2013/vine_first_tree"):
        pair = pairs[frozenset(edge["lines"])]
        rotation = edge["rotation"] if pair.first == edge["lines"][0] else -edge["rotation"] % 360
        assert (pair.copula.name, getattr(pair.copula, "rotation", 0)) == (edge["family"], rotation)
        assert [each.item() for each in pair.params.values()] == pytest.approx(
            [edge["parameter"]], abs=1e-3
        )
        loglik = pair.copula.logpdf(pair.params, uniforms[list(pair[:2])].to_numpy()[None]).sum()
        assert loglik == pytest.approx(edge["loglik"], abs=1e-3)


def test_the_study_from_its_file():
    model = lw.Model(LinkRatio(factors="decreasing"), "pairwise(vine)")
    fit = model.fit(ace().as_of(2012), "two_stage_bayes", priors="flat")
    uniforms = pd.read_csv(shared("reference/ace_2013_pit.csv"), index_col=[0, 1])
    np.testing.assert_allclose(fit.residuals.uniforms, uniforms, atol=0.02)
    first = fit.edges.query("tree == 1")
    expected = {frozenset(edge["lines"]) for edge in reference("ace_2013/vine_first_tree")}
    assert set(map(frozenset, first[["first", "second"]].to_numpy())) == expected
    check = fit.simulate(20_000, horizon=1).against(ace(), "origin")
    assert check.to_frame().actual["total"] == pytest.approx(4_102_756, abs=1)
    assert check.to_frame()["mean"]["total"] == pytest.approx(5_437_236, rel=0.01)
    assert check.rmse == pytest.approx(190_381, rel=0.03)
