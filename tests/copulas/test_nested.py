import json
from itertools import product

import mpmath as mp
import numpy as np
import pytest
from lossweave_extras import Joe
from scipy import stats
from support import params, shared

import lossweave as lw
from lossweave.extend import Hierarchy, jacobian
from lossweave_copulas import Archimedean, Clayton, Frank, Gaussian, Gumbel, Student

DEEP = Hierarchy.joining("abc", [["a", "b"]])
MEMBERS = (0, 0, 0, 1, 1, 2, 2)
CASES = [
    (Clayton(), {"theta": [4, 2.5, 1.5, 1.5, 0.6]}),
    (Gumbel(), {"theta": [3, 2.2, 1.6, 1.8, 1.3]}),
    (Frank(), {"theta": [9, 6, 4, 4.5, 2]}),
    (Gaussian(), {"rho": [0.8, 0.6, 0.5, 0.4, 0.2]}),
    (Student(), {"rho": [0.8, 0.6, 0.5, 0.4, 0.2], "df": 5}),
]
EXTREMES = [
    (Clayton(), {"theta": [80, 1e-8, 3, 1e-8, 1e-9]}),
    (Clayton(), {"theta": [90, 60, 50, 60, 50]}),
    (Gumbel(), {"theta": [50, 1, 2, 1, 1]}),
    (Frank(), {"theta": [200, 70, 60, 65, 50]}),
    (Frank(), {"theta": [90, 1e-8, 3, 1e-8, 1e-9]}),
]


def from_generator(family):
    """A built-in Archimedean family stripped of its closed forms."""
    kept = {name: getattr(family, name) for name in ("bounds", "start", "generator", "inverse")}
    return type(f"Bare{family.__name__}", (Archimedean,), kept)()


def reference_logpdf(family, case):
    tree = Hierarchy.joining([str(at) for at in range(len(case["u"]))])
    copula = family.nested(tree, [at for at, block in enumerate(case["u"]) for _ in block])
    theta = params(theta=[*case["inner"], case["outer"]])
    return copula.logpdf(theta, np.concatenate(case["u"])[None, None])[0, 0]


def clayton_by_differences(case):
    """The density of two nested blocks as a plain finite difference at 900 digits."""
    with mp.workdps(900):
        step, outer, scale, stencils = mp.mpf("1e-18"), mp.mpf(case["outer"]), 1, []
        for block, inner in zip(case["u"], map(mp.mpf, case["inner"]), strict=True):
            t, n = sum(mp.mpf(u) ** -inner - 1 for u in block), len(block)
            scale *= mp.fprod(inner * mp.mpf(u) ** (-inner - 1) / (t * step) for u in block)
            lifted = [(1 + t * (1 + k * step)) ** (outer / inner) for k in range(n + 1)]
            stencils.append([((-1) ** k * mp.binomial(n, k), h) for k, h in enumerate(lifted)])
        mixed = sum(a * b * (g + h - 1) ** (-1 / outer) for (a, g), (b, h) in product(*stencils))
        return float(mp.log(mixed * scale))


@pytest.mark.parametrize("make", [lambda each: each, lambda each: from_generator(type(each))])
def test_all_reference_densities_by_closed_forms_and_from_the_generator_alone(make):
    cases = json.loads(shared("reference/nested_archimedean_logpdf.json").read_text())
    assert len(cases) == 54
    expected = [case["logpdf"] for case in cases]
    # The file has -269.4387 for this case, where 900 and 1,200 digits both give -268.9316.
    # A smaller case shows that the method of differences agrees with the file elsewhere.
    sound = next(case for case in cases if [len(block) for block in case["u"]] == [10, 10])
    assert clayton_by_differences(sound) == pytest.approx(sound["logpdf"], abs=1e-10)
    expected[17] = clayton_by_differences(cases[17])
    found = [reference_logpdf(make(lw.copula(case["family"])), case) for case in cases]
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-8)


def test_three_levels_of_a_third_party_family_against_symbolic_differences():
    def join(theta, *u):
        return 1 - (1 - mp.fprod(1 - (1 - each) ** theta for each in u)) ** (1 / mp.mpf(theta))

    u = [0.3, 0.9, 0.55, 0.2, 0.7]
    with mp.workdps(40):
        expected = mp.diff(
            lambda a, b, c, d, e: join(1.2, join(2, join(3, a, b), c), join(1.5, d, e)), u, (1,) * 5
        )
    found = (
        Joe()
        .nested(DEEP, (0, 0, 1, 2, 2))
        .logpdf(params(theta=[3, 4, 1.5, 2, 1.2]), np.array([[u]]))
    )
    assert found[0, 0] == pytest.approx(float(mp.log(expected)), abs=1e-10)


def test_blocks_equal_the_full_correlation_matrix():
    rho, u = [0.5, 0.4, 0.3, -0.2, 0.1, 0.15], np.random.default_rng(0).random((1, 9, 7))
    present = np.random.default_rng(1).random((9, 7)) < 0.6
    blocks = Student().nested(Hierarchy.joining("abc"), MEMBERS)
    matrix = np.array(rho)[[[0, 3, 4], [3, 1, 5], [4, 5, 2]]][np.ix_(MEMBERS, MEMBERS)]
    whole = Student().sub_logpdf(params(rho=matrix[np.triu_indices(7, 1)], df=4), u, present)
    np.testing.assert_allclose(
        blocks.sub_logpdf(params(rho=rho, df=4), u, present), whole, atol=1e-11
    )


@pytest.mark.parametrize(("family", "values"), CASES, ids=str)
def test_gradients_agree_with_differences(family, values):
    copula, ours, rng = family.nested(DEEP, MEMBERS), params(**values), np.random.default_rng(2)
    u, present = rng.uniform(0.05, 0.95, (1, 6, 7)), rng.random((6, 7)) < 0.6
    found = copula.differentiate(ours, u, present)
    slopes = jacobian(
        lambda x: copula.sub_logpdf(ours, x.reshape(-1, 6, 7), present).sum(1),
        u.reshape(1, -1),
        step=1e-6,
    )
    np.testing.assert_allclose(found.by_uniforms.ravel(), slopes.ravel(), atol=1e-5)
    for name, slope in found.by_params.items():
        expected = jacobian(
            lambda x, n=name: copula.sub_logpdf(ours | {n: x}, u, present).sum(1), ours[name]
        )
        np.testing.assert_allclose(slope, expected.T, atol=1e-5)


def assert_theoretical_tau(copula, ours, drawn, tolerance):
    pairs = np.transpose(np.triu_indices(drawn.shape[1], 1))
    taus = [stats.kendalltau(*drawn.T[pair])[0] for pair in pairs]
    assert taus == pytest.approx(copula.kendall_tau(ours)[0], abs=tolerance)
    assert min(stats.kstest(each, "uniform").pvalue for each in drawn.T) > 1e-4


@pytest.mark.parametrize(("family", "values"), CASES + EXTREMES, ids=str)
def test_samples_have_the_theoretical_tau(family, values):
    copula, ours = family.nested(DEEP, MEMBERS), params(**values)
    assert_theoretical_tau(
        copula, ours, copula.sample(ours, (1, 40_000, 7), np.random.default_rng(0))[0], 0.012
    )


@pytest.mark.parametrize(("family", "values"), CASES[:3], ids=str)
def test_samples_follow_the_whole_density(family, values):
    # The score has mean zero only if the sampler and the density agree in every dimension.
    copula, theta = family.nested(DEEP, MEMBERS), params(**values)["theta"] + [0.1, 0.1, 0.1, 0, 0]
    u = copula.sample({"theta": theta}, (1, 20_000, 7), np.random.default_rng(1))
    scores = jacobian(lambda x: copula.logpdf({"theta": x}, u), theta)[:, 0]
    assert np.abs(stats.ttest_1samp(scores, 0, axis=1).statistic).max() < 3.5


@pytest.mark.parametrize(
    ("family", "values"), [*CASES, (Joe(), {"theta": [4, 3, 2, 2, 1.4]})], ids=str
)
def test_drawing_the_rest_given_a_part_keeps_the_joint_law(family, values):
    copula, ours, rng = family.nested(DEEP, MEMBERS), params(**values), np.random.default_rng(0)
    first = copula.sample(ours, (3000, 1, 7), rng)[:, 0]
    present = np.array([1, 1, 0, 0, 0, 0, 0], dtype=bool)
    assert_theoretical_tau(
        copula, ours, copula.sample_given(ours, np.where(present, first, 0.5), present, rng), 0.04
    )
