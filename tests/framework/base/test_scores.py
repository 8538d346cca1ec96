import numpy as np
import pytest
import scoringrules
from scipy import special, stats

from lossweave._base.numerics.cluster_bootstrap import clustered_mean
from lossweave._base.numerics.crps import crps
from lossweave._base.numerics.multivariate_scores import energy_score, variogram_score


@pytest.mark.parametrize("lines", [2, 5])
def test_the_multivariate_scores_match_scoringrules(lines):
    rng = np.random.default_rng(lines)
    draws, outcome = rng.gamma(2, size=(300, lines)), rng.gamma(2, size=lines)
    theirs = scoringrules.es_ensemble(outcome, draws, backend="numpy")
    assert energy_score(draws, outcome) == pytest.approx(theirs, rel=1e-10)
    # Theirs is a sum over ordered pairs.
    theirs = scoringrules.vs_ensemble(outcome, draws, p=0.5, backend="numpy") / lines / (lines - 1)
    assert variogram_score(draws, outcome) == pytest.approx(theirs, rel=1e-10)


def test_the_energy_score_of_one_variable_is_its_crps():
    draws = np.random.default_rng(0).normal(size=(500, 1))
    assert energy_score(draws, np.array([0.7])) == pytest.approx(crps(draws, 0.7)[0])


def test_the_energy_score_of_many_sorted_normal_draws_has_its_closed_form():
    draws = np.random.default_rng(0).normal(size=(20_000, 3))
    mean_length = np.sqrt(2) * special.gamma(2) / special.gamma(1.5)
    score = energy_score(draws[draws[:, 0].argsort()], np.zeros(3))
    assert score == pytest.approx(mean_length * (1 - np.sqrt(2) / 2), rel=0.01)


def test_the_interval_of_normal_clusters_is_students():
    terms = np.random.default_rng(1).normal(0.3, 1, 60)
    found, test = clustered_mean(terms, np.arange(60)), stats.ttest_1samp(terms, 0)
    assert found.error == pytest.approx(stats.sem(terms))
    assert (found.low, found.high) == pytest.approx(test.confidence_interval(), abs=0.015)
    assert found.p_value == pytest.approx(test.pvalue, abs=0.01)


def test_copies_within_a_cluster_add_no_evidence():
    terms = np.random.default_rng(1).normal(0.3, 1, 15)
    copied = clustered_mean(terms.repeat(5), np.arange(15).repeat(5))
    assert copied == pytest.approx(clustered_mean(terms, np.arange(15)))


def test_too_few_clusters_give_no_verdict():
    assert np.isnan(clustered_mean(np.array([1.0, 2.0]), np.array([0, 0])).p_value)
    assert clustered_mean(np.array([1.0, 1.1]), np.array([0, 1])).high == np.inf
    assert clustered_mean(np.zeros(9), np.arange(9)) == (0, 0, 0, 0, 1)


@pytest.mark.long
@pytest.mark.parametrize("insurers", [10, 50])
def test_the_size_is_five_percent_where_a_t_test_of_cases_is_far_too_eager(insurers):
    rng = np.random.default_rng(insurers)
    p_values = []
    for _ in range(1500):
        clusters = np.repeat(np.arange(insurers), rng.integers(1, 6, insurers))
        terms = (rng.gamma(4, size=insurers) - 4)[clusters] + rng.standard_t(4, len(clusters))
        p_values.append([clustered_mean(terms, clusters).p_value, stats.ttest_1samp(terms, 0)[1]])
    ours, naive = (np.array(p_values) <= 0.05).mean(axis=0)
    assert ours == pytest.approx(0.05, abs=0.02)
    assert naive > 0.15
