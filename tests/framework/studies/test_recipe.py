import warnings

import chainladder as cl
import numpy as np
import pandas as pd
import pytest
from support import PENN, increments, synthetic

import lossweave as lw

QUICK = lw.Recipe.default().replace(marginals=["adaptive"])
FIVE = lw.datasets.load("schedule_p_1767", outcomes=True)


@pytest.mark.parametrize(
    "recipe",
    [lw.Recipe.default(), pytest.param(lw.Recipe.adaptive(), marks=pytest.mark.long)],
    ids=["default", "adaptive"],
)
def test_a_recipe_is_the_composition_that_it_prints(recipe):
    portfolio = PENN.select(PENN.lines[:2]).as_of(1994)
    found = lw.reserve(portfolio, 500, seed=2, recipe=recipe)
    fits = [
        lw.Model(m, recipe.structure).fit(portfolio, recipe.method, seed=2, sampler=recipe.sampler)
        for m in recipe.marginals
    ]
    by_hand = lw.average(
        [fit.simulate(500, seed=2, simulator=recipe.simulator) for fit in fits],
        recipe.weights,
        seed=2,
    )
    np.testing.assert_array_equal(found.by_line, by_hand.by_line)
    assert all(
        str(each) in repr(found) + repr(recipe)
        for each in (*recipe.marginals, recipe.structure, recipe.simulator)
    )


@pytest.mark.parametrize(
    "changes",
    [
        {"marginals": ["adaptive"], "simulator": "coupled(0.4)"},
        {"marginals": "link_ratio", "method": "two_stage"},
        {"simulator": "posterior_predictive"},
        {"sampler": lw.Sampler()},
        {"priors": {"*.skew": lw.priors.Normal(0, 1)}},
        {"weights": np.array([0.5, 0.5])},
        {"method": "bayes"},
    ],
    ids=lambda changes: ", ".join(changes),
)
def test_changes_that_the_blend_cannot_take_apply_to_the_adaptive_recipe(changes):
    for first in ({}, {"structure": "calendar_year(gaussian)"}):
        found, expected = (
            each.replace(**first).replace(**changes)
            for each in (lw.Recipe.default(), lw.Recipe.adaptive())
        )
        assert found == expected


@pytest.mark.parametrize(
    "changes", [{"structure": "independent"}, {"simulator": "sobol"}, {"method": "mle"}]
)
def test_other_changes_keep_the_blend(changes):
    reserves = lw.reserve(PENN, 64, recipe=lw.Recipe.default().replace(**changes))
    assert "paid_chain_ladder" in reserves.methods().index.unique("method")


def test_without_premium_the_adaptive_recipe_fits_once_for_the_same_draws():
    portfolio, recipe = lw.read(cl.load_sample("ukmotor")), lw.Recipe.adaptive()
    once = lw.reserve(portfolio, 200, recipe=recipe)
    twice = lw.reserve(portfolio, 200, recipe=recipe.replace(weights=[0.5, 0.5]))
    assert (len(once.fits), len(twice.fits)) == (1, 2)
    np.testing.assert_array_equal(once.total, twice.total)


@pytest.mark.long
def test_a_line_of_long_runs_of_zeros_converges_on_the_additive_reserve():
    portfolio = lw.read(cl.load_sample("prism").grain("OQDQ")).select("Home")
    paid = portfolio["Home"].incremental
    additive = np.nanmean(paid, axis=0) @ np.isnan(paid).sum(axis=0)
    reserves = lw.reserve(portfolio, 2000, recipe=lw.Recipe.adaptive())
    assert reserves.converged
    assert reserves.total.mean() == pytest.approx(additive, rel=0.05)
    assert reserves.total.std() < 0.15 * additive


def test_sparse_monthly_lines_are_warned_of_before_the_fit(monkeypatch):
    monkeypatch.setattr(
        "lossweave._studies.default.reserve.fit_recipe", lambda *given: pytest.fail("Fitted first")
    )
    portfolio = lw.read(cl.load_sample("prism"))
    with warnings.catch_warnings():
        warnings.simplefilter("error", lw.LossweaveWarning)
        with pytest.raises(lw.LossweaveWarning, match="'Home' pays nothing in 82% of its monthly"):
            lw.reserve(portfolio, recipe=lw.Recipe.adaptive())


def test_awkward_lines_get_an_answer_and_a_note():
    one = increments(PENN.select("commercial_auto"))
    lines = [
        one.assign(line="silent", incremental=0.0),
        one.query("origin > 1994").assign(line="young"),
        one.query("origin < 1993 and lag < 5").assign(line="closed"),
        one.assign(
            line="unpriced",
            exposure=one.exposure.mask(one.origin == 1995, 0),
            incremental=one.incremental.mask(one.lag == 8, -20),
        ),
        one.assign(
            line="run-off",
            exposure=one.exposure * (one.origin < 1994),
            incremental=one.incremental * (one.origin < 1994),
        ),
    ]
    reserves = lw.reserve(lw.read(pd.concat(lines)), 2000, recipe=QUICK)
    table, notes = reserves.to_frame(), " ".join(reserves.notes)
    assert list(table["mean"][["silent", "closed"]]) == [0, 0]
    modelled = table.loc[["young", "unpriced", "run-off"]]
    assert (
        (modelled["5%"] < modelled.chain_ladder) & (modelled.chain_ladder < modelled["95%"])
    ).all()
    assert reserves.select("run-off").by_origin.loc[:, 1994:].abs().max().max() == 0
    for words in (
        "'silent' has paid nothing",
        "too thin to trust",
        "'closed' has reached",
        "origins 1995 have no positive",
        "nothing is reserved for them",
    ):
        assert words in notes


@pytest.mark.parametrize(("sigma", "swayed"), [(0.3, False), (4.0, True)])
def test_a_mean_that_rests_on_a_few_draws_is_noted(sigma, swayed):
    line = synthetic(lines=1, noise=lambda table, rng: rng.normal(0, sigma, len(table)))
    reserves = lw.reserve(line, 2000, recipe=lw.Recipe(marginals="cross_classified"))
    note = f"a few extreme draws. The median is {np.median(reserves.total):,.0f}."
    assert any(note in each for each in reserves.notes) == swayed


@pytest.mark.parametrize(("sample", "disputed"), [("genins", False), ("friedland_med_mal", True)])
def test_a_chain_ladder_outside_the_range_is_noted(sample, disputed):
    portfolio = lw.read(cl.load_sample(sample))
    reserves = lw.reserve(portfolio, 2000, recipe=QUICK)
    ladder = reserves.to_frame().chain_ladder.iloc[0]
    assert (ladder > np.quantile(reserves.total, 0.995)) == disputed
    assert any(f"ladder's {ladder:,.0f} lies outside" in n for n in reserves.notes) == disputed


def test_replace_says_what_else_it_changed():
    words = "method from two_stage to two_stage_bayes; simulator from None to coupled"
    with pytest.warns(lw.LossweaveWarning, match=words):
        recipe = lw.Recipe.default().replace(marginals="link_ratio")
    assert recipe.method == "two_stage_bayes"
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        lw.Recipe.default().replace(marginals="blend(use_incurred=false)", structure="pairwise")
        lw.Recipe.adaptive().replace(marginals="link_ratio")
