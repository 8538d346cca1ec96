import chainladder as cl
import numpy as np
import pytest
from scipy import stats

import lossweave as lw
from lossweave import classical
from lossweave._development.tails import tail_factor

RAA = cl.load_sample("raa")
PAID = RAA.values[0, 0]
AVERAGES = {
    "volume": {"average": "volume"},
    "simple": {"average": "simple"},
    "medial": {"average": "simple", "drop_high": True, "drop_low": True},
}


@pytest.mark.filterwarnings("ignore:Some exclusions")
@pytest.mark.parametrize("n_periods", [None, 3, 5])
@pytest.mark.parametrize("average", AVERAGES)
def test_factors_are_chainladders(average, n_periods):
    theirs = cl.Development(n_periods=n_periods or -1, **AVERAGES[average]).fit(RAA)
    ours = classical.development_factors(PAID, average=average, n_periods=n_periods)
    np.testing.assert_allclose(ours, theirs.ldf_.values.ravel())


@pytest.mark.parametrize("average", ["volume", "simple"])
def test_a_weight_of_zero_drops_a_ratio_and_one_of_two_repeats_it(average):
    weights = np.ones((10, 9))
    weights[1, 0] = 0
    theirs = cl.Development(drop=("1982", 12), average=average).fit(RAA)
    np.testing.assert_allclose(
        classical.development_factors(PAID, weights, average=average), theirs.ldf_.values.ravel()
    )
    weights[1] = 2
    np.testing.assert_allclose(
        classical.development_factors(PAID, weights, average=average),
        classical.development_factors(np.vstack([PAID[1], PAID]), average=average),
    )


@pytest.mark.parametrize("average", AVERAGES)
def test_a_batch_of_triangles_or_of_weights_is_taken_one_by_one(average):
    def factors(cumulative, weights):
        return classical.development_factors(cumulative, weights, average=average, n_periods=4)

    triangles = np.stack([PAID, cl.load_sample("genins").values[0, 0]])
    weights = np.random.default_rng(0).integers(3, size=(2, 10, 9))
    np.testing.assert_allclose(factors(triangles, 1), [factors(each, 1) for each in triangles])
    np.testing.assert_allclose(factors(PAID, weights), [factors(PAID, each) for each in weights])


@pytest.mark.parametrize("average", AVERAGES)
def test_a_lag_with_nothing_before_it_has_no_factor(average):
    late = [[0, 5, 10], [0, 4, np.nan]]
    np.testing.assert_equal(classical.development_factors(late, average=average), [np.nan, 2])
    np.testing.assert_equal(classical.development_factors(late, average=average, fill=1), [1, 2])


@pytest.mark.parametrize("decay", [1, 0.7, 0.1])
def test_cape_cod_and_bornhuetter_ferguson_are_chainladders(decay):
    sample = cl.load_sample("cc_sample")
    loss, premium = sample["loss"], sample["exposure"].latest_diagonal
    theirs = cl.CapeCod(decay=decay).fit(loss, sample_weight=premium)
    developed = np.append(1 / cl.Development().fit(loss).cdf_.values.ravel(), 1)
    latest, exposure = loss.latest_diagonal.values.ravel(), premium.values.ravel()
    ratios = classical.cape_cod_ratios(latest, exposure, developed[::-1], decay=decay)
    np.testing.assert_allclose(ratios, theirs.apriori_.values.ravel())
    lags = np.arange(len(latest), 0, -1)
    increments = classical.bornhuetter_ferguson_increments(ratios * exposure, developed, lags)
    np.testing.assert_allclose(latest + increments.sum(axis=1), theirs.ultimate_.values.ravel())


def test_cape_cods_decay_runs_on_the_origins_times():
    amounts = [80, 50, 10], [100, 100, 100], [1, 0.5, 0.25]
    np.testing.assert_allclose(
        classical.cape_cod_ratios(*amounts, decay=0.5**4, times=[0, 0.25, 0.5]),
        classical.cape_cod_ratios(*amounts, decay=0.5),
    )
    np.testing.assert_allclose(classical.cape_cod_ratios(*amounts, decay=0), [0.8, 1, 0.4])
    assert np.isnan(classical.cape_cod_ratios([1], [0], [1])).all()


def test_the_tail_factor_is_chainladders():
    theirs = cl.TailCurve("exponential").fit(RAA).tail_.iloc[0, 0]
    assert tail_factor(classical.development_factors(PAID)) == pytest.approx(theirs)


def test_a_tails_shares_are_the_geometric_distribution():
    delays = np.arange(-2, 40)
    np.testing.assert_allclose(classical.tail_shares(delays, 0.7), stats.geom.pmf(delays, 0.3))


@pytest.mark.parametrize(
    ("routine", "arguments", "options", "message"),
    [
        ("development_factors", [PAID], {"average": "mean"}, "average cannot be 'mean'"),
        ("development_factors", [PAID], {"n_periods": 0}, "n_periods must be"),
        ("development_factors", [PAID[0]], {}, "origins by lags"),
        ("development_factors", [PAID, -1], {}, "zero or more"),
        ("development_factors", [PAID, np.ones((10, 10))], {}, "do not fit"),
        ("cape_cod_ratios", [[1, 2], [3], [1, 1]], {}, "one entry for each origin"),
        ("cape_cod_ratios", [[1], [3], [1]], {"decay": 1.5}, "decay must be"),
        ("bornhuetter_ferguson_increments", [[1, 2], [0.5, 1], [1]], {}, "each origin"),
        ("tail_shares", [[1], 1.0], {}, "decay must be"),
    ],
)
def test_bad_arguments_are_named(routine, arguments, options, message):
    with pytest.raises(lw.LossweaveError, match=message):
        getattr(classical, routine)(*arguments, **options)
