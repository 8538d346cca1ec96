import attrs
import numpy as np
import pytest

import lossweave as lw
from lossweave.extend import Triangle


def square(seed=0):
    """Each year 40% of the case reserves are paid, and 55% stay open. Origins differ widely."""
    rng = np.random.default_rng(seed)
    case, paid = np.empty((2, 10, 10))
    case[:, 0], paid[:, 0] = 1000 * rng.lognormal(0, 0.5, 10), 100 * rng.lognormal(0, 0.5, 10)
    for lag in range(1, 10):
        paid[:, lag] = 0.4 * case[:, lag - 1] * rng.gamma(100, 0.01, 10)
        case[:, lag] = 0.55 * case[:, lag - 1] * rng.gamma(100, 0.01, 10)
    cumulative = paid.cumsum(axis=1)
    origins, premium = np.arange(2000, 2010), np.full(10, 2000.0)
    return lw.Portfolio(
        (Triangle("a", origins, paid, cumulative, premium, incurred=cumulative + case),)
    )


KNOWN = square().as_of(2009)
LATEST = np.fliplr(KNOWN["a"].incurred - KNOWN["a"].cumulative).diagonal()


def test_it_recovers_the_rates_and_projects_both_series():
    fit = lw.Model("case_development").fit(KNOWN)
    rates = fit.parameters.loc[["a.paid_rate", "a.case_rate"]]
    assert (np.abs(rates["estimate"] - np.log([0.4, 0.55])) < 2.5 * rates["std_error"]).all()
    found = np.exp(fit.parameters.estimate)
    paid, case = (
        found[f"a.{s}_rate"] * LATEST[-1] + found[f"a.{s}_new"] * 2000 for s in ("paid", "case")
    )
    next_year = fit.project_incurred(2000).loc["a", 2009].iloc[0]
    assert next_year["case"] == pytest.approx(case, rel=0.01)
    assert next_year["paid"] - KNOWN["a"].cumulative[-1, 0] == pytest.approx(paid, rel=0.01)


def test_its_reserve_is_unbiased():
    ratios = []
    for seed in range(5):
        known = square(seed).as_of(2009)
        latest = np.fliplr(known["a"].incurred - known["a"].cumulative).diagonal()
        truth = latest @ (0.4 * (1 - 0.55 ** np.arange(10)) / 0.45)
        ratios.append(lw.Model("case_development").fit(known).reserves.sum() / truth)
    assert np.mean(ratios) == pytest.approx(1, abs=0.04)


def test_its_likelihood_has_seen_no_cells_own_case_reserve_so_the_search_finds_it():
    study = lw.compare(KNOWN)
    assert study.best.marginals["a"].name == "case_development"
    assert study.table["cells"].iloc[0] == 45


def test_generated_triangles_pay_from_their_own_case_reserves():
    (drawn,) = lw.Model("case_development").fit(KNOWN).generate()[0].triangles
    rates = drawn.incremental[:, 1:5] / (drawn.incurred - drawn.cumulative)[:, :4]
    assert rates.mean() == pytest.approx(0.4, abs=0.04)
    assert rates.std() < 0.07


@pytest.mark.parametrize(
    ("incurred", "message"),
    [
        (None, "has no case-incurred amounts"),
        (KNOWN["a"].cumulative, "has no case reserves"),
        (np.where(np.fliplr(np.eye(10)), np.nan, KNOWN["a"].incurred), "no known case reserve to"),
    ],
)
def test_a_line_without_case_reserves_is_refused(incurred, message):
    line = lw.Portfolio((attrs.evolve(KNOWN["a"], incurred=incurred),))
    with pytest.raises(lw.LossweaveError, match=message):
        lw.Model("case_development").fit(line)
