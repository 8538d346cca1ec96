"""Checks of a forecaster."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from lossweave._base.arrays import Array
from lossweave._data.layout import lay_out
from lossweave._data.portfolio import Portfolio
from lossweave._data.triangle import Cells, measures
from lossweave._development.chain_ladder import chain_ladder_payments
from lossweave._engine.forecaster_marginal import checked_paths
from lossweave._engine.specification import check_needs
from lossweave._engine.training import train
from lossweave._interfaces.forecaster import Forecaster
from lossweave._interfaces.line_model import trains
from lossweave.testing._needs import TAIL
from lossweave.testing._tools import OPTIONAL, require, require_seeded
from lossweave.testing._training import TrainingChecks

_DRAWS = 2000


class ForecasterChecks:
    """A forecaster on the first line of a portfolio, trained there if it fits itself."""

    def __init__(self, forecaster: Forecaster, portfolio: Portfolio) -> None:
        self.given = forecaster
        self.portfolio = portfolio
        self.triangle = portfolio.triangles[0]
        check_needs(forecaster, self.triangle)
        self.training = TrainingChecks(forecaster, portfolio) if trains(forecaster) else None
        trained = self.training.trained if self.training else forecaster
        assert isinstance(trained, Forecaster)
        self.forecaster = trained
        self.future = self.triangle.future()

    def applicable(self) -> list[Callable[[], None]]:
        """The checks that its capabilities call for."""
        chosen = [
            self.any_number_of_paths_is_drawn,
            self.seeds_repeat,
            self.paths_are_incremental_payments,
            self.paths_are_in_random_order,
            self.expected_is_the_mean_of_paths,
            self.needs_are_declared,
        ]
        chosen += self.training.applicable() if self.training else []
        return [*chosen, self.tail_is_finite] if self.given.capabilities.extrapolates else chosen

    def _paths(self, n: int, seed: int = 0, cells: Cells | None = None) -> Array:
        return checked_paths(self.forecaster, cells or self.future, n, np.random.default_rng(seed))

    def any_number_of_paths_is_drawn(self) -> None:
        for n in (2, len(self.future), 200):
            self._paths(n)

    def seeds_repeat(self) -> None:
        require_seeded(lambda seed: self._paths(20, seed))

    def paths_are_incremental_payments(self) -> None:
        line = self.portfolio.select(self.triangle.name)
        ladder = chain_ladder_payments(line, lay_out({self.triangle.name: self.future})[0]).sum()
        ratio = np.median(self._paths(200).sum(axis=1)) / ladder
        require(
            not ladder > 0 or 0.2 < ratio < 5,
            f"Its median reserve is {ratio:.3g} times the chain ladder's.",
            "Give each cell's incremental payment, in the data's currency.",
        )

    def paths_are_in_random_order(self) -> None:
        steps = np.diff(self._paths(200).sum(axis=1))
        require(
            steps.min() < 0 < steps.max(),
            "Its paths are sorted, or are all the same.",
            "Each row must be an independent draw of the whole future.",
        )

    def expected_is_the_mean_of_paths(self) -> None:
        means = self.forecaster.expected(self.future)
        if means is None:
            return
        wrong = f"`expected` gave shape {np.shape(means)}, not {(len(self.future),)}."
        require(np.shape(means) == (len(self.future),), wrong, OPTIONAL)
        paths = self._paths(_DRAWS)
        allowed = 6 * paths.std(axis=0) / np.sqrt(_DRAWS) + 1e-9 * np.abs(means)
        is_near = np.abs(paths.mean(axis=0) - means) <= allowed
        wrong = f"{self.future.name(int(is_near.argmin()))}: `expected` is not the paths' mean."
        require(is_near.all(), wrong, OPTIONAL)

    def needs_are_declared(self) -> None:
        for need in sorted({"exposure", *measures(self.triangle)} - set(self.given.needs)):
            nothing: dict[str, Any] = {need: None}
            without = attrs.evolve(self.triangle, **nothing)
            rng = np.random.default_rng(0)
            try:
                train(self.given, without, rng).paths(without.future(), 2, rng)
            except (TypeError, AttributeError):
                wrong = f"It crashes on a line without `{need}`."
                require(False, wrong, f"Name {need!r} in `needs`, or allow for None.")

    def tail_is_finite(self) -> None:
        self._paths(20, cells=self.triangle.future(self.triangle.last_lag + TAIL))
