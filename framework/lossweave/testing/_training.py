"""Checks of a marginal or forecaster that fits itself."""

from collections.abc import Callable

import cloudpickle
import numpy as np

from lossweave._base.arrays import Array
from lossweave._data.portfolio import Portfolio
from lossweave._data.triangle import Triangle
from lossweave._engine.drawing import with_payments
from lossweave._engine.estimators.table import estimator_named
from lossweave._engine.forecaster_marginal import checked_paths
from lossweave._engine.training import train
from lossweave._engine.whole_forecasts import make_line
from lossweave._interfaces.forecaster import Forecaster
from lossweave._interfaces.line_model import LineModel
from lossweave._models.model import Model, fit_model
from lossweave._registry import defaults
from lossweave.testing._companions import as_handed
from lossweave.testing._tools import require


class TrainingChecks:
    """A plugin's `train`, on the first line of a portfolio.

    Attributes:
        trained: The marginal, trained on that line.
    """

    def __init__(self, marginal: LineModel, portfolio: Portfolio) -> None:
        self.marginal = marginal
        self.portfolio = portfolio.select(portfolio.lines[0])
        self.insurer = portfolio.triangles
        self.triangle = portfolio.triangles[0]
        untouched = cloudpickle.dumps(marginal)
        self.trained = self._train(self.triangle)
        self._changed = cloudpickle.dumps(marginal) != untouched

    def applicable(self) -> list[Callable[[], None]]:
        """The checks that its capabilities call for."""
        chosen = [
            self.training_leaves_the_original,
            self.training_repeats,
        ]
        if self.marginal.capabilities.whole_forecast:
            return chosen
        chosen.append(self.training_carries_to_another_triangle)
        refits = self.marginal.capabilities.takes(defaults.METHOD)
        return [*chosen, self.the_bootstrap_runs] if refits else chosen

    def _train(self, triangle: Triangle) -> LineModel:
        return train(self.marginal, triangle, np.random.default_rng(0), self.insurer)

    def _draws(self, trained: LineModel) -> Array:
        """Future payments of the original triangle, at the starting values and fixed uniforms."""
        line = make_line(self.marginal, self.triangle, trained)
        starts = {parameter.name: parameter.start[None] for parameter in line.parameters}
        future = as_handed(line, starts, self.triangle.future())
        if isinstance(trained, Forecaster):
            return checked_paths(trained, future, 2, np.random.default_rng(0))
        return line.marginal.payments(starts, future, np.full((1, len(future)), 0.7))

    def training_leaves_the_original(self) -> None:
        require(
            not self._changed,
            "`train` changed the untrained marginal, which every line and refit shares.",
            "Return a copy from attrs.evolve, and clone any estimator that an option holds.",
        )

    def training_repeats(self) -> None:
        draws = self._draws(self.trained)
        require(
            np.allclose(self._draws(self._train(self.triangle)), draws, rtol=1e-9, atol=0),
            "One seed trained two different models.",
            "Take all randomness from `rng`, as in random_state=int(rng.integers(2**31)).",
        )
        copy = cloudpickle.loads(cloudpickle.dumps(self.trained))
        require(
            np.allclose(self._draws(copy), draws, rtol=1e-9, atol=0),
            "The trained marginal changes when it is pickled.",
            "Keep what was learned in its fields.",
        )

    def training_carries_to_another_triangle(self) -> None:
        before = self._draws(self.trained)
        cells = make_line(self.marginal, self.triangle, self.trained).cells
        noise = np.random.default_rng(0).lognormal(0, 0.1, len(cells))
        retrained = self._train(with_payments(cells, noise * cells.payments))
        draws = self._draws(retrained)
        require(
            draws.shape == before.shape and np.isfinite(draws).all(),
            "Trained on a simulated triangle, it cannot project the original.",
            "Keep what was learned, and read the rest from the cells that each method is given.",
        )
        require(
            np.array_equal(self._draws(self.trained), before),
            "Training it again changed the earlier trained copy.",
            "Keep what was learned in the copy, not in the class or the module.",
        )
        require(
            len(make_line(self.marginal, self.triangle, retrained).parameters)
            or not np.array_equal(draws, before),
            "It learns the same from other payments, so a bootstrap would have no parameter risk.",
            "Learn from the triangle that `train` is given.",
        )

    def the_bootstrap_runs(self) -> None:
        fit = fit_model(
            Model(self.marginal),
            self.portfolio,
            estimator_named(defaults.METHOD, insurer=self.insurer),
        )
        ratio = np.median(fit.simulate(10).total) / fit.reserves.sum()
        wrong = f"The median draw of its bootstrap is {ratio:.3g} times its reserve."
        require(0.5 < ratio < 2, wrong, "Trained on its own draws, it should give itself back.")
