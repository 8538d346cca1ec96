"""Checks of a simulator."""

from collections.abc import Callable

import numpy as np

from lossweave._data.portfolio import Portfolio
from lossweave._engine.estimators.table import estimator_named
from lossweave._interfaces.simulator import Simulator
from lossweave._models.fit import Fit, estimate_of
from lossweave._models.model import Model, fit_model
from lossweave._registry import defaults
from lossweave.testing._tools import require, require_seeded


class SimulatorChecks:
    """A simulator on a cross-classified fit of a portfolio's first line."""

    def __init__(self, simulator: Simulator, portfolio: Portfolio) -> None:
        self.simulator = simulator
        estimator = estimator_named((simulator.capabilities.estimators or [defaults.METHOD])[0])
        first_line = portfolio.select(portfolio.lines[0])
        self.fit = fit_model(Model(defaults.MARGINAL), first_line, estimator)

    def applicable(self) -> list[Callable[[], None]]:
        """The checks that its capabilities call for."""
        return [self.scenarios_are_admissible, self.draws_lie_around_the_reserve, self.seeds_repeat]

    def scenarios_are_admissible(self) -> None:
        for scenarios in self.simulator.scenarios(self.fit, 200, np.random.default_rng(0)):
            assert isinstance(scenarios.fit, Fit)
            wrong = f"Its scenarios have shape {scenarios.values.shape}."
            mend = "Give (scenarios, parameters), with columns as in fit.parameters."
            require(scenarios.values.shape[1:] == scenarios.fit.values.shape, wrong, mend)
            for _, parameter, columns in estimate_of(
                scenarios.fit
            ).likelihood.parameters.declared():
                rule = parameter.constraint.violation(scenarios.values[:, columns])
                wrong = f"A scenario's {parameter.name} is impossible: {rule}."
                require(not rule, wrong, "Drop such rows.")

    def draws_lie_around_the_reserve(self) -> None:
        total = self.fit.simulate(500, simulator=self.simulator).total
        ratio = np.median(total) / self.fit.reserves.sum()
        mend = "`payments` must give each unpaid cell's incremental payment, in currency."
        require(0.5 < ratio < 2, f"The median draw is {ratio:.3g} times the fit's reserve.", mend)

    def seeds_repeat(self) -> None:
        simulator = self.simulator
        require_seeded(lambda seed: self.fit.simulate(50, seed=seed, simulator=simulator).total)
