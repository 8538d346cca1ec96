import numpy as np
import pytest
from scipy import optimize, stats
from support import PENN, with_payment

import lossweave as lw
from lossweave_marginals import LinkRatio

LINE = with_payment(PENN.select("commercial_auto"), "commercial_auto", 1989, 8, -900)
TRIANGLE = LINE["commercial_auto"]
LOGS = np.diff(np.log(TRIANGLE.cumulative))


def test_free_factors_have_a_closed_form():
    fit, means = lw.Model(LinkRatio()).fit(LINE), np.nanmean(LOGS, axis=0)
    sigma = np.sqrt(np.nanmean((LOGS - means) ** 2))
    np.testing.assert_allclose(fit.values, [*means, sigma], atol=1e-7)
    growth = np.append(1, np.exp(np.cumsum(means[::-1] + sigma**2 / 2)))
    assert fit.reserves.sum() == pytest.approx(
        np.fliplr(TRIANGLE.cumulative).diagonal() @ (growth - 1)
    )
    scale = np.log(TRIANGLE.exposure[:, None] / TRIANGLE.cumulative[:, 1:])
    assert fit.loglik == pytest.approx(np.nansum(stats.norm.logpdf(LOGS, means, sigma) + scale))
    draws = fit.simulate(50_000, simulator="monte_carlo").by_origin[1997]
    assert np.log1p(draws / TRIANGLE.cumulative[-1, 0]).std() == pytest.approx(3 * sigma, rel=0.01)


def test_constrained_factors_are_the_isotonic_regression():
    means, counts = np.nanmean(LOGS, axis=0), np.arange(9, 0, -1)
    expected = {
        "positive": means,
        "decreasing": optimize.isotonic_regression(means, weights=counts, increasing=False).x,
    }
    for factors, each in expected.items():
        fit = lw.Model(LinkRatio(factors=factors)).fit(LINE)
        np.testing.assert_allclose(fit.values[:-1], np.maximum(each, 0), atol=1e-6)
        assert "boundary" in fit.notes[0]


def test_a_cumulative_zero_names_its_cell_and_who_accepts_it():
    portfolio = with_payment(LINE, "commercial_auto", 1993, 1, 0)
    with pytest.raises(
        lw.LossweaveError, match=r"origin 1993, lag 1.*accept.*cross_classified\(normal\)"
    ):
        lw.Model(LinkRatio()).fit(portfolio)


def test_link_ratios_and_increments_are_ranked_on_common_cells():
    portfolio = PENN.select("commercial_auto")
    study = lw.compare(portfolio, ["cross_classified", "link_ratio"], "independent")
    assert "45 common cells" in study.notes[0]
    row = study.table[study.table.marginals.str.contains("cross")].iloc[0]
    cells = study.fits[row.name].residuals.to_frame()
    sigma, later = study.fits[row.name].values[-1], cells.lag > 1
    ratios = cells.payment / portfolio.to_frame().exposure
    assert row.loglik == pytest.approx(
        (stats.norm.logpdf(cells.residual) - np.log(sigma * ratios))[later].sum()
    )
    design = np.hstack([np.eye(10)[cells.origin - 1988], np.eye(10)[cells.lag - 1]])
    leverage = np.diag(design @ np.linalg.pinv(design))
    assert row.parameters == pytest.approx(
        leverage[later].sum() + (cells.residual[later] ** 2).sum() / 55, abs=0.01
    )
