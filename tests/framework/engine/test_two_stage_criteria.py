"""The criteria of a posterior in two stages, against refits that leave each group out."""

from functools import cache

import numpy as np
import pytest
from scipy import special, stats
from support import PENN

import lossweave as lw

pytestmark = pytest.mark.filterwarnings("ignore:Not every group has a Pareto k")

HOERL = "cross_classified(development=hoerl)"
ORIGIN, LAG = np.nonzero(~np.isnan(PENN.triangles[0].incremental))
LOGS = np.log([line.incremental[ORIGIN, LAG] / line.exposure[ORIGIN] for line in PENN.triangles]).T
DESIGN = np.column_stack([np.eye(ORIGIN.max() + 1)[ORIGIN], LAG + 1, np.log(LAG + 1)])
# Under flat priors the other cells say nothing of the last origin. The last lag's one cell is an
# outlier that no reweighting can leave out, as its Pareto k shows.
PREDICTABLE = np.flatnonzero((ORIGIN.max() > ORIGIN) & (LAG.max() > LAG))


@cache
def fit(structure):
    return lw.Model(HOERL, structure).fit(PENN, "two_stage_bayes", priors="flat")


def exact_leave_out(cell, joined, rng, n=20_000):
    """A cell's log density in all three lines, from the closed-form posteriors without it."""
    design, logs = np.delete(DESIGN, cell, axis=0), np.delete(LOGS, cell, axis=0)
    inverse = np.linalg.inv(design.T @ design)
    coefficients = inverse @ design.T @ logs
    residuals = logs - design @ coefficients
    spare = len(design) - design.shape[1] - 1
    sigmas = np.sqrt((residuals**2).sum(axis=0) / rng.chisquare(spare, (n, 3)))
    scores = (LOGS[cell] - DESIGN[cell] @ coefficients) / sigmas
    correlation = np.corrcoef(residuals.T) if joined else np.eye(3)
    leverage = DESIGN[cell] @ inverse @ DESIGN[cell]
    densities = stats.multivariate_normal(cov=correlation + leverage * np.eye(3)).logpdf(scores)
    return special.logsumexp(densities - np.log(sigmas).sum(axis=1), b=1 / n) - LOGS[cell].sum()


@pytest.mark.parametrize("structure", ["independent", "pairwise(gaussian)"])
def test_loo_is_near_exact_leave_one_out(structure):
    rng = np.random.default_rng(0)
    exact = [exact_leave_out(cell, structure != "independent", rng) for cell in PREDICTABLE]
    ours = fit(structure).loo_groups.groupby(["origin", "lag"])["loo"].sum().iloc[PREDICTABLE]
    assert ours.sum() == pytest.approx(sum(exact), abs=1.5)
    assert np.median(np.abs(ours - exact)) < 0.1
    assert fit(structure).lpml == pytest.approx(fit(structure).loo, abs=2)


def test_dic_gains_from_a_copula_what_aic_does():
    apart, joined = fit("independent"), fit("pairwise(gaussian)")
    assert joined.n_parameters == pytest.approx(apart.n_parameters + 3)
    aic = [
        lw.Model(HOERL, each.model.structure).fit(PENN, "two_stage").aic for each in (apart, joined)
    ]
    assert joined.dic - apart.dic == pytest.approx(aic[1] - aic[0], abs=1.5)
