"""Each of the blend's methods against the chainladder package, or a calculation of its own."""

import attrs
import chainladder as cl
import numpy as np
import pytest
from scipy import stats

import lossweave as lw
from lossweave._assumptions.run_off import TAIL_SD
from lossweave_marginals.blend import factors, future, methods
from lossweave_marginals.blend.history import History

BOOK = lw.datasets.load("schedule_p_1767").select("workers_compensation")
LINE = BOOK.triangles[0]
LAGS = np.arange(10)
KNOWN = LINE.known
DIAGONAL = LAGS, LAGS[::-1]
# Weights of 0.6 for each older diagonal are, within any lag, these weights on the origins.
RECENT = 0.6 ** LAGS[::-1]


def line_of(paid, incurred=None, premium=LINE.exposure):
    paid = np.where(KNOWN, paid, np.nan)
    return attrs.evolve(
        LINE,
        cumulative=paid,
        incremental=np.diff(paid, prepend=0.0),
        incurred=None if incurred is None else np.where(KNOWN, incurred, np.nan),
        exposure=premium,
    )


def history_of(line):
    return History(line, use_incurred=True, use_exposure=True)


def payments(line):
    return dict(zip(methods.NAMES, methods.estimates(history_of(line)), strict=True))


def theirs(amounts):
    """As a triangle of the chainladder package."""
    return lw.Portfolio((line_of(amounts),)).to_chainladder()["paid"]


def premium_of(premium):
    return theirs(np.tile(premium[:, None], 10)).latest_diagonal


def developed_by(triangle, ldfs):
    patterns = dict(zip(12 * (LAGS + 1), [*ldfs, 1.0], strict=True))
    return cl.DevelopmentConstant(patterns=patterns, style="ldf").fit_transform(triangle)


def recent_factors(amounts):
    return cl.Development().fit(theirs(amounts * RECENT[:, None])).ldf_.values.ravel()


def future_payments(model):
    return np.diff(model.full_triangle_.values[0, 0, :, :10], prepend=0.0) * ~KNOWN


def assert_close(ours, expected, rtol=1e-9):
    np.testing.assert_allclose(ours, expected, rtol=rtol, atol=1e-6)


# All claims are closed at the last two lags, so no method has open claims to leave out.
INCURRED = np.where(LAGS >= 8, LINE.cumulative, LINE.incurred)
CLOSED = line_of(LINE.cumulative, INCURRED)
PAID = LINE.cumulative[DIAGONAL]
PREMIUM = premium_of(LINE.exposure)


def test_the_paid_chain_ladder_is_chainladders():
    model = cl.Chainladder().fit(theirs(LINE.cumulative))
    assert_close(payments(LINE)["paid_chain_ladder"], future_payments(model))


@pytest.mark.parametrize("name", ["recent", "smoothed", "trended", "robust"])
def test_a_variant_is_chainladders_on_its_factors_tempered_by_cape_cod(name):
    history = history_of(LINE)
    ldfs = recent_factors(LINE.cumulative) if name == "recent" else getattr(factors, name)(history)
    ldfs = np.broadcast_to(ldfs, (10, 9))
    ours = payments(LINE)
    for row in (3, 9):
        model = cl.Chainladder().fit(developed_by(theirs(LINE.cumulative), ldfs[row]))
        credibility = 1 / (1 + (0.06 / history.pattern[: 10 - row].sum()) ** 4)
        expected = credibility * future_payments(model) + (1 - credibility) * ours["paid_cape_cod"]
        assert_close(ours[f"{name}_paid_chain_ladder"][row], expected[row])


@pytest.mark.parametrize("row", [2, 6, 9])
def test_the_paid_cape_cod_is_chainladders_on_its_pattern(row):
    pattern = methods.cape_cod_pattern(history_of(LINE))
    # The package has one pattern for all origins, so each amount is restated to that of this row.
    shares = pattern[row, ::-1] / pattern[DIAGONAL]
    triangle = developed_by(theirs(LINE.cumulative), pattern[row, 1:] / pattern[row, :-1])
    model = cl.CapeCod(decay=0.7).fit(triangle, sample_weight=premium_of(LINE.exposure / shares))
    reserve = payments(LINE)["paid_cape_cod"][row].sum()
    assert reserve == pytest.approx(model.ibnr_.values[0, 0, row, 0])


def test_cape_cods_pattern_is_the_average_of_three():
    history = history_of(LINE)
    three = recent_factors(LINE.cumulative), factors.trended(history)[4], factors.smoothed(history)
    developed = [1 / np.cumprod(ldfs[::-1])[::-1] for ldfs in three]
    assert_close(methods.cape_cod_pattern(history)[4], [*np.mean(developed, axis=0), 1])


def test_the_additive_method_is_chainladders():
    scaled = theirs(LINE.cumulative * RECENT[:, None])
    model = cl.IncrementalAdditive().fit(scaled, sample_weight=premium_of(LINE.exposure * RECENT))
    expected = model.incremental_.values[0, 0] / RECENT[:, None] * ~KNOWN
    assert_close(payments(LINE)["additive"], expected)


def test_the_incurred_chain_ladder_is_chainladders():
    ultimates = cl.Chainladder().fit(theirs(LINE.incurred)).ultimate_.values.ravel()
    assert_close(payments(LINE)["incurred_chain_ladder"].sum(axis=1)[1:], (ultimates - PAID)[1:])


def test_the_recent_incurred_methods_are_chainladders_where_no_claim_stays_open():
    triangle = developed_by(theirs(INCURRED), recent_factors(INCURRED))
    ours = payments(CLOSED)
    for name, model in {
        "recent_incurred_chain_ladder": cl.Chainladder().fit(triangle),
        "incurred_cape_cod": cl.CapeCod(decay=0.7).fit(triangle, sample_weight=PREMIUM),
    }.items():
        assert_close(ours[name].sum(axis=1), model.ultimate_.values.ravel() - PAID)


def test_bornhuetter_ferguson_on_the_incurred_ultimate_is_chainladders():
    incurred = developed_by(theirs(INCURRED), recent_factors(INCURRED))
    prior = cl.CapeCod(decay=0.7).fit(incurred, sample_weight=PREMIUM).ultimate_.values.ravel()
    paid = developed_by(theirs(LINE.cumulative), factors.smoothed(history_of(CLOSED)))
    model = cl.BornhuetterFerguson(apriori=1).fit(paid, sample_weight=premium_of(prior))
    assert_close(
        payments(CLOSED)["paid_bornhuetter_ferguson_on_incurred"].sum(axis=1),
        np.nan_to_num(model.ibnr_.values.ravel()),
    )


def test_case_development_is_chainladders_where_all_origins_have_the_same_rates():
    left = np.linspace(0.8, 0.6, 9)
    case = np.outer(np.linspace(600, 900, 10), np.append(1, np.cumprod(left)))
    paid = np.column_stack([np.linspace(300, 100, 10), case[:, :-1] * (1.1 - left)]).cumsum(axis=1)
    line = line_of(paid, paid + case)
    triangle = lw.Portfolio((line,)).to_chainladder()[["paid", "incurred"]]
    developed = cl.CaseOutstanding(paid_to_incurred=("paid", "incurred")).fit_transform(triangle)
    expected = np.nan_to_num(cl.Chainladder().fit(developed).ibnr_["paid"].values.ravel())
    assert_close(methods.case_development(history_of(line), smoothing=0).sum(axis=1), expected)


def test_case_development_has_the_recent_rates():
    case = LINE.incurred - LINE.cumulative
    opening = np.nansum(RECENT[:, None] * case[:, :-1] * KNOWN[:, 1:], axis=0)
    paid, left = (np.nansum(RECENT[:, None] * a[:, 1:], axis=0) for a in (LINE.incremental, case))
    expected = case[9, 0] * np.append(1, np.cumprod(left / opening)[:-1]) * paid / opening
    assert_close(methods.case_development(history_of(LINE), smoothing=0)[9, 1:], expected)
    assert_close(payments(LINE)["case_development"][9, 1:], expected, rtol=0.02)


def test_case_reserves_are_paid_in_full_where_no_claim_stays_open():
    assert_close(payments(CLOSED)["case_reserves"].sum(axis=1), INCURRED[DIAGONAL] - PAID)


@pytest.mark.parametrize("measure", ["paid", "incurred"])
def test_bornhuetter_ferguson_on_an_assumed_loss_ratio_is_chainladders(measure):
    reserves = lw.reserve(BOOK, 10, assumptions=lw.Assumptions(loss_ratios=0.7))
    unpaid = reserves.methods().unpaid.loc[LINE.name].unstack()
    amounts = LINE.cumulative if measure == "paid" else LINE.incurred
    model = cl.BornhuetterFerguson(apriori=0.7).fit(theirs(amounts), sample_weight=PREMIUM)
    expected = model.ultimate_.values.ravel() - PAID
    assert_close(unpaid[f"{measure}_bornhuetter_ferguson"], expected[1:])
    assert_close(unpaid["expected_loss_ratio"], (0.7 * LINE.exposure - PAID)[1:])


@pytest.mark.parametrize("name", methods.NAMES)
def test_every_method_recovers_a_geometric_run_off(name):
    ultimates = 0.7 * LINE.exposure[:, None]
    paid = ultimates * (1 - 0.6 ** (LAGS + 1))
    line = line_of(paid, np.tile(ultimates, 10))
    # The textbook incurred chain ladder alone counts what is still open at the last lag.
    final = ultimates[:, 0] if name == "incurred_chain_ladder" else paid[:, -1]
    # The others use the smooth pattern or the share left open, whose estimates are shrunk a little.
    rtol = 1e-9 if name in ("paid_chain_ladder", "additive", "incurred_chain_ladder") else 0.02
    assert_close(payments(line)[name].sum(axis=1)[1:], (final - paid[DIAGONAL])[1:], rtol)


def test_smoothing_spreads_a_lags_bump_over_its_neighbours():
    shares = 0.6**LAGS * np.where(LAGS == 6, 2, 1)
    history = history_of(line_of(np.tile(shares.cumsum(), (10, 1))))
    ages, trend, cells = LAGS + 1, history.decay**LAGS, KNOWN.sum(axis=0)
    kernel = stats.norm.pdf(ages, ages[:, None], 0.05 + 0.2 * np.maximum(ages[:, None] - 1.5, 0))
    expected = trend * (kernel @ (cells * shares)) / (kernel @ (cells * trend))
    developed = np.cumsum(expected / expected.sum() + 0.003 * trend / trend.sum())
    assert_close(factors.smoothed(history) - 1, developed[1:] / developed[:-1] - 1, rtol=1e-4)


@pytest.mark.parametrize("trend", [-0.03, 0.03])
def test_trended_factors_recover_a_trend_in_settlement(trend):
    excess = np.outer(np.exp(trend * LAGS), 0.8 * 0.6 ** LAGS[:-1])
    paid = 1000 * np.insert(1 + excess, 0, 1, axis=1).cumprod(axis=1)
    ours = factors.trended(history_of(line_of(paid))) - 1
    # The prior holds the trend back, and it flattens with distance.
    assert np.log(ours[5, 0] / ours[4, 0]) == pytest.approx(trend, rel=0.1)
    assert_close(ours[KNOWN[:, 1:]], excess[KNOWN[:, 1:]], rtol=0.02)


def test_robust_factors_all_but_ignore_one_wild_payment():
    increments = np.tile(1000 * 0.6**LAGS, (10, 1))
    increments[2, 3] *= 10
    history = history_of(line_of(increments.cumsum(axis=1)))
    clean = increments[0, 3] / increments[0, :3].sum()
    assert factors.volume_weighted(history)[2] - 1 == pytest.approx(clean * 16 / 7)
    assert factors.robust(history)[2] - 1 == pytest.approx(clean, rel=0.05)


def test_its_own_tail_has_the_error_of_an_assumed_one():
    assert future._TAIL_SD == TAIL_SD
