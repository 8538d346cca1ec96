"""The built-in plugins pass the checks, and typical mistakes do not."""

import attrs
import numpy as np
import pytest
from lossweave_extras import Autoregressive, Boosted, Decay, InflationShock, Joe
from scipy import special

import lossweave as lw
from lossweave._registry.discovery import KINDS, variants
from lossweave.extend import Copula, Interval, Parameter, Scenarios
from lossweave.testing import ConformanceError, check, parametrize_with_checks
from lossweave_aggregators import MonteCarlo
from lossweave_copulas import Clayton, Gaussian
from lossweave_marginals import CrossClassified, Regression


@attrs.frozen
class FromDensity(Copula):
    """Farlie-Gumbel-Morgenstern, from its density alone."""

    def parameters(self, names):
        return [Parameter("theta", 0.5, Interval(-1, 1, closed=True), independence=0.0)]

    def logpdf(self, params, uniforms):
        return np.log1p(params["theta"] * (1 - 2 * uniforms).prod(axis=2))


PLUGINS = [each for base in KINDS for each in variants(base.kind)]
SLOW = [each for each in PLUGINS if each.name in ("tweedie", "adaptive")]
OTHERS = [Decay(), Boosted(trees=10), Joe(), Autoregressive(), InflationShock(), FromDensity()]


@parametrize_with_checks([each for each in PLUGINS if each not in SLOW] + OTHERS)
def test_sound_plugins_pass(check):
    check()


@pytest.mark.long
@parametrize_with_checks(SLOW)
def test_slow_plugins_pass(check):
    check()


def mistake(base, **methods):
    return type(base.__name__, (base,), methods)()


def noise(shape):
    return np.random.random(shape)  # noqa: NPY002


def in_place(self, params, cells, uniforms):
    uniforms *= 1
    return Decay.payments(self, params, cells, uniforms)


MISTAKES = {
    "missing Jacobian": (
        mistake(Decay, logpdf=lambda s, p, c, y: Decay.logpdf(s, p, c, y) + np.log(y)),
        "density_integrates_to_one: .*add every Jacobian",
    ),
    "ignored batch axis": (
        mistake(
            Decay, predictor=lambda s, p, c: Decay.predictor(s, {k: v[:1] for k, v in p.items()}, c)
        ),
        "batches_agree_with_loops: .*keep that axis",
    ),
    "mean over the batch": (
        mistake(
            Decay, predictor=lambda s, p, c: Decay.predictor(s, p | {"first": p["first"].mean()}, c)
        ),
        "batch is not that of its rows",
    ),
    "median for mean": (
        mistake(Decay, expected=lambda s, p, c: np.exp(s.predictor(p, c)) * c.exposure),
        "expected_is_the_mean_of_draws: .*not the median",
    ),
    "forgotten exposure": (
        mistake(Decay, payments=lambda s, p, c, u: Decay.payments(s, p, c, u) / c.exposure),
        "round_trip: .*exposure included",
    ),
    "argument changed in place": (mistake(Decay, payments=in_place), "copy it first"),
    "wrong gradient": (
        mistake(
            CrossClassified,
            predictor_gradient=lambda s, p, c, g: CrossClassified.predictor_gradient(s, p, c, -g),
        ),
        "gradient by 'intercept' disagrees",
    ),
    "redundant parameter": (
        mistake(
            Decay,
            predictor=lambda s, p, c: Decay.predictor(
                s, p | {"first": 0, "level": p["level"] + p["first"]}, c
            ),
        ),
        "do not determine its parameters",
    ),
    "false claim of a tail": (mistake(CrossClassified, extrapolates=True), "tail_is_finite"),
    "start outside its constraint": (
        mistake(Decay, coefficients=lambda *_: [Parameter("decay", -1, Interval(0))]),
        "'decay' starts at",
    ),
    "global random state": (
        mistake(Gaussian, sample=lambda s, p, shape, rng: noise(shape)),
        "seeds_repeat: .*never from np.random",
    ),
    "own fixed seed": (
        mistake(
            Gaussian,
            sample=lambda s, p, shape, _: Gaussian.sample(s, p, shape, np.random.default_rng(0)),
        ),
        "Two seeds gave the same",
    ),
    "missing constant": (
        mistake(Clayton, logpdf=lambda s, p, u: Clayton.logpdf(s, p, u) - np.log1p(p["theta"])),
        "density integrates to 0.57",
    ),
    "inverse of another generator": (
        mistake(Joe, inverse=lambda s, u, theta: (-np.log(u)) ** theta),
        "`inverse` undoes `generator`",
    ),
    "sampler of another rotation": (
        mistake(Clayton, sample=lambda s, *rest: 1 - Clayton.sample(s, *rest)),
        "Draws do not follow the density",
    ),
    "guess of the wrong sign": (
        mistake(Gaussian, guess=lambda s, u: {"rho": -Gaussian.guess(s, u)["rho"]}),
        "`guess` fits worse",
    ),
    "rho for tau": (mistake(Gaussian, kendall_tau=lambda s, p: p["rho"]), "not that of its draws"),
    "wrong point of independence": (mistake(Joe, independence=2.0), "is not independent"),
    "generator that is not plain NumPy": (
        mistake(Joe, generator=lambda s, t, theta: special.expit(-t)),
        "cannot use expit",
    ),
    "known cells ignored": (
        mistake(
            Autoregressive,
            sample=lambda s, p, lay, known, rng: Autoregressive.sample(
                s, p, lay, 0 * known + 0.5, rng
            ),
        ),
        "Draws given the first do not follow",
    ),
    "impossible scenario": (
        mistake(MonteCarlo, scenarios=lambda s, fit, *_: [Scenarios(fit, -fit.values[None])]),
        "sigma is impossible",
    ),
    "class made in a function": (mistake(MonteCarlo), "cannot be pickled"),
}


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.long] * (name == "missing constant"))
        for name in MISTAKES
    ],
)
def test_a_typical_mistake_is_caught(name):
    plugin, message = MISTAKES[name]
    with pytest.raises(ConformanceError, match=message):
        check(plugin)


def test_a_plugin_for_a_later_interface_gets_a_clear_message():
    with pytest.raises(lw.LossweaveError, match=r"needs version 99 .* Upgrade lossweave"):
        mistake(Decay, interface=99)


def test_rank_correlations_follow_from_a_density_alone():
    theta = {"theta": np.array([[0.9], [-0.3]])}
    np.testing.assert_allclose(FromDensity().kendall_tau(theta), 2 * theta["theta"] / 9, atol=1e-4)
    np.testing.assert_allclose(FromDensity().spearman_rho(theta), theta["theta"] / 3, atol=1e-4)
    strong = Copula.kendall_tau(Clayton(), {"theta": np.array([[8.0]])})
    assert strong.item() == pytest.approx(0.8, abs=2e-3)


def test_one_slip_is_reported_once():
    with pytest.raises(ConformanceError, match="declared") as raised:
        check(mistake(Decay, predictor=lambda self, params, cells: params["levle"]))
    assert str(raised.value).count("levle") == 1


def test_data_that_is_read_but_not_declared_is_named():
    @attrs.frozen
    class Undeclared(Decay):
        def expected(self, params, cells):
            return Decay.expected(self, params, cells) + 0 * np.nansum(cells.triangle.incurred[0])

    with pytest.raises(ConformanceError, match="Name 'incurred' in `needs`"):
        check(Undeclared())


def test_a_holdout_criterion_without_its_basis_is_told_so():
    @attrs.frozen
    class Baseless(lw.Criterion):
        def score(self, forecast):
            return forecast.crps[-1]

    with pytest.raises(ConformanceError, match=r'in score, line .*basis = "holdout"'):
        check(Baseless())


@attrs.frozen
class TrainedSlope(Regression):
    """Its level starts far from the optimum, so its sigma starts large and its tail heavy."""

    slope: float = attrs.field(default=0.0, repr=False, kw_only=True)

    def train(self, triangle, rng):
        cells = triangle.cells()
        logs = np.log(cells.payments / cells.exposure)
        return attrs.evolve(self, slope=float(np.polyfit(cells.lag, logs, 1)[0]))

    def coefficients(self, cells, target):
        return [Parameter("level", target.mean())]

    def predictor(self, params, cells):
        return params["level"] + self.slope * cells.lag


class TrainedMedian(TrainedSlope):
    def expected(self, params, cells):
        return cells.exposure * np.exp(self.predictor(params, cells))


def test_a_heavy_tail_is_no_fault_in_the_mean():
    right, wrong = (
        next(each for each in lw.testing.checks(plugin) if "mean_of_draws" in each.name)
        for plugin in (TrainedSlope(), TrainedMedian())
    )
    right()
    with pytest.raises(lw.testing.ConformanceError, match="not the mean of the draws"):
        wrong()
