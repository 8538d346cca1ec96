from itertools import combinations

import numpy as np
import pytest
from scipy import special, stats
from support import AUTO, PENN, auto_fit, increments, params, synthetic

import lossweave as lw
from lossweave.extend import Layout
from lossweave_copulas import AggregationTree, Clayton, Frank, Gumbel
from lossweave_copulas.families.aggregation.sums import Distribution, JointDistribution

TREE = [["a", "b"], ["c", "d"]]
MIXED = AggregationTree(TREE, copulas=[Clayton(), Gumbel(rotation=90), Frank()])
THETAS = params(**{"theta[a, b]": 2.0, "theta[c, d]": 1.5, "theta[a + b, c + d]": 6.0})
GAUSSIAN = AggregationTree(TREE, copulas=["gaussian"] * 3)
RHOS = params(**{"rho[a, b]": 0.6, "rho[c, d]": -0.4, "rho[a + b, c + d]": 0.7})


def cell(lines):
    """One origin and lag, for these of the four lines."""
    ones = np.ones(len(lines), dtype=int)
    return Layout(tuple("abcd"), np.array(["abcd".index(line) for line in lines]), ones, ones, ones)


def gaussian_matrix(lines):
    """Each line depends on the other branch only through its own branch's sum."""
    across = np.full((2, 2), 0.7 * np.sqrt(1.6 / 2) * np.sqrt(0.6 / 2))
    matrix = np.block([[0.6 + 0.4 * np.eye(2), across], [across, 1.4 * np.eye(2) - 0.4]])
    return matrix[np.ix_(cell(lines).line, cell(lines).line)]


def reordered(count, rng, root=6):
    """Normal scores under MIXED, by reordering samples to the ranks of their nodes' copulas."""

    def join(first, second, copula, theta):
        ranks = copula.sample(params(theta=theta), (1, count, 2), rng)[0].argsort(0).argsort(0)
        sides = zip((first, second), ranks.T, strict=True)
        return np.hstack([side[side.sum(axis=1).argsort()][rank] for side, rank in sides])

    a, b, c, d = rng.standard_normal((4, count, 1))
    return join(join(a, b, Clayton(), 2), join(c, d, Gumbel(rotation=90), 1.5), Frank(), root)


@pytest.mark.parametrize(
    ("lines", "error"), [("abcd", 1e-7), ("cd", 1e-9), ("abd", 0.005), ("bc", 0.02)]
)
def test_gaussian_nodes_give_the_gaussian_copula(lines, error):
    normal = stats.multivariate_normal(cov=gaussian_matrix(lines), seed=0)
    scores = normal.rvs(20)
    expected = normal.logpdf(scores) - stats.norm.logpdf(scores).sum(axis=1)
    ours = GAUSSIAN.logpdf(RHOS, cell(lines), special.ndtr(scores))[:, 0]
    np.testing.assert_allclose(ours, expected, atol=error)


@pytest.mark.long
@pytest.mark.parametrize(("lines", "count"), [("abcd", 0), ("cabd", 1), ("cdab", 2), ("acbd", 2)])
def test_draws_given_some_lines_follow_the_conditional_normal(lines, count):
    matrix = gaussian_matrix(lines)
    seen = np.array([1.5, -0.5])[:count]
    slopes = matrix[count:, :count] @ np.linalg.inv(matrix[:count, :count])
    known = np.tile(special.ndtr(seen), (4000, 1))
    drawn = special.ndtri(GAUSSIAN.sample(RHOS, cell(lines), known, np.random.default_rng(0)))
    np.testing.assert_allclose(drawn.mean(axis=0), slopes @ seen, atol=0.06)
    covariance = matrix[count:, count:] - slopes @ matrix[:count, count:]
    np.testing.assert_allclose(np.cov(drawn.T), covariance, atol=0.07)


@pytest.mark.long
def test_draws_are_those_of_sample_reordering():
    rng = np.random.default_rng(0)
    theirs = reordered(30_000, rng)
    levels = rng.random((30_000, 4))
    ours = special.ndtri(MIXED.inverse_rosenblatt(THETAS, cell("abcd"), levels[:, :0], levels))
    for columns in [*combinations(range(4), 1), *combinations(range(4), 2), range(4)]:
        sums = (scores[:, list(columns)].sum(axis=1) for scores in (ours, theirs))
        assert stats.ks_2samp(*sums).pvalue > 0.001


@pytest.mark.long
def test_the_density_is_that_of_the_nodes_at_the_ranks_of_their_sums():
    scores = reordered(200_000, np.random.default_rng(0))
    ranks = stats.rankdata(scores.reshape(-1, 2, 2).sum(axis=2), axis=0)[None, :200] / 200_001
    uniforms = special.ndtr(scores[None, :200])
    expected = (
        Clayton().logpdf(params(theta=2), uniforms[..., :2])
        + Gumbel(rotation=90).logpdf(params(theta=1.5), uniforms[..., 2:])
        + Frank().logpdf(params(theta=6), ranks)
    )
    ours = MIXED.logpdf(THETAS, cell("abcd"), uniforms[0])
    np.testing.assert_allclose(ours[:, 0], expected[0], atol=0.03)


@pytest.mark.parametrize(
    ("copula", "theta"), [(Clayton(), 8), (Clayton(rotation=90), 2), (Gumbel(), 3), (Frank(), -10)]
)
def test_a_sums_distribution_is_that_of_a_fine_grid(copula, theta):
    total = JointDistribution(Distribution(), Distribution(), copula, params(theta=theta)).total()
    scores = np.linspace(-3, 3, 25)
    first, step = np.linspace(-8, 8, 2001, retstep=True)
    second = lw.extend.inside(special.ndtr(total.amounts(scores[None]).T - first))
    given = np.broadcast_to(special.ndtr(first), second.shape)
    below = copula.conditional_cdf(params(theta=theta), second, given)
    np.testing.assert_allclose(
        below @ stats.norm.pdf(first) * step, special.ndtr(scores), atol=1e-3
    )


def test_each_row_has_its_own_parameters():
    rng = np.random.default_rng(0)
    batch = {name: value + rng.integers(0, 2, (6, 1)) for name, value in THETAS.items()}
    uniforms = rng.random((6, 4))
    for method in (
        lambda values, u: MIXED.logpdf(values, cell("abcd"), u),
        lambda values, u: MIXED.logpdf(values, cell("abd"), u[:, :3]),
        lambda values, u: MIXED.inverse_rosenblatt(values, cell("abcd"), u[:, :0], u),
    ):
        rows = [method(lw.extend.take_params(batch, [row]), uniforms[[row]]) for row in range(6)]
        np.testing.assert_allclose(method(batch, uniforms), np.vstack(rows), rtol=1e-6)


@pytest.mark.long
def test_a_known_tree_is_found_and_saved(tmp_path):
    def noise(table, rng):
        return 0.3 * reordered(len(table) // 4, rng, root=2).T[[0, 2, 1, 3]].ravel()

    model = lw.Model("cross_classified(development=hoerl)", AggregationTree())
    fit = model.fit(synthetic(lines=4, size=30, noise=noise), "ranks")
    taus = {"line0, line2": 0.5, "line1, line3": -1 / 3, "line0 + line2, line1 + line3": 0.214}
    assert fit.association.kendall_tau.to_dict() == pytest.approx(taus, abs=0.08)
    assert "line0 with line2 by clayton;" in " ".join(fit.notes)
    lw.save(fit, tmp_path / "fit.lw")
    fits = fit, lw.load(tmp_path / "fit.lw")
    np.testing.assert_array_equal(*(f.simulate(5, simulator="monte_carlo").total for f in fits))


def test_two_lines_are_the_pairwise_model():
    fit = auto_fit("aggregation_tree([commercial_auto, personal_auto], copulas=[frank])")
    assert fit.loglik == pytest.approx(auto_fit("pairwise(frank)").loglik)


@pytest.mark.long
def test_lines_need_not_have_the_same_cells():
    table = increments(PENN)
    late = (table.line == "personal_auto") & (table.origin + table.lag > table.origin.max())
    structure = AggregationTree(
        [["commercial_auto", "personal_auto"], "workers_comp"], copulas=["gaussian", "frank"]
    )
    fit = lw.Model("link_ratio", structure).fit(lw.read(table[~late]), "two_stage")
    assert fit.converged
    assert np.isfinite(fit.simulate(20).total).all()


@pytest.mark.parametrize(
    ("structure", "portfolio", "message"),
    [
        ("aggregation_tree(frank)", AUTO, "nested lists"),
        ("aggregation_tree([a, b, c])", AUTO, "two lines or nodes"),
        ("aggregation_tree([personal_auto, personal_auto])", AUTO, "once"),
        ("aggregation_tree(copulas=[frank])", AUTO, "has 1 for 0"),
        ("aggregation_tree(level=2)", AUTO, "level"),
        ("aggregation_tree", AUTO.select("personal_auto"), "only one"),
        ("aggregation_tree", AUTO.as_of(1991), "share 6 cells"),
    ],
)
def test_refusals(structure, portfolio, message):
    with pytest.raises(lw.LossweaveError, match=message):
        lw.Model("link_ratio", structure).fit(portfolio)
