"""Checks of a criterion."""

from collections.abc import Callable
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from lossweave._base.errors import check_choice
from lossweave._data.portfolio import Portfolio, up_to
from lossweave._engine.estimators.table import estimator_named
from lossweave._engine.posterior.sampling import Sampler
from lossweave._interfaces.criterion import Criterion, Forecast
from lossweave._models.model import Model, fit_model
from lossweave._registry import defaults
from lossweave.testing._tools import require


class CriterionChecks:
    """A criterion on a line drawn from a known model, fitted by it and without its development."""

    def __init__(self, criterion: Criterion, portfolio: Portfolio) -> None:
        check_choice("A criterion's `basis`", criterion.basis, ("cells", "groups", "holdout"))
        check_choice("A criterion's `bayesian`", criterion.bayesian, (True, False, None))
        self.criterion = criterion
        self.portfolio = portfolio.select(portfolio.lines[0])

    def applicable(self) -> list[Callable[[], None]]:
        """The checks that its capabilities call for."""
        return [self.scores_are_finite, self.scores_repeat, self.the_true_model_is_preferred]

    @cached_property
    def _rivals(self) -> list[tuple[Any, Any]]:
        """What it is handed for the true model and for a wrong one, by each method it accepts."""
        true_model = Model(defaults.MARGINAL)
        truth = fit_model(true_model, self.portfolio, estimator_named(defaults.METHOD))
        if self.criterion.basis == "holdout":
            projection = truth.projection(horizon=1)
            draws = projection.sample(truth.values[None], 1001, np.random.default_rng(0))
            draws = np.column_stack([draws, draws.sum(axis=1)])
            true, wrong = (
                Forecast(np.sort(joint, axis=0), draws[0], joint, projection.layout)
                for joint in (draws[1:], 4 * draws[1:])
            )
            return [(true, wrong)]
        data = up_to(truth.generate()[0], self.portfolio.triangles[0].valuation)
        wrong_model = Model(defaults.MARGINAL, fixed={"*.lag": 0})
        sampler = Sampler(chains=8, draws=50, budget=50)
        estimators = {
            False: estimator_named(defaults.METHOD),
            True: estimator_named(defaults.BAYESIAN_METHOD, sampler=sampler),
        }
        return [
            (fit_model(true_model, data, estimator), fit_model(wrong_model, data, estimator))
            for bayesian, estimator in estimators.items()
            if self.criterion.bayesian in (None, bayesian)
        ]

    def scores_are_finite(self) -> None:
        for fit, _ in self._rivals:
            score = self.criterion.score(fit)
            figures = {"score": score, "shown": self.criterion.shown(score)}
            for name, figure in figures.items():
                finite = isinstance(figure, Real) and np.isfinite(figure)
                require(finite, f"`{name}` gave {figure!r}.", "Return one finite number.")
            error = self.criterion.error(fit)
            require(not error < 0, f"`error` gave {error!r}.", "Return a standard error, or NaN.")

    def scores_repeat(self) -> None:
        for fit, _ in self._rivals:
            repeats = self.criterion.score(fit) == self.criterion.score(fit)
            require(repeats, "One fit got two scores.", "Keep no state, and seed any draws.")

    def the_true_model_is_preferred(self) -> None:
        for rivals in self._rivals:
            true, wrong = map(self.criterion.score, rivals)
            require(
                true < wrong,
                f"The true model scores {true:.4g}, and a clearly wrong one {wrong:.4g}.",
                "Lower must be better: change the sign, and use `shown` for the customary one.",
            )
