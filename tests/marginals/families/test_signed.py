import attrs
import numpy as np
import pytest
from scipy import stats
from support import AUTO, params

import lossweave as lw
from lossweave.extend import Parameter, Triangle
from lossweave_marginals import Regression
from lossweave_marginals.families.signed import Signed

FORMS = ["cross_classified(signed)", "spline(signed)", "growth_curve(signed)"]
MEANS = np.tile(1000 * 0.65 ** np.arange(10), (10, 1))
PAST = np.add.outer(range(10), range(10)) < 10


def portfolio(payments, premium=1.0):
    payments = np.where(PAST, payments, np.nan)
    exposure = None if premium is None else np.full(10, premium)
    origins = np.arange(2000, 2010)
    return lw.Portfolio((Triangle("a", origins, payments, payments.cumsum(axis=1), exposure),))


def untidy():
    """With recoveries, scattered zeros, and two lags of nothing."""
    payments = np.round(MEANS + 4 * np.sqrt(MEANS) * np.random.default_rng(0).normal(size=(10, 10)))
    payments[:, 8:] = payments[2, 4] = 0
    payments[1, 6] = payments[3, 5] = -40
    return payments


def test_it_is_johnsons_su_with_the_stated_mean_and_spread():
    values, mean = params(sigma=0.4, unit=50, power=0.7), 20.0
    shape = stats.johnsonsu(-1.6 / 0.4, 1 / 0.4)
    scale = 50 * (0.4 * (mean / 50) ** 0.7 + 0.003) / shape.std()
    law = stats.johnsonsu(-1.6 / 0.4, 1 / 0.4, loc=mean - scale * shape.mean(), scale=scale)
    responses, predictor = np.array([[-30.0, 0, 20, 300]]), np.log([[mean]])
    np.testing.assert_allclose(Signed().logpdf(values, predictor, responses), law.logpdf(responses))
    np.testing.assert_allclose(Signed().cdf(values, predictor, responses), law.cdf(responses))
    assert Signed().mean(values, predictor) == pytest.approx(law.mean())


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("premium", [2000.0, None])
def test_it_takes_any_sign_in_any_currency(form, premium):
    small, large = (
        lw.Model(form).fit(portfolio(unit * untidy(), premium and unit * premium))
        for unit in (1, 1e6)
    )
    assert small.converged
    assert small.reserves.sum() == pytest.approx(small.chain_ladder.sum(), rel=0.25)
    assert large.reserves.sum() == pytest.approx(1e6 * small.reserves.sum(), rel=1e-3)
    assert small.simulate(100, simulator="bootstrap(20)").failed == 0


def test_lags_of_zeros_leave_the_likelihood_bounded():
    payments = untidy()
    payments[:, 2:] = 0
    fit = lw.Model("cross_classified(signed)").fit(portfolio(payments))
    least_sd = 0.003 * np.abs(payments[PAST]).mean()
    assert fit.converged
    assert not fit.unbounded
    assert fit.loglik < -55 * np.log(least_sd)
    assert fit.reserves.sum() == pytest.approx(fit.chain_ladder.sum(), rel=0.15)


SKEWED = {
    "gamma, cv 0.3": lambda rng: rng.gamma(1 / 0.09, 0.09, MEANS.shape),
    "gamma, cv 0.7": lambda rng: rng.gamma(2, 0.5, MEANS.shape),
    "lognormal, cv 0.66": lambda rng: rng.lognormal(-0.18, 0.6, MEANS.shape),
}


@pytest.mark.long
@pytest.mark.parametrize("errors", SKEWED)
@pytest.mark.parametrize("form", [*FORMS[:2], "growth_curve(signed, curve=weibull)"])
def test_its_mean_does_not_run_low_on_skewed_payments(form, errors):
    rng = np.random.default_rng(0)
    reserves, unbiased = [], []
    for _ in range(90):
        factors = SKEWED[errors](rng)
        reserves.append(lw.Model(form).fit(portfolio(MEANS * factors)).reserves.sum())
        # The known pattern at the triangle's own level takes out most of the sampling error.
        unbiased.append(factors[PAST].mean() * MEANS[~PAST].sum())
    assert 0.95 < np.mean(reserves) / np.mean(unbiased) < 1.1


@pytest.mark.parametrize("marginal", ["cross_classified", "spline(gamma)", "tweedie"])
def test_a_refusal_names_the_form_that_takes_the_payment(marginal):
    form = "spline" if "spline" in marginal else "cross_classified"
    with pytest.raises(lw.LossweaveError, match=rf"{form}\(signed\) takes payments of any sign"):
        lw.Model(marginal).fit(portfolio(untidy()))


def test_its_unit_is_neither_estimated_nor_counted():
    line = AUTO.select("commercial_auto")
    fit = lw.Model("cross_classified(signed(power=0.5))").fit(line)
    cells = line.triangles[0].cells()
    unit = fit.parameters.loc["commercial_auto.unit"]
    assert unit["estimate"] == pytest.approx(np.mean(cells.payments / cells.exposure))
    assert np.isnan(unit["std_error"])
    assert fit.n_parameters == 20


def test_a_penalised_prior_gives_the_posterior_mode():
    @attrs.frozen
    class Level(Regression):
        def coefficients(self, cells, target):
            prior = lw.priors.Normal(1, 0.2)
            return [Parameter("level", 0.0, prior=prior, penalised=True)]

        def predictor(self, params, cells):
            return params["level"] + 0 * cells.lag

    fit = lw.Model(Level(), fixed={"a.sigma": 2}).fit(portfolio(MEANS))
    logs = np.log(MEANS[PAST])
    assert fit.values[0] == pytest.approx((logs.sum() / 4 + 25) / (55 / 4 + 25))
