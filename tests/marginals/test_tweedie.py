import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from support import PENN, increments

import lossweave as lw
from lossweave._engine.likelihood.surface import Surface
from lossweave._models.fit import estimate_of
from lossweave.extend import jacobian
from lossweave_marginals import Tweedie


def with_zeros(below):
    table = increments(PENN.select(PENN.lines[:2]))
    table.loc[(table.line == "commercial_auto") & (table.incremental < below), "incremental"] = 0
    return lw.read(table)


ZEROS = with_zeros(450)
TABLE = increments(ZEROS)


def test_tweedie_with_a_given_power_is_the_glm():
    table = TABLE.query("line == 'commercial_auto' and lag < 9").eval("y = incremental / exposure")
    glm = smf.glm("y ~ C(origin) + C(lag)", table, family=sm.families.Tweedie(var_power=1.4)).fit(
        tol=1e-13
    )
    fit = lw.Model(Tweedie(1.4)).fit(lw.read(table.drop(columns="y")))
    np.testing.assert_allclose(fit.values[1:-1], glm.params[1:], atol=1e-5)


def test_a_zero_enters_the_copula_as_its_interval():
    fit = lw.Model(Tweedie(1.4), "pairwise", fixed={"dependence.rho": 0.5}).fit(ZEROS, "two_stage")
    uniforms, zero = (
        fit.residuals.uniforms.to_numpy(),
        ZEROS.to_frame().incremental[55:].to_numpy() == 0,
    )
    scores = stats.norm.ppf(uniforms)
    given = stats.norm(0.5 * scores[:, 0], 0.75**0.5)
    terms = given.logpdf(scores[:, 1]) - stats.norm.logpdf(scores[:, 1])
    chance = np.minimum(2 * uniforms[:, 1], 1)
    terms[zero] = np.log(given.cdf(stats.norm.ppf(chance)) / chance)[zero]
    assert zero.sum() == 6
    assert fit.loglik - lw.Model(Tweedie(1.4)).fit(ZEROS).loglik == pytest.approx(
        terms.sum(), abs=0.02
    )


@pytest.mark.parametrize(
    "structure",
    [
        "pairwise(clayton)",
        "pairwise(student)",
        "calendar_year(gumbel)",
        "calendar_year(clayton, linked=true)",
    ],
)
@pytest.mark.parametrize("below", [450, 200], ids=["six zeros", "few zeros"])
def test_the_joint_gradient_passes_through_intervals(structure, below):
    fit = lw.Model(Tweedie(development="hoerl"), structure).fit(with_zeros(below), "two_stage")
    likelihood = estimate_of(fit).likelihood
    surface = Surface(likelihood, fit.values, estimate_of(fit).held, likelihood.observed)
    x = surface.start[None] + 0.02
    expected = jacobian(lambda at: likelihood.loglik(surface.values(at), likelihood.observed), x)
    np.testing.assert_allclose(surface(x, np.zeros(1, int))[1], expected.T, rtol=1e-4, atol=1e-3)


def test_probabilities_and_densities_of_zeros_are_never_compared():
    study = lw.compare(
        ZEROS.select("commercial_auto"), [Tweedie(1.4), "cross_classified(normal)"], "independent"
    )
    assert list(study.table.cells) == [49, 49]
    with pytest.raises(lw.LossweaveError, match="different cells"):
        lw.likelihood_ratio(*sorted(study.fits.values(), key=lambda fit: fit.n_parameters))
