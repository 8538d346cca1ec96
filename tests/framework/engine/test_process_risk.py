"""Future calendar effects and future counts are drawn, and their likelihoods are told apart."""

import attrs
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lossweave as lw
from lossweave.extend import Interval, Parameter, random_effects
from lossweave_marginals import Regression

SIZE = 10
QUICK = lw.Sampler(chains=8, draws=150, ess=50, r_hat=1.2, divergent=0.1)


def triangle_of(amounts, **series):
    origin, lag = np.nonzero(np.add.outer(range(SIZE), range(SIZE)) < SIZE)
    columns = {name: grid[origin, lag] for name, grid in {"incremental": amounts, **series}.items()}
    table = pd.DataFrame({"line": "motor", "origin": 2000 + origin, "lag": lag + 1, **columns})
    return table.assign(cumulative=table.groupby("origin")["incremental"].cumsum())


def with_shocks():
    rng = np.random.default_rng(0)
    shocks = rng.normal(0, 0.4, 2 * SIZE)[np.add.outer(range(SIZE), range(SIZE))]
    logs = 6 - 0.3 * np.arange(SIZE) + shocks + rng.normal(0, 0.02, (SIZE, SIZE))
    return lw.read(triangle_of(np.exp(logs)).drop(columns="cumulative"))


SHOCKED = with_shocks()


@attrs.frozen
class Shocks(Regression):
    """A random effect for each calendar year, past and future."""

    def years(self, triangle):
        return triangle.valuation - triangle.origins[0] + triangle.last_lag

    def coefficients(self, cells, target):
        effects = random_effects("year", range(self.years(cells.triangle)), 0.3)
        return [Parameter("level", target.max()), Parameter("decay", 0.3), *effects]

    def predictor(self, params, cells):
        padded = np.pad(params["year"], ((0, 0), (0, cells.triangle.last_lag)))
        effects = padded[:, cells.calendar - cells.triangle.origins[0]]
        return params["level"] - params["decay"] * (cells.lag - 1) + effects


@attrs.frozen
class PastShocks(Shocks):
    def years(self, triangle):
        return triangle.valuation - triangle.origins[0] + 1


@pytest.mark.parametrize(
    ("method", "simulator"),
    [
        ("mle", "monte_carlo"),
        ("mle", "sobol(monte_carlo)"),
        ("two_stage", "antithetic(monte_carlo)"),
        ("bayes", "monte_carlo"),
    ],
)
def test_next_years_effect_is_process_risk(method, simulator):
    sampler = QUICK if method == "bayes" else None
    fit = lw.Model(Shocks()).fit(SHOCKED, method, sampler=sampler)
    sd = dict(zip(fit.parameters.index, fit.values, strict=True))["motor.year_sd"]
    logs = np.log(fit.simulate(4096, simulator=simulator).by_calendar)
    assert 0.2 < sd < 0.6
    np.testing.assert_allclose(logs.std().iloc[:3], sd, 0.04)
    assert abs(logs.corr().iloc[0, 1]) < 0.07


def test_the_bootstrap_draws_it_once_and_not_twice():
    fit = lw.Model(Shocks()).fit(SHOCKED)
    sd = fit.parameters.estimate["motor.year_sd"]
    logs = np.log(fit.simulate(4000, simulator="bootstrap(200)", horizon=1).total)
    # The level is the mean of ten years' effects, so it errs by a tenth of their variance.
    assert logs.std() == pytest.approx(sd * np.sqrt(1 + 1 / SIZE), rel=0.06)


def test_the_reserve_is_the_mean_over_those_effects():
    fit = lw.Model(Shocks()).fit(SHOCKED)
    level, decay, sd, sigma = (
        fit.parameters.estimate[f"motor.{name}"] for name in ("level", "decay", "year_sd", "sigma")
    )
    lags = SHOCKED["motor"].future().lag
    exact = np.exp(level - decay * (lags - 1) + (sd**2 + sigma**2) / 2).sum()
    assert fit.reserves.sum() == pytest.approx(exact, rel=1e-3)
    later = [each["motor"].incremental[-1, 1] for each in fit.generate(400)]
    assert np.log(later).std() == pytest.approx(sd, rel=0.12)


def test_the_checks_find_effects_that_stop_at_the_valuation():
    def check(marginal):
        next(each for each in lw.testing.checks(marginal) if "go_on" in each.name)()

    check(Shocks())
    with pytest.raises(lw.testing.ConformanceError, match="'year' stop at the valuation"):
        check(PastShocks())


def test_each_likelihood_says_its_kind_and_a_mixed_table_is_noted():
    study = lw.compare(SHOCKED, [Shocks(), "cross_classified"], "independent")
    assert list(study.table["likelihood_kind"]) == ["conditional", "marginal"]
    assert any("mixes two kinds of likelihood" in note for note in study.notes)
    assert study.best.summary().tables["Criteria"]["likelihood"].item() == "conditional"
    alike = lw.compare(SHOCKED, ["link_ratio", "cross_classified"], "independent")
    assert not any("mixes" in note for note in alike.notes)


COUNTS = 400 * 0.7 ** np.arange(SIZE)


def with_counts():
    rng = np.random.default_rng(0)
    closed = np.round(COUNTS * rng.lognormal(0, 0.3, (SIZE, SIZE)))
    table = triangle_of(closed * rng.lognormal(2, 0.05, closed.shape), closed=closed.cumsum(1))
    return lw.read(table.drop(columns="incremental"))


COUNTED = with_counts()


def newly(cumulative, cells):
    return np.diff(cumulative, prepend=0)[..., cells.origin_index, cells.lag - 1]


@attrs.frozen
class PerClaim(Regression):
    """Payment per closed claim, with each future count taken to be its lag's mean."""

    use_exposure: bool = attrs.field(default=False, kw_only=True)
    needs = ("closed",)

    def counts(self, cells):
        closed = np.diff(cells.triangle.closed, prepend=0)
        filled = np.where(np.isnan(closed), np.nanmean(closed, axis=0), closed)
        return filled[cells.origin_index, cells.lag - 1]

    def coefficients(self, cells, target):
        return [Parameter("cost", np.mean(target - np.log(np.maximum(self.counts(cells), 0.5))))]

    def predictor(self, params, cells):
        return params["cost"] + np.log(np.maximum(self.counts(cells), 0.5))


@attrs.frozen
class DrawnCounts(PerClaim):
    """The same, with lognormal counts that are drawn."""

    capabilities = attrs.evolve(PerClaim.capabilities, companions="closed", companions_first=True)

    def counts(self, cells):
        return newly(cells.companion("closed"), cells)

    def coefficients(self, cells, target):
        spread = Parameter("count_sd", 0.3, Interval(0), dispersion=0.5)
        level = Parameter("count", np.log(self.counts(cells).max()))
        return [*super().coefficients(cells, target), level, Parameter("fall", 0.3), spread]

    def law(self, params, cells):
        median = np.exp(params["count"] - params["fall"] * (cells.lag - 1))
        return stats.lognorm(params["count_sd"], scale=median)

    def sample_companions(self, params, cells, payments, n, rng):
        counts = self.law(params, cells).rvs((n, len(cells)), random_state=rng)
        grid = np.tile(np.diff(cells.triangle.closed, prepend=0), (n, 1, 1))
        grid[:, cells.origin_index, cells.lag - 1] = counts
        return {"closed": grid.cumsum(axis=2)}

    def companion_logpdf(self, params, cells, payments, companions):
        return self.law(params, cells).logpdf(newly(companions["closed"], cells)).sum(axis=1)


@pytest.mark.parametrize("marginal", [PerClaim(), DrawnCounts()], ids=str)
@pytest.mark.parametrize("exhaustive", [False, True])
def test_a_likelihood_that_saw_the_count_is_not_ranked_against_one_that_did_not(
    marginal, exhaustive
):
    rival = lw.Model("cross_classified").fit(COUNTED)
    assert lw.Model(marginal).fit(COUNTED).aic < rival.aic - 90
    study = lw.compare(
        COUNTED, [marginal, "cross_classified"], "independent", exhaustive=exhaustive
    )
    assert study.best.aic == pytest.approx(rival.aic)
    assert "given the same cell's counts of closed claims" in study.table["note"].iloc[-1]


def test_likelihoods_that_saw_the_same_are_ranked_and_so_are_holdouts():
    study = lw.compare(COUNTED, [PerClaim(), PerClaim("gamma")], "independent")
    assert list(study.table["status"]) == ["ok", "ok"]
    study = lw.compare(
        COUNTED, [PerClaim(), "cross_classified"], "independent", criterion="holdout"
    )
    assert list(study.table["status"]) == ["ok", "ok"]
    with pytest.raises(lw.LossweaveError, match="differ in kind"):
        lw.likelihood_ratio(*(lw.Model(m).fit(COUNTED) for m in (PerClaim(), "cross_classified")))


@attrs.frozen
class FromFirstCount(PerClaim):
    def counts(self, cells):
        return cells.triangle.closed[cells.origin_index, 0] * 0.7 ** (cells.lag - 1)


@attrs.frozen
class FromEarlierCounts(PerClaim):
    def counts(self, cells):
        before = np.pad(np.nan_to_num(cells.triangle.closed, nan=1e3), ((0, 0), (1, 0)))
        return (1e3 + before[cells.origin_index, cells.lag - 1]) * 0.7**cells.lag


@attrs.frozen
class InUnitsOfCounts(PerClaim):
    def counts(self, cells):
        return np.nanmean(cells.triangle.closed) * 0.7**cells.lag


@pytest.mark.parametrize(
    ("marginal", "cells"),
    [(FromFirstCount(), 45), (FromEarlierCounts(), 55), (InUnitsOfCounts(), 55)],
)
def test_only_the_cells_that_saw_their_own_count_go_unscored(marginal, cells):
    study = lw.compare(COUNTED, [marginal, "cross_classified"], "independent")
    assert list(study.table["status"]) == ["ok", "ok"]
    assert list(study.table["cells"]) == [cells, cells]


def test_counts_taken_as_known_are_noted_and_fail_the_checks():
    assert any("ranges are too narrow" in note for note in lw.Model(PerClaim()).fit(COUNTED).notes)
    with pytest.raises(lw.testing.ConformanceError, match="takes as known"):
        lw.testing.check(PerClaim())
    assert lw.testing.check(DrawnCounts(), COUNTED)


def test_drawn_counts_give_the_range_of_the_product():
    fit = lw.Model(DrawnCounts()).fit(COUNTED)
    found = fit.parameters.estimate.rename(lambda name: name.removeprefix("motor."))
    variance = found["count_sd"] ** 2 + found["sigma"] ** 2
    medians = np.exp(
        found["cost"] + found["count"] - found["fall"] * (COUNTED["motor"].future().lag - 1)
    )
    means = medians * np.exp(variance / 2)
    total = fit.simulate(4000, simulator="monte_carlo").total
    assert found["count_sd"] == pytest.approx(0.3, abs=0.06)
    assert fit.reserves.sum() == pytest.approx(means.sum(), rel=0.005)
    assert total.std() == pytest.approx(np.sqrt(means @ means * np.expm1(variance)), rel=0.05)
    assert fit.simulate(1000, simulator="bootstrap(50)").total.std() > total.std()


def test_generated_triangles_have_the_counts_that_their_payments_were_made_from():
    (square,) = lw.Model(DrawnCounts()).fit(COUNTED).generate()[0].triangles
    per_claim = np.log(square.incremental / np.diff(square.closed, prepend=0))
    assert per_claim.std() == pytest.approx(0.05, abs=0.015)


@attrs.frozen
class KeepsCounts(PerClaim):
    kept: np.ndarray | None = attrs.field(default=None, repr=False, eq=False, kw_only=True)
    effective_parameters = 0

    def train(self, triangle, rng):
        every = triangle.cells(np.ones(triangle.known.shape, dtype=bool))
        return attrs.evolve(self, kept=PerClaim().counts(every).reshape(triangle.known.shape))

    def counts(self, cells):
        return self.kept[cells.origin_index, cells.lag - 1]


@attrs.frozen
class KeepsMeans(KeepsCounts):
    def train(self, triangle, rng):
        means = np.nanmean(np.diff(triangle.closed, prepend=0), axis=0)
        return attrs.evolve(self, kept=np.tile(means, (len(triangle.origins), 1)))


@pytest.mark.parametrize(("marginal", "ranked"), [(KeepsCounts(), 1), (KeepsMeans(), 2)], ids=str)
def test_counts_that_training_keeps_are_seen_too(marginal, ranked):
    study = lw.compare(COUNTED, [marginal, "cross_classified"], "independent")
    assert (study.table["status"] == "ok").sum() == ranked


@attrs.frozen
class LearnsFromCounts(DrawnCounts):
    correlation: float = attrs.field(default=0.0, repr=False, kw_only=True)

    def train(self, triangle, rng):
        cells = triangle.cells()
        logs = np.log([self.counts(cells)[0], cells.payments])
        return attrs.evolve(self, correlation=float(np.corrcoef(logs)[0, 1]))


def test_a_refit_trains_on_the_counts_that_its_payments_were_drawn_from():
    fit = lw.Model(LearnsFromCounts()).fit(COUNTED)
    (refit,) = fit.reselect(fit.resample(fit.values[None], 1, np.random.default_rng(0)))
    assert refit.marginals["motor"].correlation > 0.99
