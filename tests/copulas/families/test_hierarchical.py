import numpy as np
import pytest
from lossweave_extras import Joe
from scipy import stats
from support import params

from lossweave.extend import Hierarchy, jacobian
from lossweave_copulas import Clayton, Frank, Gaussian, Gumbel, Student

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
