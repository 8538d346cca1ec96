import numpy as np
import pytest
from scipy import special

from lossweave_marginals.families.gamma import Gamma

SHAPES = np.geomspace(0.3, 20_000, 150)[:, None]
RESPONSES = np.exp(np.linspace(-7, 6, 131) / np.sqrt(SHAPES))


def level(shape, response):
    return special.gammainc(shape, shape * response)


def test_a_large_batch_has_scipys_distribution_function_in_both_tails():
    found = Gamma().differentiate({"shape": SHAPES}, 0 * RESPONSES, RESPONSES, cdf=True).cdf
    np.testing.assert_allclose(found, level(SHAPES, RESPONSES), rtol=5e-12)
    above = special.gammaincc(SHAPES, SHAPES * RESPONSES)
    np.testing.assert_allclose(1 - found, above, rtol=5e-12, atol=3e-16)


def test_its_slope_by_the_shape():
    found = Gamma().differentiate({"shape": SHAPES}, 0 * RESPONSES, RESPONSES, cdf=True)
    rise = level(SHAPES * (1 + 1e-5), RESPONSES) - level(SHAPES * (1 - 1e-5), RESPONSES)
    by_log = found.cdf_slopes["shape"] * SHAPES
    np.testing.assert_allclose(by_log, rise / 2e-5, atol=1e-6)
    tabulated = (SHAPES > 4) & (SHAPES < 2500) & (np.abs(np.log(RESPONSES)) < 4.4 / np.sqrt(SHAPES))
    np.testing.assert_allclose(by_log[tabulated], rise[tabulated] / 2e-5, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize(
    ("shape", "response"),
    [(SHAPES[60:61], RESPONSES[50:70]), (SHAPES, RESPONSES[60:61])],
    ids=["one shape", "one row of responses"],
)
def test_a_batch_of_one_broadcasts(shape, response):
    found = Gamma().differentiate({"shape": shape}, 0 * response, response, cdf=True).cdf
    np.testing.assert_allclose(found, level(shape, response), rtol=5e-12, atol=1e-300)
