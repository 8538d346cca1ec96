"""The sampler's coordinates for a marginal that declares a `linear_form`."""

import attrs
import numpy as np
import pytest
from support import PENN

import lossweave as lw
from lossweave._base.numerics.differences import jacobian
from lossweave._engine.likelihood.likelihood import Likelihood
from lossweave._engine.posterior.linear import LinearCoordinates
from lossweave._engine.posterior.posterior import Posterior
from lossweave._engine.whole_forecasts import make_line
from lossweave.extend import LinearForm
from lossweave.testing._marginals import MarginalChecks
from lossweave_copulas import Pairwise
from lossweave_marginals import ChangingSettlement, CrossClassified

TWO = PENN.select(["personal_auto", "commercial_auto"])
LINE = PENN.select("personal_auto")


class Plain(ChangingSettlement):
    def linear_form(self, params, cells, payments):
        return None


class Differenced(ChangingSettlement):
    def linear_form(self, params, cells, payments):
        return super().linear_form(params, cells, payments)._replace(pullback=None)


@attrs.frozen
class Additive(CrossClassified):
    """Its coefficients have a scale."""

    family: str = "normal"

    def linear_form(self, params, cells, payments):
        origins = cells.origin_index[:, None] == np.arange(1, 10)
        design = np.column_stack([np.ones(len(cells)), origins, np.eye(10)[cells.lag - 1, 1:]])
        sigma = params["sigma"]
        target = payments / cells.exposure / sigma
        return LinearForm(["intercept", "origin", "lag"], design / sigma[..., None], target)


def coordinates(marginals, structure=None, priors=None, fixed=None):
    lines = [make_line(*pair) for pair in zip(marginals, TWO.triangles, strict=False)]
    likelihood = Likelihood(lines, structure)
    posterior = Posterior(likelihood, priors)
    values, held = likelihood.parameters.start(fixed or {})
    return LinearCoordinates(posterior, values, held), posterior.surface(values, held)


@pytest.mark.parametrize(
    ("marginals", "options"),
    [
        ([ChangingSettlement()], {}),
        ([Differenced()], {}),
        ([Additive()], {"priors": "flat"}),
        ([ChangingSettlement(), Additive()], {"structure": Pairwise("frank")}),
        ([ChangingSettlement()], {"fixed": {"*.lag[3]": [-0.2], "*.variance[2]": [0.01]}}),
        ([ChangingSettlement()], {"priors": {"*.origin": lw.priors.Normal(0, 1, lower=-2)}}),
        ([ChangingSettlement()], {"priors": {"*.lag": lw.priors.StudentT(3, 0, 0.2)}}),
    ],
    ids=["plain", "differenced", "scaled", "joined", "held", "bounded", "heavy prior"],
)
def test_the_map_keeps_the_posterior_and_has_its_gradient(marginals, options):
    target, surface = coordinates(marginals, **options)
    y = target.start + 0.3 * np.random.default_rng(0).normal(size=(3, len(target.start)))

    def plain(points):
        return surface.space.unconstrain(target.values(points))[:, surface.moving]

    def height(points):
        return target(points, np.zeros(len(points), int))[0]

    assert not np.allclose(plain(y), y)
    log_volume = np.linalg.slogdet(jacobian(plain, y).swapaxes(0, 1))[1]
    value, gradient = target(y, np.zeros(3, int))
    np.testing.assert_allclose(
        value, surface(plain(y), np.zeros(3, int))[0] + log_volume, atol=1e-5
    )
    np.testing.assert_allclose(gradient, jacobian(height, y).T, rtol=1e-5, atol=1e-5)


def test_the_coefficients_are_standard_normal_however_small_a_variance():
    target, _ = coordinates([ChangingSettlement()])
    y = target.start + np.random.default_rng(0).normal(size=(4, 30))
    y[:, -1] = [-3, -8, -13, -18]
    np.testing.assert_allclose(target(y, np.zeros(4, int))[1][:, :19], -y[:, :19], atol=1e-5)


def test_a_wild_point_spoils_no_other():
    target, _ = coordinates([ChangingSettlement()])
    y = np.tile(target.start, (3, 1))
    y[1:, -1] = [-60, -800]
    with np.errstate(all="ignore"):
        value = target(y, np.zeros(3, int))[0]
    assert value[0] == pytest.approx(target(y[:1], np.zeros(1, int))[0][0])
    assert np.isnan(value[2])


@pytest.mark.long
def test_the_posterior_is_that_of_the_plain_sampler():
    # Away from zero the variances make no funnel, so the plain sampler can be trusted.
    priors = {"*.variance": lw.priors.Uniform(0.0005, 0.01)}
    quick, plain = (
        lw.Model(marginal).fit(LINE, "bayes", priors=priors).parameters
        for marginal in (ChangingSettlement(), Plain())
    )
    error = plain.std_error * np.sqrt(1 / plain.ess + 1 / quick.ess)
    assert ((quick.estimate - plain.estimate).abs() < 4 * error).all()
    np.testing.assert_allclose(quick.std_error, plain.std_error, rtol=0.1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"coefficients": ["level"]}, "names 'level', which is not among its parameters"),
        ({"coefficients": ["origin"]}, r"has a design of shape \(\d+, 55, 19\)"),
    ],
)
def test_a_malformed_form_is_refused(change, message):
    class Wrong(ChangingSettlement):
        def linear_form(self, params, cells, payments):
            return super().linear_form(params, cells, payments)._replace(**change)

    with pytest.raises(lw.LossweaveError, match=message):
        lw.Model(Wrong()).fit(LINE, "bayes")


@pytest.mark.parametrize(
    "change",
    [lambda form: {"target": 2 * form.target}, lambda form: {"pullback": lambda *weights: {}}],
    ids=["target", "pullback"],
)
def test_the_conformance_check_finds_a_wrong_form(change):
    class Wrong(ChangingSettlement):
        def linear_form(self, params, cells, payments):
            form = super().linear_form(params, cells, payments)
            return form._replace(**change(form))

    for sound in (ChangingSettlement(), Additive()):
        MarginalChecks(sound, LINE).linear_form_agrees()
    with pytest.raises(AssertionError):
        MarginalChecks(Wrong(), LINE).linear_form_agrees()
