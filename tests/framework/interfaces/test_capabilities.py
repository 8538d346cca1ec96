import attrs
import pytest
from support import AUTO

import lossweave as lw
from lossweave.extend import Capabilities, restated
from lossweave_marginals import Blend, CrossClassified, Spline


def test_the_record_and_the_attributes_agree():
    assert Blend.predictive
    assert Blend().capabilities.whole_forecast
    assert Spline.honours == Spline.capabilities.assumptions == ("exclude", "last")
    assert lw.simulator("bootstrap").methods == ("mle", "two_stage", "ranks")
    assert lw.simulator("sobol").capabilities.dependent_draws is None
    assert {"predictor_gradient", "linear_form"} <= set(Spline.fast_paths)


def test_either_form_is_inherited_and_overrides_the_other():
    @attrs.frozen
    class ByAttribute(Spline):
        extrapolates = False
        methods = "mle"

    @attrs.frozen
    class ByRecord(ByAttribute):
        capabilities = attrs.evolve(ByAttribute.capabilities, extrapolates=True)

    expected = attrs.evolve(Spline.capabilities, extrapolates=False, estimators=["mle"])
    assert ByAttribute().capabilities == expected
    assert ByRecord().capabilities == attrs.evolve(expected, extrapolates=True)
    fit = lw.Model(ByRecord()).fit(AUTO.select("personal_auto"), assumptions=lw.Assumptions(last=6))
    assert fit.n_cells == 45


def test_a_capability_may_depend_on_the_options():
    class Child(CrossClassified):
        capabilities = attrs.evolve(CrossClassified.capabilities, estimators=["mle"])

    assert Child(development="hoerl").capabilities.extrapolates
    assert not Child().capabilities.extrapolates


def test_a_capability_of_another_kind_is_refused():
    with pytest.raises(
        lw.LossweaveError, match="'extrapolates', which has no meaning for a copula"
    ):
        type("Mine", (lw.Copula,), {"capabilities": Capabilities(extrapolates=True)})


def test_restating_is_declared_for_one_method_and_not_inherited():
    class Watched(CrossClassified):
        @restated
        def logpdf(self, params, cells, payments):
            return super().logpdf(params, cells, payments)

    class Changed(Watched):
        def logpdf(self, params, cells, payments):
            return super().logpdf(params, cells, payments) - 1

    assert Watched().offers("differentiate")
    assert not Changed().offers("differentiate")


def test_a_record_leaves_the_attributes_beside_it():
    class Both(lw.Marginal):
        predictive = True
        honours = None
        capabilities = attrs.evolve(lw.Marginal.capabilities, other_lines=True)

    assert Both.capabilities == attrs.evolve(
        lw.Marginal.capabilities, other_lines=True, whole_forecast=True
    )


@pytest.mark.parametrize(
    "typo", [{"companions": "counts"}, {"estimators": "MLE"}, {"assumptions": "excludes"}]
)
def test_a_misspelt_choice_is_refused(typo):
    with pytest.raises(lw.LossweaveError, match="cannot be"):
        type("Mine", (lw.Marginal,), {"capabilities": Capabilities(**typo)})
