"""Faults in families, criteria, training, incurred amounts and options are caught."""

import attrs
import numpy as np
import pytest
from lossweave_extras import Boosted, Decay
from scipy import stats
from support import PENN

import lossweave as lw
from lossweave.extend import PREDICTOR, Family, Interval, Parameter
from lossweave.testing import ConformanceError, check, checks
from lossweave_marginals import CrossClassified, PaidIncurredChain
from lossweave_marginals.families.gamma import Gamma
from lossweave_marginals.families.normal import Lognormal


@attrs.frozen
class HandWritten(Family):
    power: float = 0.0
    links = ("log",)
    support = "positive"

    def linked(self, response):
        return np.log(response)

    def parameters(self, response, predictor):
        return [Parameter("s", 0.2, Interval(0), dispersion=self.power)]

    def _law(self, params, predictor):
        return stats.lognorm(params["s"], scale=np.exp(predictor))

    def logpdf(self, params, predictor, response):
        return self._law(params, predictor).logpdf(response)

    def cdf(self, params, predictor, response):
        return self._law(params, predictor).cdf(response)

    def quantile(self, params, predictor, uniforms):
        return self._law(params, predictor).ppf(uniforms)

    def mean(self, params, predictor):
        return self._law(params, predictor).mean()


class GammaByScale(HandWritten):
    def _law(self, params, predictor):
        return stats.gamma(100 * params["s"], scale=np.exp(predictor))


@attrs.frozen
class Holding(Decay):
    option: object = None


def variant(base, *arguments, **methods):
    return type(base.__name__, (base,), methods)(*arguments)


def wrong_slope(self, params, predictor, response, cdf):
    right = Lognormal.differentiate(self, params, predictor, response, cdf)
    slopes = right.logpdf_slopes
    return right._replace(logpdf_slopes=slopes | {PREDICTOR: -slopes[PREDICTOR]})


def unseeded(self, triangle, rng):
    trained = Boosted.train(self, triangle, rng)
    return attrs.evolve(trained, sigma=np.random.default_rng().uniform(0.1, 0.2))


def in_place(self, triangle, rng):
    object.__setattr__(self, "log_medians", Boosted.train(self, triangle, rng).log_medians)
    return self


def lag_means(self, cells):
    """Fitted from the cells' triangle whenever it is asked."""
    triangle = cells.triangle
    logs = np.nanmean(np.log(triangle.incremental / triangle.exposure[:, None]), axis=0)
    return logs[None, cells.lag - 1] + np.log(cells.exposure)


def narrow_incurred(self, params, *rest):
    narrower = params | {"incurred_sigma": 0.8 * params["incurred_sigma"]}
    return PaidIncurredChain.sample_incurred(self, narrower, *rest)


def observed_incurred(self, params, cells, payments, incurred):
    observed = np.broadcast_to(cells.triangle.incurred, incurred.shape)
    return PaidIncurredChain.incurred_logpdf(self, params, cells, payments, observed)


def closure_over(data):
    return lambda: data


AIC = type(lw.extend.as_plugin("aic", lw.Criterion))
FAULTS = {
    "dispersion_is_declared": [
        (HandWritten(), "'s' sets the spread"),
        (CrossClassified(HandWritten()), "'s' sets the spread"),
        (HandWritten(power=1), "wrong power: .* moves by 2%"),
        (CrossClassified(HandWritten(power=-0.5)), "wrong power: .* moves by -1%"),
        (GammaByScale(), "'s' sets the spread"),
        (GammaByScale(power=1), "moves the level"),
    ],
    "mean_is_that_of_draws": [(variant(Lognormal, mean=lambda s, p, x: np.exp(x)), "the median")],
    "quantile_inverts_cdf": [
        (variant(Gamma, quantile=lambda s, p, x, u: 1.1 * Gamma.quantile(s, p, x, u)), "is not u")
    ],
    "density_integrates_to_one": [
        (variant(Gamma, logpdf=lambda *given: Gamma.logpdf(*given) + 1), "integrates to 2.7")
    ],
    "derivatives_agree_with_differences": [
        (variant(Lognormal, differentiate=wrong_slope), "slope by the predictor"),
        (CrossClassified(variant(Lognormal, differentiate=wrong_slope)), "by 'intercept'"),
    ],
    "shortcuts_agree": [
        (variant(Gamma, least_squares=lambda s, r: {"shape": 1 / r.var()[None, None]}), "not max"),
        (variant(HandWritten, at_scores=lambda s, p, x, z: np.exp(x + z)), "is not `quantile`"),
        (variant(Decay, guess=lambda s, c, y: {"levle": np.ones((3, 1))}), "gives 'levle'"),
        (variant(Decay, guess=lambda s, c, y: {"level": np.ones((3, 1))}), "fits worse"),
    ],
    "nothing_is_fitted_in_secret": [
        (variant(Boosted, 5, _location=lag_means), "that it does not declare"),
        (variant(Boosted, _location=lag_means, train=lw.Marginal.train), "fitting in `train`"),
    ],
    "training_repeats": [(variant(Boosted, 5, train=unseeded), "two different models")],
    "training_leaves_the_original": [
        (variant(Boosted, 5, train=in_place), "changed the untrained")
    ],
    "training_carries_to_another_triangle": [
        (
            variant(Boosted, 5, train=lambda s, _, rng: Boosted.train(s, PENN.triangles[0], rng)),
            "no parameter risk",
        )
    ],
    "sets_up": [(variant(Boosted, train=lambda *_: None), "must return a trained copy")],
    "companion_draws_follow_their_density": [
        (variant(PaidIncurredChain, sample_incurred=narrow_incurred), "disagree about"),
        (variant(PaidIncurredChain, sample_incurred=lambda *_: None), "does not draw the amounts"),
        (variant(PaidIncurredChain, incurred_logpdf=observed_incurred), "ignores the amounts"),
    ],
    "companions_are_projected": [
        (variant(PaidIncurredChain, sample_incurred=lambda s, p, c, y, rng: y), "gave shape")
    ],
    "options_hold_no_data": [
        (Holding(option=PENN), "'option' holds data: Portfolio"),
        (Holding(option={"deep": [Holding(option=PENN.triangles[0])]}), "holds data: Triangle"),
        (Holding(option=closure_over(PENN.triangles[0].cells())), "holds data: Cells"),
    ],
    "the_true_model_is_preferred": [(variant(AIC, score=lambda s, fit: fit.loglik), "the sign")],
    "scores_are_finite": [(variant(AIC, score=lambda s, fit: np.nan), "one finite number")],
    "scores_repeat": [
        (variant(AIC, score=lambda s, fit: np.random.default_rng().random()), "two scores")
    ],
}


@pytest.mark.parametrize(
    ("name", "plugin", "message"),
    [(name, *fault) for name, faults in FAULTS.items() for fault in faults],
    ids=lambda value: value if isinstance(value, str) else value.name,
)
def test_a_fault_fails_its_check(name, plugin, message):
    (test,) = (test for test in checks(plugin) if test.name == name)
    with pytest.raises(ConformanceError, match=message):
        test()


def test_the_mended_family_passes_and_has_the_built_ins_bootstrap():
    assert "hand_written(power=0.5): dispersion_is_declared" in check(HandWritten(power=0.5))
    line = PENN.select(PENN.lines[0])
    mended, built_in = (
        lw.Model(CrossClassified(family)).fit(line).simulate(100).total
        for family in (HandWritten(power=0.5), "lognormal")
    )
    np.testing.assert_allclose(mended, built_in, rtol=1e-4)


def test_options_may_hold_arrays():
    passed = check(Holding(option=np.array([1.0, np.nan, 3.0])))
    assert passed[-1].endswith("pickles")


def test_the_users_own_data_must_meet_the_needs():
    with pytest.raises(ConformanceError, match="has no case-incurred amounts"):
        check(PaidIncurredChain(), PENN)
