import numpy as np
import pytest
from scipy import special, stats
from support import params

from lossweave.extend import PREDICTOR
from lossweave_marginals.families.tweedie import CompoundPoisson


@pytest.mark.parametrize("power", [1.1, 1.5, 1.9])
@pytest.mark.parametrize("rate", [0.3, 20, 70, 5000])
def test_tweedie_is_the_whole_poisson_sum_of_gammas(power, rate):
    family, shape, own = (
        CompoundPoisson(power=power),
        (2 - power) / (power - 1),
        params(dispersion=1 / rate / (2 - power)),
    )
    levels = np.array([[0.76, 0.9, 0.9999]]) if rate < 1 else np.array([[1e-4, 0.5, 0.9999]])
    y, n = family.quantile(own, np.zeros((1, 3)), levels), np.arange(1, 7000)[:, None]
    chances, claims = stats.poisson.pmf(n, rate), stats.gamma(n * shape, scale=1 / (rate * shape))
    np.testing.assert_allclose(
        np.exp(-rate) + (chances * claims.cdf(y)).sum(axis=0), levels[0], atol=1e-9
    )
    np.testing.assert_allclose(
        family.logpdf(own, 0 * y, y)[0], np.log((chances * claims.pdf(y)).sum(axis=0)), atol=1e-8
    )


def whole_sums(power, rate, y):
    """The chances of a positive amount below y and above it, and the density, for a mean of 1."""
    shape = (2 - power) / (power - 1)
    n = np.arange(1, 2 * rate + 100)[:, None]
    chances = stats.poisson.pmf(n, rate)
    claims = stats.gamma(n * shape, scale=1 / (rate * shape))
    return [(chances * term(y)).sum(axis=0) for term in (claims.cdf, claims.sf, claims.pdf)]


@pytest.mark.long
@pytest.mark.parametrize(
    ("power", "rate"),
    [(1.1, 3), (1.25, 0.01), (1.33, 12), (1.5, 2), (1.72, 45), (1.9, 9), (1.9, 150)],
)
def test_the_tables_agree_with_the_whole_sums_far_into_both_tails(power, rate):
    family = CompoundPoisson(power=power)
    own = params(dispersion=1 / rate / (2 - power))
    # The lowest level is 1e-11 above the chance of nothing, so even the last bit of that matters.
    none = family.cdf(own, np.zeros((1, 1)), np.zeros((1, 1))).item()
    assert np.log(none) == pytest.approx(-rate, rel=1e-14, abs=1e-15)
    scores = np.r_[-6, -5, np.linspace(-4, 4, 801), 5, 6.5]
    levels = none + (1 - none) * special.ndtr(scores[None])
    # So many at once are looked up in tables.
    y = family.quantile(own, 0 * levels, levels)[:, np.r_[0, 1, 2:803:20, -2, -1]]
    levels = levels[0, np.r_[0, 1, 2:803:20, -2, -1]]
    below, above, density = whole_sums(power, rate, y[0])
    np.testing.assert_allclose(below, levels - none, rtol=3e-8)
    np.testing.assert_allclose(above, 1 - levels, rtol=3e-8)
    np.testing.assert_allclose(family.logpdf(own, 0 * y, y)[0], np.log(density), rtol=0, atol=1e-9)
    np.testing.assert_allclose(family.cdf(own, 0 * y, y)[0], none + below, rtol=5e-9)


@pytest.mark.parametrize("power", [1.11, 1.5, 1.89])
@pytest.mark.parametrize("rate", [0.5, 6, 80])
def test_the_slopes_are_those_of_the_whole_sums(power, rate):
    y = np.array([0.0, 0.3, 0.95, 1.2, 2.5])
    point = {PREDICTOR: 0.0, "dispersion": 1 / rate / (2 - power), "power": power}

    def summed(predictor, dispersion, power):
        mean = np.exp(predictor)
        rate = mean ** (2 - power) / dispersion / (2 - power)
        below, _, density = whole_sums(power, rate, y[1:] / mean)
        return np.array([[-rate, *np.log(density / mean)], np.exp(-rate) + np.r_[0, below]])

    own = params(dispersion=point["dispersion"], power=power)
    found = CompoundPoisson().differentiate(own, np.zeros((1, 5)), y[None], cdf=True)
    for name, value in point.items():
        step = 1e-6 * (value or 1)
        rise = summed(**point | {name: value + step}) - summed(**point | {name: value - step})
        slopes = np.vstack([found.logpdf_slopes[name], found.cdf_slopes[name]])
        np.testing.assert_allclose(slopes, rise / (2 * step), rtol=2e-6, atol=2e-6)


@pytest.mark.parametrize("rate", [2e4, 3e4, 1e6])
def test_the_density_with_very_many_claims_is_a_bessel_function(rate):
    y = 1 + np.array([[-4.0, 0.0, 3.0]]) * np.sqrt(2 / rate)
    twice = 2 * rate * np.sqrt(y)
    exact = np.log(rate * special.i1e(twice) / np.sqrt(y)) - rate * (1 - np.sqrt(y)) ** 2
    found = CompoundPoisson(power=1.5).logpdf(params(dispersion=2 / rate), 0 * y, y)
    np.testing.assert_allclose(found, exact, rtol=0, atol=1e-9 + 1e-14 * rate)


def test_a_parameter_that_is_not_a_number_spoils_only_its_own_row():
    own = {"dispersion": np.array([[np.nan], [0.1]]), "power": np.full((2, 1), 1.5)}
    family = CompoundPoisson()
    for method in (family.logpdf, family.cdf, family.quantile):
        spoiled, sound = method(own, np.zeros((2, 1)), np.full((2, 1), 0.6))
        assert np.isnan(spoiled).all()
        assert np.isfinite(sound).all()
