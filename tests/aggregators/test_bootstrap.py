import attrs
import numpy as np
import pytest
from support import AUTO, auto_fit, synthetic

import lossweave as lw
from lossweave._models.fit import estimate_of
from lossweave_aggregators import Bootstrap


@pytest.mark.parametrize(
    "structure", ["pairwise(frank)", "pairwise(gaussian)", "calendar_year(gumbel)"]
)
@pytest.mark.parametrize("method", ["mle", "two_stage"])
def test_a_refit_is_the_fit_of_the_resampled_data(method, structure):
    fit = auto_fit(structure, method=method)
    payments = fit.resample(fit.values[None], 3, np.random.default_rng(0))
    table = (
        estimate_of(fit)
        .likelihood.layout.to_frame()
        .merge(AUTO.to_frame()[["line", "origin", "lag", "exposure"]])
    )
    for row, values in zip(payments, fit.refit(payments).values, strict=True):
        again = fit.model.fit(lw.read(table.assign(incremental=row)).select(AUTO.lines), method)
        assert (np.abs(values - again.values) < 0.01 * again.parameters.std_error).all()


@pytest.mark.parametrize(("corrected", "factor"), [(True, 55 / 36), (False, 36 / 55)])
def test_the_correction_centres_the_variance_on_the_unbiased_one(corrected, factor):
    fit = lw.Model("cross_classified").fit(synthetic(lines=1))
    (found,) = Bootstrap(4000, corrected=corrected).scenarios(fit, 4000, np.random.default_rng(0))
    assert np.mean(found.values[:, -1] ** 2) == pytest.approx(
        factor * fit.values[-1] ** 2, rel=0.015
    )


def test_refits_of_many_lines_are_the_correlations_of_their_residuals():
    portfolio = synthetic(lines=20)
    fit = lw.Model("cross_classified", "pairwise(gaussian)").fit(portfolio, "two_stage")
    payments = fit.resample(fit.values[None], 5, np.random.default_rng(0))
    refits, cells = fit.refit(payments), portfolio.select("line0").to_frame()
    design = np.hstack([np.eye(10)[cells.origin - 2000], np.eye(10)[cells.lag - 1]])
    assert refits.converged.all()
    for row, values in zip(payments, refits.values, strict=True):
        logs = np.log(row).reshape(20, 55).T
        matrix = np.corrcoef((logs - design @ np.linalg.lstsq(design, logs)[0]).T)
        np.testing.assert_allclose(values[-190:], matrix[np.triu_indices(20, 1)], atol=1e-6)


def test_parameter_risk_is_the_default():
    fit = auto_fit("independent")
    assert (
        fit.simulate(2000).total.std() > 2 * fit.simulate(2000, simulator="monte_carlo").total.std()
    )


@pytest.mark.parametrize("reselect", [False, True])
def test_two_stage_estimates_stand_in_where_there_is_no_joint_maximum(reselect):
    @attrs.frozen(eq=False, repr=False)
    class Unbounded(lw.Fit):
        def refit(self, payments, rng):
            found = super().refit(payments)
            return found._replace(converged=found.converged & (self.method != "mle"))

        def reselect(self, payments, rng):
            for each in super().reselect(payments):
                yield attrs.evolve(each, converged=self.method != "mle")

    fit, simulator = auto_fit("pairwise(frank)"), Bootstrap(6, reselect=reselect)
    found = Unbounded(*attrs.astuple(fit, recurse=False)).simulate(30, simulator=simulator)
    in_stages = attrs.evolve(fit, method="two_stage").simulate(30, simulator=simulator)
    np.testing.assert_array_equal(found.total, in_stages.total)
    assert found.failed == 0
    assert any("6 of 6 refits reached no joint maximum" in each for each in found.notes)


def test_failed_refits_are_counted_and_too_many_are_an_error():
    def failing(share):
        @attrs.frozen(eq=False, repr=False)
        class Flaky(lw.Fit):
            def refit(self, payments, rng):
                found = super().refit(payments)
                found.converged[: int(share * len(payments))] = False
                return found

        return Flaky(*attrs.astuple(auto_fit("independent"), recurse=False))

    reserves = failing(0.1).simulate(200)
    assert reserves.failed == 20
    assert "20 of 200 refits" in repr(reserves)
    with pytest.raises(lw.LossweaveError, match="160 of 200 refits"):
        failing(0.8).simulate(200)
