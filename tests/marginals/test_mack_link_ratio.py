import numpy as np
import pytest
from scipy import stats
from support import PENN, with_payment

import lossweave as lw

LINE = PENN.select("workers_comp")
TRIANGLE = LINE.triangles[0]


def test_normal_errors_give_the_chain_ladders_factors():
    import chainladder

    fit = lw.Model("mack_link_ratio(heavy_tails=false)").fit(LINE)
    peer = chainladder.Development().fit(LINE.to_chainladder()["paid"]).ldf_.values.ravel()
    np.testing.assert_allclose(1 + fit.values[:9], peer, 1e-6)


def test_a_payment_has_macks_moments():
    fit = lw.Model("mack_link_ratio(heavy_tails=false)").fit(LINE)
    excess, (sigma, decay, unit) = fit.values[:9], fit.values[9:]
    cells = fit.marginals[TRIANGLE.name].cells(TRIANGLE)
    before = TRIANGLE.cumulative[cells.origin_index, cells.lag - 2]
    sd = (sigma * (cells.lag - 1.0) ** -decay + 0.001) * np.sqrt(before * unit)
    logs = stats.norm.logpdf(cells.payments, excess[cells.lag - 2] * before, sd)
    assert fit.loglik == pytest.approx((logs + np.log(cells.exposure)).sum(), rel=1e-6)


def test_its_range_is_near_macks_where_one_sigma_is_far_too_wide():
    error = lw.classical.mack(LINE)["std_error"].iloc[-1]
    ours, plain = (
        lw.Model(each).fit(LINE).simulate(1000).total.std()
        for each in ("mack_link_ratio(heavy_tails=false)", "link_ratio")
    )
    assert ours == pytest.approx(error, rel=0.3)
    assert plain > 1.5 * error


def test_it_takes_zeros_and_recoveries():
    untidy = with_payment(
        with_payment(LINE, TRIANGLE.name, 1988, 10, 0), TRIANGLE.name, 1989, 9, -50
    )
    fit = lw.Model("mack_link_ratio").fit(untidy)
    assert fit.converged
    assert fit.reserves.sum() == pytest.approx(fit.chain_ladder.sum(), rel=0.05)


def test_the_plain_link_ratio_refuses_signed_errors():
    with pytest.raises(lw.LossweaveError, match="Use mack_link_ratio"):
        lw.Model("link_ratio(signed)")
