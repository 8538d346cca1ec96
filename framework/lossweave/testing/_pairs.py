"""The checks on a pair of uniforms, which copulas and structures share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from lossweave._base.arrays import Array, Index, Params, read_only, take_params
from lossweave._base.numerics.differences import jacobian
from lossweave._base.numerics.pair_integrals import probabilities_below
from lossweave._interfaces.copula import Derivatives
from lossweave.testing import _tools as tools
from lossweave.testing._tools import ROWS, Values, require, require_close

_SCORES = np.linspace(-5.95, 5.95, 120)
LEVELS = special.ndtr(_SCORES)
WEIGHTS = np.exp(-(_SCORES**2) / 2) * 0.1 / np.sqrt(2 * np.pi)
_CUTS = np.array([-1.5, -0.5, 0.0, 0.5, 1.5])
DRAWS = 6000
WHOLE_DRAWS = 100
# Far from the start, each draw costs an integral of the density.
FEW_DRAWS = 240
_STRONG_TAU = 0.75
_STEPS = 1.5 ** np.arange(1, 9)


def related(rows: int, width: int) -> Array:
    """Uniforms with a common factor, for plugins that choose their form from data."""
    rng = np.random.default_rng(0)
    return special.ndtr(0.7 * rng.normal(size=(rows, 1)) + 0.714 * rng.normal(size=(rows, width)))


class PairChecks(ABC):
    values: Values

    @abstractmethod
    def pair_logpdf(self, pairs: Array, params: Params | None = None) -> Array:
        """The log-density of (groups, 2) uniforms, by default at the first row of values."""

    @abstractmethod
    def pair_sample(self, rng: np.random.Generator, first: Array | None = None) -> Array:
        """Draws (groups, 2), given the first of each if that is passed."""

    @abstractmethod
    def pair_transform(self, pairs: Array, known: int) -> Array:
        """`inverse_rosenblatt` of (groups, 2) uniforms, of which 0 or 1 columns are known."""

    @cached_property
    def masses(self) -> Array:
        """The density's mass around each point of a grid."""
        grid = np.stack(np.meshgrid(LEVELS, LEVELS, indexing="ij"), axis=-1)
        density = np.exp(self.pair_logpdf(grid.reshape(-1, 2))).reshape(grid.shape[:2])
        return np.asarray(density * np.outer(WEIGHTS, WEIGHTS))

    @cached_property
    def extremes(self) -> list[Self]:
        """These checks at values far to each side of the start, if dependence is stronger there.

        Each moves out until Kendall's tau of the draws is strong or has stopped changing.
        """
        from scipy.stats import kendalltau

        parameters = list(self.values.block.parameters.values())
        first = related(FEW_DRAWS, 1)[:, 0]
        extremes = []
        for sign in (1, -1) if parameters else ():
            moved = copy(self)
            taus = []
            for step in _STEPS:
                moved.values = Values(parameters, sign * step)
                drawn = moved.pair_sample(np.random.default_rng(1), first)
                taus.append(abs(kendalltau(*drawn.T).statistic))
                if taus[-1] > _STRONG_TAU or (len(taus) > 1 and abs(taus[-1] - taus[-2]) < 0.01):
                    break
            if sign > 0 or taus[-1] > max(taus[0], 0.2):
                extremes.append(moved)
        return extremes

    def density_integrates_to_one(self) -> None:
        mend = "Check its constant; for an Archimedean family, that `inverse` undoes `generator`."
        total = self.masses.sum()
        require(abs(total - 1) < 2e-3, f"The density integrates to {total:.4g}.", mend)
        for axis in (0, 1):
            margin = (self.masses.sum(axis=axis) / WEIGHTS)[35:-35]
            require_close(margin, 1, 2e-3, "A margin is not uniform", mend)

    def samples_agree_with_the_density(self) -> None:
        rng = np.random.default_rng(0)
        mend = "Sampling must use the same parameters, and what is known."
        for name, first in (("Draws", None), ("Draws given the first", rng.random(DRAWS))):
            self._require_density(name, self.pair_sample(rng, first), mend)
            for far in self.extremes:
                drawn = far.pair_sample(rng, None if first is None else first[:FEW_DRAWS])
                far.require_conditional_density(name, drawn[:FEW_DRAWS])

    def supplied_uniforms_agree_with_the_density(self) -> None:
        levels = read_only(np.random.default_rng(0).random((DRAWS, 2)))
        for known, given in enumerate(("", " given the first")):
            name = f"Draws by `inverse_rosenblatt`{given}"
            self._require_density(name, self.pair_transform(levels, known), tools.OPTIONAL)
            for far in self.extremes:
                far.require_conditional_density(name, far.pair_transform(levels[:FEW_DRAWS], known))

    def _require_density(self, name: str, pairs: Array, mend: str) -> None:
        bins = np.eye(len(_CUTS) + 1)[np.searchsorted(_CUTS, _SCORES)]
        expected = DRAWS * bins.T @ self.masses @ bins
        places = np.searchsorted(special.ndtr(_CUTS), pairs)
        counts = np.bincount(places @ [len(expected), 1], minlength=expected.size)
        statistic = ((counts - expected.ravel()) ** 2 / (expected.ravel() + 1)).sum()
        wrong = f"{name} do not follow the density (chi-square {statistic:.0f} on 35 degrees)."
        require(statistic < 85, wrong, mend)

    def require_conditional_density(self, name: str, pairs: Array) -> None:
        """Fail unless the first uniforms, and the seconds' levels given them, are independent.

        The levels are integrals of the density, which suit a ridge that is too narrow for a grid.
        """

        def log_density(values: Array, rows: Index) -> Array:
            points = np.stack(np.broadcast_arrays(pairs[rows, :1], values), axis=-1)
            logs = self.pair_logpdf(points.reshape(-1, 2)).reshape(points.shape[:2])
            # A textbook formula may overflow in the corners, where there is no mass.
            return np.where(np.isfinite(logs), logs, -np.inf)

        levels = probabilities_below(log_density, pairs[:, 1])
        counts = np.histogram2d(pairs[:, 0], levels, (2, 6), [(0, 1), (0, 1)])[0]
        expected = len(pairs) / counts.size
        statistic = ((counts - expected) ** 2 / expected).sum()
        values = zip(self.values.block.names, self.values.rows[0], strict=True)
        where = ", ".join(f"{parameter} = {value:.3g}" for parameter, value in values)
        wrong = f"{name} do not follow the density at {where} (chi-square {statistic:.0f})."
        mend = "They must at every value, and a `restated` method must keep its results."
        require(statistic < 45, wrong, mend)

    def _require_transform(
        self, transform: Callable[[Params, Array], Array], levels: Array
    ) -> None:
        """Fail unless each row of (ROWS, width) levels is transformed as it would be alone."""
        params = self.values.params
        whole = transform(params, read_only(levels))
        wrong = f"`inverse_rosenblatt` gave shape {whole.shape}, not {levels.shape}."
        require(whole.shape == levels.shape, wrong, tools.OPTIONAL)
        for row in range(ROWS):
            single = np.s_[row : row + 1]
            alone = transform(take_params(params, single), levels[single])
            wrong = "`inverse_rosenblatt` of a batch is not that of its rows"
            mend = "It must draw no random numbers, and keep each parameter's batch axis."
            require_close(whole[single], alone, 1e-6, wrong, mend)

    def seeds_repeat(self) -> None:
        tools.require_seeded(lambda seed: self.pair_sample(np.random.default_rng(seed)))

    def _require_derivatives(
        self, exact: Derivatives | None, logpdf: Callable[[Params, Array], Array], u: Array
    ) -> None:
        if exact is None:
            return
        params = self.values.first
        mend = "Mend the derivative, or leave `differentiate` out."
        wrong = "`differentiate` has another logpdf"
        require_close(exact.logpdf, logpdf(params, u), 1e-8, wrong, mend)
        flat = u.reshape(1, -1)
        slopes = jacobian(
            lambda x: logpdf(params, x.reshape(-1, *u.shape[1:])).sum(axis=1), flat, step=1e-6
        )
        wrong = "Its gradient by the uniforms disagrees with finite differences"
        require_close(exact.by_uniforms.ravel(), slopes.ravel(), 1e-3, wrong, mend)
        self.values.require_gradient(exact.by_params, lambda moved: logpdf(moved, u).sum(axis=1))

    def _require_guess(
        self, guess: Params, logpdf: Callable[[Params, Array], Array], samples: Array
    ) -> None:
        truth = self.values.first
        require(guess.keys() <= truth.keys(), "`guess` names an unknown parameter.", tools.OPTIONAL)
        if guess:
            gain = logpdf({**truth, **guess}, samples) - logpdf(truth, samples)
            require(
                gain.sum(axis=1).mean() > -1, "`guess` fits worse than the truth.", tools.OPTIONAL
            )

    def independence_is_where_declared(self) -> None:
        parameters = list(self.values.block.parameters.values())
        nulls = [p.independence for p in parameters for _ in range(p.size)]
        if not nulls or None in nulls:
            return
        logs = self.pair_logpdf(related(20, 2), Values(parameters, 0, np.array(nulls)).first)
        wrong = "The declared `independence` is not independent"
        require_close(logs, 0, 1e-5, wrong, "Correct it, or leave it out.")
