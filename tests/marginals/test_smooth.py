import numpy as np
import pytest
from scipy import optimize, stats
from support import PENN, increments

import lossweave as lw
from lossweave_marginals import GrowthCurve, Spline

LINE = PENN.select("personal_auto")
TABLE = increments(LINE)


@pytest.fixture(scope="module")
def mixed_model():
    """The spline as a linear mixed model: its designs, and its variances by exact REML."""
    knots, lag = np.array([2, 4, 6, 8]), TABLE.lag.to_numpy()[:, None]
    sizes, axes = np.linalg.eigh(np.abs(knots[:, None] - knots) ** 3.0)
    designs = [
        np.abs(lag - knots) ** 3 @ axes / np.sqrt(np.abs(sizes)),
        np.eye(10)[TABLE.origin - 1988],
    ]
    fixed, y = np.hstack([lag**0, lag]), np.log(TABLE.incremental).to_numpy()
    contrasts = np.linalg.svd(fixed)[0][:, 2:]

    def loss(logs):
        parts = [each @ each.T for each in designs] + [np.eye(55)]
        matrix = sum(np.exp(2 * log) * part for log, part in zip(logs, parts, strict=True))
        return -stats.multivariate_normal(cov=contrasts.T @ matrix @ contrasts).logpdf(
            y @ contrasts
        )

    return np.hstack([fixed, *designs]), np.exp(optimize.minimize(loss, [-3, -2, -1]).x)


def test_variances_are_reml_and_aic_counts_effective_parameters(mixed_model):
    (design, sds), fit = mixed_model, lw.Model(Spline(use_exposure=False)).fit(LINE)
    *spreads, sigma = fit.parameters.estimate[
        [f"personal_auto.{n}" for n in ("curve_sd", "origin_sd", "sigma")]
    ]
    assert spreads == pytest.approx(sds[:2], rel=0.02)
    penalty = np.diag(np.repeat([0, *(sigma / np.array(spreads)) ** 2], [2, 4, 10]))
    trace = np.trace(np.linalg.solve(design.T @ design + penalty, design.T @ design))
    assert fit.n_parameters == pytest.approx(trace + 1, abs=0.15)
    assert fit.correct_dispersion(fit.values[None])[0, -1] == pytest.approx(sds[2], rel=0.02)


def test_refits_spread_as_the_effects_errors_do():
    fit, rng = lw.Model(Spline()).fit(LINE), np.random.default_rng(0)
    values = fit.refit(fit.resample(fit.values[None], 2000, rng), rng).values
    effects = fit.parameters.index.str.contains("origin\\[")
    np.testing.assert_allclose(
        values.std(axis=0)[effects], fit.parameters.std_error[effects], rtol=0.1
    )
    np.testing.assert_allclose(values.mean(axis=0)[effects], fit.values[effects], atol=0.01)


@pytest.mark.parametrize(
    ("curve", "law"), [("loglogistic", stats.fisk), ("weibull", stats.weibull_min)]
)
def test_a_growth_curve_pays_out_by_its_distribution(curve, law):
    given = {
        "loss_ratio": 0.7,
        "omega": 1.4,
        "theta": 3,
        "origin": 0,
        "origin_sd": 0.1,
        "shape": 400,
    }
    model = lw.Model(
        GrowthCurve("gamma", curve=curve), fixed={f"*.{k}": v for k, v in given.items()}
    )
    true = model.fit(LINE)
    paid = law(1.4, scale=3).cdf
    expected = 0.7 * LINE["personal_auto"].exposure @ (paid(25) - paid(np.arange(10, 0, -1)))
    assert true.simulate(2000, simulator="monte_carlo", last_lag=25).total.mean() == pytest.approx(
        expected, rel=0.002
    )
    fits = [lw.Model(model.marginals).fit(each.as_of(1997)) for each in true.generate(12)]
    found = np.array([fit.values[:3] for fit in fits])
    assert stats.ttest_1samp(found, [0.7, 1.4, 3]).pvalue.min() > 0.005


def test_the_splines_tail_is_a_straight_line_in_logs():
    fit = lw.Model(Spline()).fit(LINE)
    tail = (
        fit.simulate(2, simulator="monte_carlo", last_lag=15)
        .to_frame("origin", "lag")
        .estimate[1997]
    )
    np.testing.assert_allclose(np.diff(np.log(tail.loc[10:]), 2), 0, atol=1e-12)


def test_refusals():
    with pytest.raises(lw.LossweaveError, match="'personal_auto' has no premium"):
        lw.Model(GrowthCurve()).fit(lw.read(TABLE.drop(columns="exposure")))
    with pytest.raises(lw.LossweaveError, match=r"Marginals that can: .*growth_curve.*spline"):
        lw.Model("cross_classified").fit(LINE).simulate(last_lag=12)
