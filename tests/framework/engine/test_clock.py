"""A structure that changes with time must see one clock in the past and the future."""

import attrs
import numpy as np
import pytest
from scipy import special
from support import AUTO, ROOT

import lossweave as lw
from lossweave.extend import Parameter


@attrs.frozen
class Drifting(lw.Structure):
    """Two lines' cells have a Gaussian copula, whose correlation moves with the calendar."""

    def groups(self, layout):
        return layout.label("origin", "lag")

    def parameters(self, layout):
        return [Parameter("level", 0.1), Parameter("drift", 0.0)]

    def years(self, layout):
        return layout.calendar - layout.start

    def rho(self, params, layout):
        return np.tanh(params["level"] + params["drift"] * self.years(layout) / 10)

    def partners(self, layout):
        """For each cell, the first of its group, and its correlation's weight: 0 for that first."""
        groups = self.groups(layout)
        first = np.unique(groups, return_index=True)[1][groups]
        return first, first != np.arange(len(layout))

    def logpdf(self, params, layout, uniforms):
        (first, is_second), scores = self.partners(layout), special.ndtri(uniforms)
        rho, groups = self.rho(params, layout) * is_second, self.groups(layout)
        surprises = (scores - rho * scores[:, first]) ** 2 / (1 - rho**2)
        return (scores**2 - surprises - np.log1p(-(rho**2))) / 2 @ np.eye(groups.max() + 1)[groups]

    def sample(self, params, layout, known, rng):
        (first, is_second), count = self.partners(layout), known.shape[1]
        rho = self.rho(params, layout) * is_second
        fresh = rng.standard_normal((len(known), len(layout) - count))
        scores = np.hstack([special.ndtri(known), fresh])
        return special.ndtr(rho * scores[:, first] + np.sqrt(1 - rho**2) * scores)[:, count:]


@attrs.frozen
class Restarting(Drifting):
    def years(self, layout):
        return layout.calendar - layout.calendar.min()


@pytest.mark.parametrize("horizon", [None, 1])
def test_a_drifting_correlation_is_drawn_where_the_model_has_it(horizon):
    fixed = {"dependence.level": 1.0, "dependence.drift": -1.7}
    fit = lw.Model("cross_classified", Drifting(), fixed=fixed).fit(AUTO, "two_stage")
    reserves = fit.simulate(5000, simulator="monte_carlo", horizon=horizon)
    cells = np.log(reserves.by("line", "origin", "lag"))
    drawn = cells["personal_auto", 1997, 2].corr(cells["commercial_auto", 1997, 2])
    assert drawn == pytest.approx(np.tanh(1.0 - 1.7), abs=0.03)


def test_every_layout_of_a_fit_has_its_first_and_last_periods(tmp_path):
    fit = lw.Model("link_ratio").fit(AUTO, assumptions=lw.Assumptions(tail=1.02))
    reserves = fit.simulate(10)
    lw.save(reserves, tmp_path / "reserves.lw")
    layouts = [
        fit.projection(horizon=1).layout,
        reserves.layout.take(np.arange(3)).followed_by(reserves.layout),
        reserves.select("personal_auto").layout,
        lw.load(tmp_path / "reserves.lw").layout,
        lw.load(ROOT / "tests" / "saved" / "format-1" / "reserves.lw").layout,
    ]
    assert {(layout.start, layout.valuation) for layout in layouts} == {(1988, 1997)}


def test_the_checks_find_a_clock_that_restarts():
    def clock_check(structure):
        return next(each for each in lw.testing.checks(structure) if "time_is" in each.name)

    clock_check(Drifting())()
    with pytest.raises(lw.testing.ConformanceError, match=r"measure time from `layout\.start`"):
        clock_check(Restarting())()


@attrs.frozen
class Opposite(Drifting):
    """It rewrites the density alone, so its parent's sampler is no longer its own."""

    def logpdf(self, params, layout, uniforms):
        return super().logpdf({name: -values for name, values in params.items()}, layout, uniforms)


def test_a_strangers_structure_is_drawn_from_its_rewritten_density():
    fixed = {"dependence.level": 1.0, "dependence.drift": 0.0}
    fit = lw.Model("cross_classified", Opposite(), fixed=fixed).fit(AUTO, "two_stage")
    cells = np.log(fit.simulate(300, simulator="monte_carlo", horizon=1).by("line", "origin"))
    drawn = cells["personal_auto"].corrwith(cells["commercial_auto"]).mean()
    assert drawn == pytest.approx(-np.tanh(1), abs=0.03)
