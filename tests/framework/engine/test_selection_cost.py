"""What a copula or structure learns in `select` is charged for, or the model is not ranked."""

import attrs
import numpy as np
import pytest
from scipy import special
from support import AUTO, PENN

import lossweave as lw
from lossweave._registry import discovery
from lossweave.extend import Interval, Parameter
from lossweave_copulas import Clayton, Gaussian, Pairwise


@attrs.frozen
class Learner(lw.Copula):
    """A Gaussian copula that estimates its correlation by itself."""

    rho: float = attrs.field(default=0.0, repr=False, kw_only=True)

    def parameters(self, names):
        return []

    def select(self, names, uniforms, present):
        return attrs.evolve(self, rho=float(np.corrcoef(special.ndtri(uniforms).T)[0, 1]))

    def logpdf(self, params, uniforms):
        return Gaussian().logpdf({"rho": np.array([[self.rho]])}, uniforms)


@attrs.frozen
class Declared(Learner):
    effective_parameters = 1


@attrs.frozen
class WithAnother(Learner):
    def parameters(self, names):
        return [Parameter("unused", 0.5, Interval(0, 1))]


@attrs.frozen
class Checkerboard(lw.Copula):
    """An empirical copula, which keeps the data's ranks as whole numbers."""

    squares: tuple = attrs.field(default=(), repr=False, kw_only=True)

    def parameters(self, names):
        return []

    def select(self, names, uniforms, present):
        return attrs.evolve(self, squares=tuple(((5 * uniforms).astype(int) @ [5, 1]).tolist()))

    def logpdf(self, params, uniforms):
        counts = np.bincount(self.squares, minlength=25) + 1 if self.squares else np.ones(25)
        return np.log(counts / counts.mean())[(5 * uniforms).astype(int) @ [5, 1]]


@attrs.frozen
class Held(Learner):
    def parameters(self, names):
        return [Parameter("rho", self.rho, held=True)]


@attrs.frozen
class Paired(Checkerboard):
    def select(self, names, uniforms, present):
        return attrs.evolve(self, squares=tuple(map(tuple, (5 * uniforms).astype(int).tolist())))

    def logpdf(self, params, uniforms):
        flat = tuple(5 * first + second for first, second in self.squares)
        return Checkerboard(squares=flat).logpdf(params, uniforms)


@attrs.frozen
class Chooser(Clayton):
    """Chooses its rotation, and has its parameter estimated as usual."""

    def select(self, names, uniforms, present):
        return attrs.evolve(self, rotation=0 if np.corrcoef(uniforms.T)[0, 1] > 0 else 90)


def fit(copula, method="two_stage", **options):
    return lw.Model("cross_classified", Pairwise(copula)).fit(AUTO, method, **options)


def test_declared_learning_costs_what_a_parameter_does(tmp_path, monkeypatch):
    learned, estimated = fit(Declared()), fit(Gaussian())
    assert learned.n_parameters == estimated.n_parameters == 41
    assert estimated.aic <= learned.aic < estimated.aic + 0.01
    monkeypatch.setattr(discovery, "_added", {})
    lw.register(Declared)
    lw.save(learned, tmp_path / "fit.lw")
    assert lw.load(tmp_path / "fit.lw").aic == pytest.approx(learned.aic)


@pytest.mark.parametrize(
    "copula", [Learner(), WithAnother(), Checkerboard(), Held(), Paired()], ids=str
)
def test_undeclared_learning_is_not_ranked(copula):
    study = lw.compare(
        AUTO, "cross_classified", ["independent", Pairwise(copula)], method="two_stage"
    )
    assert list(study.table["status"]) == ["ok", "failed"]
    assert f"pairwise({copula}) learns from the data in `select`" in study.table["note"].iloc[1]
    (check,) = (each for each in lw.testing.checks(copula) if each.name == "learning_is_declared")
    with pytest.raises(lw.testing.ConformanceError, match="declares no effective_parameters"):
        check()


def test_bayesian_criteria_charge_or_refuse_alike():
    options = {"sampler": lw.Sampler(chains=8, draws=100, ess=50, r_hat=1.2), "priors": "flat"}
    free, charged = (fit(each, "two_stage_bayes", **options) for each in (Learner(), Declared()))
    for criterion in ("dic", "lpml", "loo"):
        with pytest.raises(lw.LossweaveError, match="learns from the data"):
            getattr(free, criterion)
    assert "lpml" in repr(free)
    dearer = fit(
        type("Dearer", (Learner,), {"effective_parameters": 3})(), "two_stage_bayes", **options
    )
    assert dearer.dic == pytest.approx(charged.dic + 4)
    assert dearer.loo_groups["loo"].sum() == pytest.approx(charged.loo_groups["loo"].sum() - 2)


def test_choosing_a_form_is_free():
    assert fit(Chooser()).n_parameters == 41
    vine = lw.Model("cross_classified", "pairwise(vine)").fit(PENN, "two_stage")
    assert vine.n_parameters == len(vine.parameters)


def test_credibility_counts_the_weight_that_it_gives_the_data():
    fitted = lw.Model("cross_classified", "credibility(weight=45)").fit(AUTO, "two_stage")
    assert fitted.n_parameters == pytest.approx(40 + 55 / (55 + 45))
