"""Antithetic and Sobol sampling, and the supplied uniforms that they rest on."""

from functools import cache

import attrs
import numpy as np
import pytest
from lossweave_extras import Autoregressive, Joe
from scipy import stats
from support import AUTO, PENN, increments, with_payment

import lossweave as lw
from lossweave._engine.estimators.table import ESTIMATORS
from lossweave_aggregators import Antithetic, MonteCarlo, Sobol
from lossweave_copulas import Gaussian, Pairwise

SMALL = PENN.as_of(1993)
STRUCTURES = [
    "independent",
    "pairwise(gaussian)",
    "pairwise(student)",
    "pairwise(gumbel)",
    "pairwise(vine(level=None))",
    "calendar_year(clayton)",
    "calendar_year(gaussian, linked=true)",
    pytest.param("calendar_year(gumbel, linked=true)", marks=pytest.mark.long),
    Pairwise(Joe()),
    Autoregressive(),
]


@cache
def fitted(structure):
    return lw.Model("cross_classified(lognormal)", structure).fit(SMALL, "two_stage")


def assert_same_distribution(fit, n=2048):
    """Cell by cell, in total, and in the rank correlation of every two cells."""
    projection = fit.projection()
    rng = np.random.default_rng(0)
    values = np.tile(fit.values, (4 * n, 1))
    plain = projection.sample(values, 4 * n, rng)
    supplied = projection.sample(values[:1], n, rng, Sobol().uniforms(n, projection.dimension, rng))
    assert stats.ks_2samp(plain, supplied).pvalue.min() > 0.01 / plain.shape[1]
    assert stats.ks_2samp(plain.sum(axis=1), supplied.sum(axis=1)).pvalue > 0.01
    correlations = [stats.spearmanr(draws).statistic for draws in (plain, supplied)]
    np.testing.assert_allclose(*correlations, atol=4 / np.sqrt(n))


@pytest.mark.parametrize("structure", STRUCTURES, ids=str)
def test_supplied_uniforms_give_the_distribution_of_plain_sampling(structure):
    assert_same_distribution(fitted(structure))


@pytest.mark.parametrize("structure", STRUCTURES, ids=str)
def test_the_error_of_the_mean_falls(structure):
    fit = fitted(structure)
    projection = fit.projection()
    values = fit.values[None]
    rng = np.random.default_rng(0)
    plain = projection.sample(values, 4000, rng).sum(axis=1)
    for simulator in (Antithetic(), Sobol()):
        means = [simulator.payments(projection, values, 64, rng).sum() / 64 for _ in range(12)]
        assert np.std(means, ddof=1) < 0.7 * plain.std() / np.sqrt(64)
        assert np.mean(means) == pytest.approx(plain.mean(), abs=4 * plain.std() / np.sqrt(1000))


def ragged():
    """One line ends a year early, and in another an origin lacks its latest payment."""
    table = increments(SMALL)
    latest = table.origin + table.lag == 1994
    early = (table.line == SMALL.lines[1]) | ((table.line == SMALL.lines[0]) & (table.lag == 3))
    return lw.read(table[~(latest & early)])


@pytest.mark.filterwarnings("ignore::lossweave.LossweaveWarning")
@pytest.mark.parametrize("structure", ["pairwise(gaussian)", "calendar_year(clayton, linked=true)"])
def test_paths_run_through_missing_cells_given_the_observed_ones(structure):
    fit = lw.Model("link_ratio", structure).fit(ragged(), "two_stage")
    projection = fit.projection()
    assert projection.conditional
    assert projection.dimension == len(projection.layout) + 1
    assert_same_distribution(fit)


@pytest.mark.filterwarnings("ignore::lossweave.LossweaveWarning")
def test_an_observed_zero_takes_a_uniform_of_its_own():
    data = with_payment(SMALL.select(SMALL.lines[0]), SMALL.lines[0], 1989, 5, 0.0)
    fit = lw.Model("tweedie", Autoregressive()).fit(data, "two_stage")
    projection = fit.projection()
    assert projection.dimension == len(projection.layout) + 1
    uniforms = np.full((2, projection.dimension), 0.9)
    uniforms[:, -1] = [0.01, 0.99]
    values = np.append(fit.values[:-1], 0.7)[None]
    low, high = projection.sample(values, 2, np.random.default_rng(0), uniforms)
    follows = projection.layout.origin == 1989
    assert (high[follows] > low[follows]).all()
    np.testing.assert_allclose(high[~follows], low[~follows])


@pytest.mark.filterwarnings("ignore::lossweave.LossweaveWarning")
@pytest.mark.parametrize("method", ESTIMATORS)
def test_by_default_they_take_the_scenarios_that_suit_the_fit(method):
    bayesian = ESTIMATORS[method].bayesian
    options = {"sampler": lw.Sampler(chains=4, draws=8, warm_up=0, budget=8)} if bayesian else {}
    fit = lw.Model("cross_classified", "pairwise(gaussian)").fit(AUTO, method, **options)
    usual = lw.simulator("posterior_predictive" if bayesian else "bootstrap")
    (expected,) = usual.scenarios(fit, 9, np.random.default_rng(0))
    for simulator in (Antithetic(), Sobol()):
        (scenarios,) = simulator.scenarios(fit, 9, np.random.default_rng(0))
        np.testing.assert_array_equal(scenarios.values, expected.values)
        reserves = fit.simulate(9, simulator=simulator)
        assert len(set(reserves.total)) == 9
        assert (reserves.to_frame().mean_error > 0).all()


def test_the_wrapped_simulator_makes_the_payments():
    fit = fitted("independent")
    means = "bootstrap(10, process=false)"
    totals = [fit.simulate(10, simulator=name).total for name in (means, f"sobol({means})")]
    np.testing.assert_array_equal(*totals)


@attrs.frozen
class Medians(MonteCarlo):
    def payments(self, projection, values, n, rng):
        return projection.sample(values, n, rng, np.full((n, projection.dimension), 0.5))


def test_what_cannot_be_wrapped_is_refused():
    fit = fitted("independent")
    with pytest.raises(lw.LossweaveError, match="takes fits made by bayes"):
        fit.simulate(10, simulator="sobol(posterior_predictive)")
    with pytest.raises(lw.LossweaveError, match="both supply the uniforms"):
        Sobol("antithetic")
    with pytest.raises(lw.LossweaveError, match="supplies its own uniforms"):
        fit.simulate(10, simulator=Sobol(Medians()))


@attrs.frozen
class WithoutSubCopulas(lw.Copula):
    max_dimension = None

    def parameters(self, names):
        return Gaussian().parameters(names)

    def logpdf(self, params, uniforms):
        return Gaussian().logpdf(params, uniforms)

    def sample(self, params, shape, rng):
        return Gaussian().sample(params, shape, rng)


@pytest.mark.parametrize("simulator", [Antithetic, Sobol])
def test_a_copula_of_three_lines_without_sub_copulas_is_refused(simulator):
    fit = fitted(Pairwise(WithoutSubCopulas()))
    assert np.isfinite(fit.simulate(8, simulator=MonteCarlo()).total).all()
    with pytest.raises(lw.LossweaveError, match=r"has no sub-copulas.*`sub_logpdf`"):
        fit.simulate(8, simulator=simulator(MonteCarlo()))


@pytest.mark.parametrize(
    ("uniforms", "message"),
    [
        (np.full((2, 44), 0.5), r"shape \(2, 44\).*\(2, 45\)"),
        (np.full(45, 0.5), "shape"),
        (np.full((2, 45), 1.01), "one is 1.01"),
        (np.full((2, 45), -0.1), "one is -0.1"),
        (np.full((2, 45), np.nan), "one is nan"),
        ("sobol", "array of numbers"),
    ],
)
def test_bad_uniforms_are_refused(uniforms, message):
    fit = fitted("independent")
    with pytest.raises(lw.LossweaveError, match=message):
        fit.projection().sample(fit.values[None], 2, np.random.default_rng(0), uniforms)


@pytest.mark.parametrize("structure", STRUCTURES, ids=str)
def test_uniforms_of_zero_and_one_give_finite_payments(structure):
    fit = fitted(structure)
    projection = fit.projection()
    rng = np.random.default_rng(0)
    ends = rng.random((5, projection.dimension)) < np.linspace(0, 1, 5)[:, None]
    assert np.isfinite(projection.sample(fit.values[None], 5, rng, ends)).all()


def test_sobol_serves_more_dimensions_than_are_tabulated():
    uniforms = Sobol().uniforms(1, 21_300, np.random.default_rng(0))
    assert stats.kstest(uniforms[0], "uniform").pvalue > 0.01
    assert uniforms.shape == (1, 21_300)
