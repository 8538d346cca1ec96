"""Every marginal, structure, copula, estimator and simulator in the registry, together."""

from itertools import combinations, product

import attrs
import numpy as np
import pytest
from support import PENN, increments

import lossweave as lw
from lossweave._engine.estimators.table import ESTIMATORS, estimator_named
from lossweave._registry.discovery import variants

METHODS = list(ESTIMATORS)
BAYESIAN = [name for name in METHODS if ESTIMATORS[name].bayesian]
WHOLE = PENN.select(PENN.lines[:2])
SMALL = WHOLE.as_of(1993)
TINY = lw.Sampler(chains=4, draws=8, warm_up=0, budget=8)


def structures(every):
    """The registered structures, with each copula in those that have a `copula` option."""
    return [
        attrs.evolve(structure, copula=copula) if copula else structure
        for structure in variants("structure")
        for copula in (variants("copula", every) if hasattr(structure, "copula") else [None])
    ]


def choices(every):
    return variants("marginal", every), structures(every), METHODS, variants("simulator", every)


def covering(factors):
    """Greedily, combinations in which every two choices meet; those that can run, if they can."""
    cases = list(product(*(range(len(each)) for each in factors)))
    cases = [cases[at] for at in np.random.default_rng(0).permutation(len(cases))]
    pairs = {case: set(combinations(enumerate(case), 2)) for case in cases}
    methods, simulators = factors[2:]
    fitting = [c for c in cases if methods[c[2]] in (simulators[c[3]].methods or methods)]
    chosen, met = [], set()
    for pool in (fitting, cases):
        for least in range(6, 0, -1):
            for case in pool:
                if len(pairs[case] - met) >= least:
                    chosen.append(case)
                    met |= pairs[case]
    return [tuple(each[at] for each, at in zip(factors, case, strict=True)) for case in chosen]


def pytest_generate_tests(metafunc):
    if "simulators" in metafunc.fixturenames:
        if metafunc.config.getoption("--every-combination"):
            *models, simulators = choices(every=True)
            cases = [(*each, simulators) for each in product(*models)]
        else:
            cases = [(*each[:3], [each[3]]) for each in covering(choices(every=False))]
        ids = ["-".join(map(str, [*case[:3], *case[3]])) for case in cases]
        metafunc.parametrize(("marginal", "structure", "method", "simulators"), cases, ids=ids)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::lossweave.LossweaveWarning")
def test_it_works_or_is_refused_before_fitting(
    marginal, structure, method, simulators, monkeypatch
):
    model, options = lw.Model(marginal, structure), {"sampler": TINY} if method in BAYESIAN else {}
    # With 11 mean parameters on 21 cells, many resamples have no joint maximum, and the search
    # for one is slow.
    portfolio = WHOLE if method == "mle" else SMALL
    if reason := estimator_named(method).refusal(model, portfolio):
        monkeypatch.delattr("lossweave._base.numerics.optimiser.climb")
        with pytest.raises(lw.LossweaveError) as raised:
            model.fit(portfolio, method, **options)
        assert str(raised.value) == reason
        return
    fit = model.fit(portfolio, method, seed=1, **options)
    assert np.isfinite([fit.loglik, *fit.reserves]).all()
    for simulator in simulators:
        if method not in (simulator.methods or METHODS):
            with pytest.raises(lw.LossweaveError, match="takes fits made by"):
                fit.simulate(8, simulator=simulator)
            continue
        first, again = (fit.simulate(8, seed=1, simulator=simulator).total for _ in range(2))
        assert np.isfinite(first).all()
        np.testing.assert_array_equal(first, again)


@pytest.mark.filterwarnings("ignore::lossweave.LossweaveWarning")
@pytest.mark.parametrize("method", METHODS)
def test_a_seed_repeats_a_fit(method):
    model, options = (
        lw.Model("spline", "pairwise(frank)"),
        {"sampler": TINY} if method in BAYESIAN else {},
    )
    np.testing.assert_array_equal(
        *(model.fit(SMALL, method, seed=3, **options).values for _ in range(2))
    )


@pytest.mark.parametrize(
    "structure", ["pairwise(vine)", "pairwise(student)", "calendar_year(gumbel, linked=true)"]
)
def test_the_order_of_lines_and_rows_changes_nothing(structure):
    shuffled = lw.read(increments(PENN).sample(frac=1, random_state=1)).select(PENN.lines[::-1])
    fits = [lw.Model("link_ratio", structure).fit(each, "two_stage") for each in (PENN, shuffled)]
    assert fits[0].loglik == pytest.approx(fits[1].loglik, abs=1e-6)
    np.testing.assert_allclose(
        *(fit.simulate(50, simulator="monte_carlo").total for fit in fits), rtol=1e-4
    )


@pytest.mark.parametrize("method", METHODS)
def test_independence_gives_the_sum_of_the_separate_fits(method):
    model = lw.Model("cross_classified(gamma)")
    whole, parts = (
        model.fit(PENN, method),
        [model.fit(PENN.select(line), method) for line in PENN.lines],
    )
    error = 0.01 if method in BAYESIAN else 1e-12
    assert whole.loglik == pytest.approx(sum(each.loglik for each in parts), rel=error / 10)
    assert list(whole.reserves) == pytest.approx([each.reserves.sum() for each in parts], rel=error)
