"""Likelihoods that grow without limit as cells come into step."""

import numpy as np
import pytest
from scipy import stats
from support import PENN

import lossweave as lw
from lossweave_copulas import Pairwise

TWO = PENN.select(PENN.lines[:2])
SMALL = TWO.as_of(1993)


def banded(copula, first_lag):
    return lw.Model("cross_classified", Pairwise(copula, by="lag", breaks=[first_lag]))


def test_the_narrow_band_really_has_no_bound():
    """Six pairs of logs, five mean parameters and a ratio of sigmas: a linear system solves it."""
    cells = SMALL.to_frame().query("lag >= 4")
    first, second = (np.log(part.incremental.to_numpy()) for _, part in cells.groupby("line"))
    band = cells[cells.line == cells.line.iloc[0]]
    dummies = [band[name] == level for name in ("origin", "lag") for level in set(band[name])]
    design = np.column_stack([second, *dummies]).astype(float)
    solution = np.linalg.lstsq(design, first)[0]
    np.testing.assert_allclose(design @ solution, first, atol=1e-10)
    scores = stats.norm.ppf([0.2, 0.9])
    densities = [
        stats.multivariate_normal(cov=[[1, rho], [rho, 1]]).logpdf(np.c_[scores, scores]).sum()
        for rho in (1 - 1e-3, 1 - 1e-6)
    ]
    assert densities[1] - densities[0] == pytest.approx(np.log(1e3), abs=0.01)


def test_a_local_peak_of_it_is_named_and_not_ranked():
    with pytest.warns(lw.LossweaveWarning, match="unbounded.* at lags 4 to 6.*local peak"):
        fit = banded("gaussian", 4).fit(SMALL)
    assert fit.converged
    assert fit.unbounded
    study = lw.compare(SMALL, "cross_classified", [fit.model.structure, "independent"])
    assert list(study.table.status) == ["ok", "unbounded"]
    assert list(study.table.weight.notna()) == [True, False]
    assert "The likelihood is unbounded" in repr(study)


@pytest.mark.long
def test_a_search_that_runs_away_is_named():
    with pytest.warns(lw.LossweaveWarning, match="unbounded.*did not converge"):
        fit = banded("clayton", 4).fit(SMALL)
    assert fit.unbounded


@pytest.mark.parametrize(
    ("model", "portfolio", "method"),
    [
        (banded("gaussian", 4), SMALL, "two_stage"),
        (banded("gaussian", 4), TWO, "mle"),
        (lw.Model("cross_classified", "pairwise"), SMALL, "mle"),
        (lw.Model("cross_classified", "calendar_year"), SMALL, "mle"),
    ],
)
def test_bounded_likelihoods_are_left_alone(model, portfolio, method):
    assert not model.fit(portfolio, method).unbounded


@pytest.mark.filterwarnings("ignore::lossweave.LossweaveWarning")
def test_a_band_whose_equations_are_far_short_of_full_rank_is_still_judged():
    model = lw.Model("cross_classified", "pairwise(vine, by=lag, breaks=[3])")
    fit = model.fit(PENN.select(PENN.lines[:2]))
    assert fit.converged
    assert fit.loglik >= lw.Model("cross_classified").fit(fit.portfolio).loglik
    assert not fit.unbounded
