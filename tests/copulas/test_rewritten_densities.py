"""A subclass that rewrites a density keeps none of its parent's closed forms."""

import attrs
import numpy as np
import pytest
from lossweave_extras import Joe
from matplotlib import pyplot
from scipy import stats
from support import AUTO, PENN, params

import lossweave as lw
from lossweave.extend import Hierarchy, Interval, Pair, Parameter, restated
from lossweave_copulas import (
    CalendarYear,
    Clayton,
    Frank,
    Gaussian,
    Gumbel,
    Independent,
    Longitudinal,
    Pairwise,
    Student,
    Vine,
)

UNIFORMS = np.random.default_rng(0).uniform(0.02, 0.98, (1, 30, 3))


@attrs.frozen
class SurvivalByLogpdf(Clayton):
    def logpdf(self, params, uniforms):
        return super().logpdf(params, 1 - uniforms)


@attrs.frozen
class SurvivalBySubLogpdf(Clayton):
    def sub_logpdf(self, params, uniforms, present):
        return super().sub_logpdf(params, 1 - uniforms, present)


@attrs.frozen
class Opposite(Gaussian):
    def logpdf(self, params, uniforms):
        return super().logpdf({"rho": -params["rho"]}, uniforms)


@attrs.frozen
class ByTau(Gaussian):
    def parameters(self, names):
        return [Parameter("tau", 0.0, Interval(-1, 1))]

    def logpdf(self, params, uniforms):
        return Gaussian().logpdf({"rho": np.sin(np.pi / 2 * params["tau"])}, uniforms)


@attrs.frozen
class SurvivalJoe(Joe):
    def sub_logpdf(self, params, uniforms, present):
        return super().sub_logpdf(params, 1 - uniforms, present)

    def sample(self, params, shape, rng):
        return 1 - super().sample(params, shape, rng)


@attrs.frozen
class SurvivalPairwise(Pairwise):
    def logpdf(self, params, layout, uniforms):
        return super().logpdf(params, layout, 1 - uniforms)


@attrs.frozen
class RestatedJoe(Joe):
    def logpdf(self, params, uniforms):
        return self.sub_logpdf(params, uniforms, np.ones(uniforms.shape[1:], dtype=bool))


@attrs.frozen
class RestatedGaussian(Gaussian):
    def logpdf(self, params, uniforms):
        return super().logpdf(params, uniforms)


@attrs.frozen
class RestatedFrank(Frank):
    def sub_logpdf(self, params, uniforms, present):
        return super().sub_logpdf(params, uniforms, present)


@attrs.frozen(kw_only=True)
class RestatedVine(Vine):
    def logpdf(self, params, uniforms):
        return super().logpdf(params, uniforms)


@attrs.frozen
class RestatedPairwise(Pairwise):
    def logpdf(self, params, layout, uniforms):
        return super().logpdf(params, layout, uniforms)


@attrs.frozen
class Circular(Clayton):
    def logpdf(self, params, uniforms):
        return self.sub_logpdf(params, 1 - uniforms, np.ones(uniforms.shape[1:], dtype=bool))


@attrs.frozen
class DeclaredGaussian(Gaussian):
    @restated
    def logpdf(self, params, uniforms):
        return super().logpdf(params, uniforms)


@attrs.frozen
class DeclaredFrank(Frank):
    @restated
    def sub_logpdf(self, params, uniforms, present):
        return super().sub_logpdf(params, uniforms, present)


@attrs.frozen
class DeclaredPairwise(Pairwise):
    @restated
    def logpdf(self, params, layout, uniforms):
        return super().logpdf(params, layout, uniforms)


def capped(params):
    return {name: np.minimum(values, 3) for name, values in params.items()}


@attrs.frozen
class Capped(Clayton):
    def logpdf(self, params, uniforms):
        return super().logpdf(capped(params), uniforms)


@attrs.frozen
class CappedPairwise(Pairwise):
    def logpdf(self, params, layout, uniforms):
        return super().logpdf(capped(params), layout, uniforms)


@attrs.frozen
class Sampled(lw.Copula):
    """Another author's copula, whose closed forms know nothing of subclasses."""

    def parameters(self, names):
        return Clayton().parameters(names)

    def logpdf(self, params, uniforms):
        return Clayton().logpdf(params, uniforms)

    def sample(self, *arguments):
        return Clayton().sample(*arguments)

    def kendall_tau(self, *arguments):
        return Clayton().kendall_tau(*arguments)


@attrs.frozen
class CappedSampled(Sampled):
    def logpdf(self, params, uniforms):
        return super().logpdf(capped(params), uniforms)


@attrs.frozen
class Conditioned(Sampled):
    def conditional_quantile(self, *arguments):
        return Clayton().conditional_quantile(*arguments)


@attrs.frozen
class CappedConditioned(Conditioned):
    def logpdf(self, params, uniforms):
        return super().logpdf(capped(params), uniforms)


def tau(first, second):
    return stats.kendalltau(first, second).statistic


def test_a_capped_density_has_the_draws_and_measures_of_its_cap():
    """Clayton's tau is theta / (theta + 2): 0.60 at the cap, and 0.83 at 10."""
    copula, strong, cap = Capped(), params(theta=10), params(theta=3)
    rng = np.random.default_rng(0)
    assert copula.kendall_tau(strong) == pytest.approx(0.6, abs=1e-3)
    drawn = copula.sample(strong, (1, 2000, 3), rng)[0]
    assert [tau(*drawn.T[:2]), tau(*drawn.T[1:])] == pytest.approx([0.6, 0.6], abs=0.03)
    known = np.array([True, False])
    drawn = copula.sample_given(strong, rng.random((2000, 2)), known, rng)
    assert tau(*drawn.T) == pytest.approx(0.6, abs=0.03)
    for method, arguments in [
        ("conditional_cdf", (UNIFORMS[..., 0], UNIFORMS[..., 1])),
        ("conditional_quantile", (UNIFORMS[..., 0], UNIFORMS[..., 1])),
        ("inverse_rosenblatt", (UNIFORMS[0, :, :2], known, ~known)),
        ("sub_logpdf", (UNIFORMS, UNIFORMS[0] > 0.2)),
    ]:
        expected = getattr(Clayton(), method)(cap, *arguments)
        np.testing.assert_allclose(getattr(copula, method)(strong, *arguments), expected, atol=1e-4)


@pytest.mark.parametrize(
    "structure",
    [
        Pairwise(Capped()),
        Pairwise(Vine(edges=[(*sorted(AUTO.lines), (), Capped())])),
        CalendarYear(Capped()),
        CappedPairwise(Clayton()),
        Pairwise(CappedSampled()),
        Pairwise(Vine(edges=[(*sorted(AUTO.lines), (), CappedConditioned())])),
    ],
    ids=str,
)
def test_a_structure_has_the_draws_of_a_capped_density(structure):
    cells = fitted("independent").projection().layout
    rng = np.random.default_rng(0)
    structure = structure.select(cells, rng.random(len(cells)))
    strong = {each.name: np.array([[10.0]]) for each in structure.parameters(cells)}
    groups = structure.groups(cells)
    pair = cells.take(np.flatnonzero(groups == np.bincount(groups).argmax())[:2])
    for known in (np.empty((2000, 0)), rng.random((2000, 1))):
        drawn = np.hstack([known, structure.sample(strong, pair, known, rng)])
        assert tau(*drawn.T) == pytest.approx(0.6, abs=0.03)
    taus = structure.association(strong, cells).get("kendall_tau", [])
    assert len(taus) or isinstance(structure, CappedPairwise)
    np.testing.assert_allclose(taus, 0.6, atol=1e-3)


def test_a_capped_density_is_not_nested_beyond_its_cap():
    copula = Capped().nested(Hierarchy.joining("ab"), (0, 0, 1))
    strong, rng = params(theta=[10, 2, 1]), np.random.default_rng(0)
    known = np.array([True, False, False])
    for ask in (
        lambda: copula.logpdf(strong, UNIFORMS),
        lambda: copula.sub_logpdf(strong, UNIFORMS, UNIFORMS[0] > 0.2),
        lambda: copula.sample(strong, (1, 5, 3), rng),
        lambda: copula.sample_given(strong, UNIFORMS[0], known, rng),
    ):
        with pytest.raises(lw.LossweaveError, match="cannot be nested"):
            ask()


def test_new_scores_get_none_of_the_old_family():
    members = ("scores", "levels", "radial")
    theirs = Student(df=2)
    methods = {name: staticmethod(getattr(theirs, name)) for name in members}
    copula, values = type("Disguised", (Gaussian,), methods)(), params(rho=0.5)
    pairs, rng = UNIFORMS[..., :2], np.random.default_rng(0)
    np.testing.assert_allclose(copula.logpdf(values, pairs), theirs.logpdf(values, pairs))
    first, second = copula.sample(values, (1, 3000, 2), rng)[0].T
    levels = theirs.conditional_cdf(values, second[None], first[None])[0]
    assert stats.kstest(levels[np.abs(first - 0.5) < 0.2], "uniform").pvalue > 0.01


@attrs.frozen
class FalselyRestated(Clayton):
    @restated
    def logpdf(self, params, uniforms):
        return super().logpdf(capped(params), uniforms)


@attrs.frozen
class FalselyRestatedPairwise(Pairwise):
    @restated
    def logpdf(self, params, layout, uniforms):
        return super().logpdf(capped(params), layout, uniforms)


@attrs.frozen
class CappedDraws(Clayton):
    def sample(self, params, shape, rng):
        return super().sample(capped(params), shape, rng)


@attrs.frozen
class CappedQuantiles(Clayton):
    def conditional_quantile(self, params, *arguments):
        return super().conditional_quantile(capped(params), *arguments)


@attrs.frozen
class FlooredDraws(Frank):
    def sample(self, params, shape, rng):
        return super().sample({"theta": np.maximum(params["theta"], -4)}, shape, rng)


@pytest.mark.parametrize(
    ("plugin", "name"),
    [
        (FalselyRestated(), "samples_agree_with_the_density"),
        (FalselyRestated(), "supplied_uniforms_agree_with_the_density"),
        (FalselyRestatedPairwise(Clayton()), "samples_agree_with_the_density"),
        (CappedDraws(), "samples_agree_with_the_density"),
        (CappedQuantiles(), "conditionals_agree_with_the_density"),
        (FlooredDraws(), "samples_agree_with_the_density"),
    ],
    ids=str,
)
def test_the_checks_catch_draws_that_go_wrong_only_under_strong_dependence(plugin, name):
    (check,) = [check for check in lw.testing.checks(plugin) if check.name == name]
    with pytest.raises(lw.testing.ConformanceError, match="not follow the density at theta"):
        check()


def test_a_capped_density_passes_the_checks_of_its_draws():
    names = [
        check() or check.name for check in lw.testing.checks(Capped()) if "agree" in check.name
    ]
    assert "samples_agree_with_the_density" in names


def two_stage(structure):
    return lw.Model("cross_classified", structure).fit(PENN.as_of(1993), "two_stage")


@pytest.mark.parametrize(
    ("declared", "original"),
    [
        (Pairwise(DeclaredGaussian()), Pairwise(Gaussian())),
        (CalendarYear(DeclaredFrank(), linked=True), CalendarYear(Frank(), linked=True)),
        (DeclaredPairwise(), Pairwise()),
    ],
    ids=str,
)
def test_a_density_that_is_declared_restated_keeps_the_same_draws(declared, original):
    fits = two_stage(declared), two_stage(original)
    np.testing.assert_array_equal(
        *(fit.simulate(20, simulator="monte_carlo").total for fit in fits)
    )


@pytest.mark.parametrize(
    ("undeclared", "original"),
    [
        (CalendarYear(RestatedJoe()), CalendarYear(Joe())),
        (Pairwise(RestatedGaussian()), Pairwise(Gaussian())),
        (CalendarYear(RestatedGaussian()), CalendarYear(Gaussian())),
        (Longitudinal(RestatedGaussian()), Longitudinal(Gaussian())),
        (CalendarYear(RestatedFrank(), linked=True), CalendarYear(Frank(), linked=True)),
        (Pairwise(RestatedVine(level=None)), Pairwise(Vine(level=None))),
        (RestatedPairwise(), Pairwise()),
    ],
    ids=str,
)
def test_a_density_that_is_restated_without_saying_so_has_the_same_fit_and_draws(
    undeclared, original
):
    ours, theirs = two_stage(undeclared), two_stage(original)
    assert ours.loglik == pytest.approx(theirs.loglik, abs=1e-5)
    found, expected = (fit.simulate(60, simulator="monte_carlo").total for fit in (ours, theirs))
    assert stats.ks_2samp(found, expected).pvalue > 0.01


def test_a_new_density_that_rests_on_its_own_consequences_is_refused():
    copula = Circular()
    for _ in range(2):
        with pytest.raises(lw.LossweaveError, match="Rewrite `sub_logpdf` alone"):
            copula.logpdf(params(theta=2), UNIFORMS)


def fitted(structure):
    return lw.Model("cross_classified", structure).fit(AUTO)


@pytest.mark.long
@pytest.mark.parametrize(
    ("rewritten", "truth"),
    [
        (CalendarYear(SurvivalByLogpdf()), CalendarYear(Clayton(rotation=180))),
        (CalendarYear(SurvivalBySubLogpdf()), CalendarYear(Clayton(rotation=180))),
        (Pairwise(Opposite()), Pairwise(Gaussian())),
        (Pairwise(ByTau()), Pairwise(Gaussian())),
        (SurvivalPairwise(Clayton(rotation=90)), Pairwise(Clayton(rotation=270))),
    ],
    ids=str,
)
def test_the_fit_and_its_draws_follow_the_new_density(rewritten, truth):
    ours, theirs = fitted(rewritten), fitted(truth)
    assert ours.loglik == pytest.approx(theirs.loglik, abs=1e-5)
    totals = [fit.simulate(32, simulator="sobol(monte_carlo)").total for fit in (ours, theirs)]
    np.testing.assert_allclose(*totals, rtol=1e-3)


@pytest.mark.parametrize("copula", [SurvivalByLogpdf(), SurvivalBySubLogpdf()], ids=str)
def test_draws_and_measures_follow_the_new_density(copula):
    values = params(theta=3)
    truth = Clayton(rotation=180)
    drawn = copula.sample(values, (1, 1000, 3), np.random.default_rng(0))[0]
    corner = (3 * 0.1**-3 - 2) ** (-1 / 3)
    assert stats.binomtest(int((drawn > 0.9).all(axis=1).sum()), 1000, corner).pvalue > 0.01
    arguments = values, UNIFORMS[..., 0], UNIFORMS[..., 1]
    expected = truth.conditional_cdf(*arguments)
    np.testing.assert_allclose(copula.conditional_cdf(*arguments), expected, atol=1e-6)
    assert np.isnan(copula.tail_dependence(values)).all()
    with pytest.raises(lw.LossweaveError, match="cannot be nested"):
        copula.nested(Hierarchy.joining("ab"), (0, 0, 1)).logpdf(params(theta=[3, 3, 2]), UNIFORMS)


def test_a_structure_draws_from_its_new_density():
    layout = fitted("independent").projection().layout
    arguments = params(theta=5), layout, np.empty((40, 0)), np.random.default_rng(0)
    pairs = SurvivalPairwise(Clayton()).sample(*arguments).reshape(40, 2, -1)
    corner = (2 * 0.1**-5 - 1) ** (-1 / 5)
    assert stats.binomtest(int((pairs > 0.9).all(axis=1).sum()), 40 * 45, corner).pvalue > 0.01


def test_what_needs_missing_sub_copulas_is_refused():
    values = params(rho=[0.1, 0.2, 0.3])
    with pytest.raises(lw.LossweaveError, match="needs a `sample` method"):
        Opposite().sample(values, (1, 5, 3), np.random.default_rng(0))
    with pytest.raises(lw.LossweaveError, match="Give it a `sub_logpdf`"):
        Opposite().sub_logpdf(values, UNIFORMS[:, :1], np.array([[True, True, False]]))


def test_a_call_to_the_parent_gets_the_parents_draws():
    arguments = params(theta=3), (1, 50, 3)
    expected = 1 - Joe().sample(*arguments, np.random.default_rng(0))
    np.testing.assert_array_equal(
        SurvivalJoe().sample(*arguments, np.random.default_rng(0)), expected
    )


@pytest.mark.parametrize("parent", [Clayton, Gumbel, Frank])
@pytest.mark.parametrize("dimension", [2, 3])
def test_a_new_generator_gets_none_of_the_old_family(parent, dimension):
    members = ("generator", "inverse", "bounds", "start", "independence")
    copula = type("Disguised", (parent,), {name: getattr(Joe, name) for name in members})()
    values = params(theta=2.5)
    uniforms = UNIFORMS[..., :dimension]
    questions = [
        lambda c: c.parameters("ab")[0].constraint.support,
        lambda c: c.logpdf(values, uniforms),
        lambda c: c.differentiate(values, uniforms, uniforms[0] > 0).by_uniforms,
        lambda c: c.sample(values, uniforms.shape, np.random.default_rng(0)),
        lambda c: c.conditional_quantile(values, uniforms[..., 0], uniforms[..., 1]),
        lambda c: c.kendall_tau(values),
        lambda c: c.tail_dependence(values),
        lambda c: c.nested(Hierarchy.joining("ab"), (0, 0, 1)).sample(
            params(theta=[3, 2, 1.5]), (1, 5, 3), np.random.default_rng(0)
        ),
    ]
    for ask in questions:
        np.testing.assert_allclose(ask(copula), ask(Joe()))


def test_the_built_in_plugins_keep_their_fast_paths():
    copulas = [Gaussian(), Student(), Clayton(), Gumbel(), Frank(), Joe()]
    copulas += [copula.nested(Hierarchy.joining("ab"), (0, 0, 1)) for copula in copulas]
    for plugin in (*copulas, Vine(), Pairwise(), CalendarYear()):
        assert all(map(plugin.offers, ["differentiate", "sample", "inverse_rosenblatt"])), plugin
    for plugin in (Gaussian(), Pairwise()):
        assert all(map(plugin.offers, ["guess", "sample_scores"])), plugin
    assert Independent().offers("inverse_rosenblatt")


def test_a_density_that_changes_only_beyond_pairs_is_not_taken_for_its_parents():
    @attrs.frozen
    class FlippedBeyondPairs(Clayton):
        def logpdf(self, params, uniforms):
            return Clayton().logpdf(params, 1 - uniforms if uniforms.shape[2] > 2 else uniforms)

    found, expected = (
        lw.Model("cross_classified", Pairwise(copula)).fit(PENN, "two_stage").loglik
        for copula in (FlippedBeyondPairs(), SurvivalBySubLogpdf())
    )
    assert found == pytest.approx(expected, abs=1e-5)


def test_a_density_of_pairs_alone_joins_more_only_if_it_is_declared_restated():
    def of_pairs(self, params, uniforms):
        return Clayton().logpdf(params, uniforms[..., :2])

    arguments = params(theta=2), UNIFORMS, UNIFORMS[0] > 0
    with pytest.raises(lw.LossweaveError, match="for pairs alone"):
        type("Undeclared", (Clayton,), {"logpdf": of_pairs})().sub_logpdf(*arguments)
    declared = type("Declared", (Clayton,), {"logpdf": restated(of_pairs)})()
    np.testing.assert_array_equal(declared.sub_logpdf(*arguments), Clayton().sub_logpdf(*arguments))


def test_the_general_methods_pass_over_a_strangers_outdated_closed_forms():
    rng = np.random.default_rng(0)
    drawn = lw.Copula.sample(CappedConditioned(), params(theta=10), (1, 4000, 2), rng)[0]
    assert stats.kendalltau(*drawn.T).statistic == pytest.approx(3 / 5, abs=0.02)


def held_at_ten(structure):
    model = lw.Model("cross_classified", structure, fixed={"dependence.theta": 10})
    return model.fit(AUTO, "two_stage")


def test_edges_and_their_plot_have_the_tau_of_a_strangers_new_density():
    fit = held_at_ten(Pairwise(CappedSampled()))
    assert fit.edges["kendall_tau"].item() == pytest.approx(3 / 5, abs=1e-3)
    figure = lw.plots.trees(fit)
    assert "capped_sampled 0.60" in [text.get_text() for text in figure.axes[0].texts]
    pyplot.close(figure)


def test_a_strangers_outdated_pairs_are_not_shown():
    class Paired(Sampled):
        def pairs(self, params, names):
            return [Pair(*names, (), Clayton(), params)]

    class CappedPaired(CappedSampled, Paired):
        pass

    class Edged(Pairwise):
        def pairs(self, params, layout):
            return [Pair(*layout.lines, (), Clayton(), params)]

    class CappedEdged(CappedPairwise, Edged):
        pass

    taus = held_at_ten(Pairwise(CappedPaired())).edges["kendall_tau"]
    assert taus.item() == pytest.approx(3 / 5, abs=1e-3)
    assert held_at_ten(CappedEdged(Clayton())).edges.empty


@pytest.mark.parametrize(
    "join", [lambda copula: Pairwise(copula, shared=True), CalendarYear], ids=["shared", "calendar"]
)
def test_a_strangers_outdated_nesting_is_passed_over(join):
    class Nesting(Sampled):
        max_dimension = None
        exchangeable = True

        def nested(self, hierarchy, members):
            return Clayton().nested(hierarchy, members)

    class CappedNesting(CappedSampled, Nesting):
        pass

    cells = fitted("independent").projection().layout
    uniforms = np.random.default_rng(0).random((1, len(cells)))

    def logpdf(structure, theta):
        values = {each.name: np.array([[theta]]) for each in structure.parameters(cells)}
        return structure.logpdf(values, cells, uniforms)

    np.testing.assert_allclose(logpdf(join(CappedNesting()), 10.0), logpdf(join(Clayton()), 3.0))
