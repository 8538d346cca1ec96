"""Hamiltonian Monte Carlo with all chains in step.

Once the metric has made the target nearly a standard normal, a quarter turn gives an independent
draw, so paths last about pi / 2 and need no U-turn search. Their length, and each chain's step,
are jittered so that no direction resonates.
"""

import numpy as np

from lossweave._base.arrays import Array, Mask
from lossweave._base.numerics.optimiser import Objective
from lossweave._base.numerics.skew_correction import SkewCorrection

_DIVERGENCE = 1000.0
_MOST_STEPS = 64
_WINDOWS = (10, 15, 25, 50, 100, 200)
_SKEW_STAGE = 1
_ENOUGH_FOR_SKEW = 400


class Hamiltonian:
    """Chains on one target. `acceptance` is what the step size is tuned to reach."""

    def __init__(
        self, target: Objective, centre: Array, whiten: Array, chains: int, rng: np.random.Generator
    ) -> None:
        self.target = target
        self.whiten = whiten
        self.rng = rng
        self.step = 1 / (1 + len(centre)) ** 0.25
        self.acceptance = 0.8
        self.path = np.pi / 2
        self._correction: SkewCorrection | None = None
        self._problems = np.zeros(chains, dtype=int)
        offsets = rng.standard_normal((chains, len(centre))) @ whiten.T
        with np.errstate(all="ignore"):
            top = target(centre[None], self._problems[:1])[0]
            # A chain that starts far out on a steep wall would never move, so it is drawn in.
            for _ in range(40):
                self.x: Array = centre + offsets
                self.value, self.gradient = target(self.x, self._problems)
                finite = np.isfinite(self.gradient).all(axis=1)
                sound = finite & (self.value > top - len(centre) - 5)
                if sound.all():
                    break
                offsets[~sound] /= 2

    @np.errstate(all="ignore")
    def _advance(self) -> tuple[Array, Mask]:
        """One transition. Returns each chain's acceptance probability, and which diverged."""
        rng = self.rng
        whiten = self.whiten
        count = int(np.clip(round(rng.uniform(0.5, 1.5) * self.path / self.step), 1, _MOST_STEPS))
        step = self.step * rng.uniform(0.7, 1.2, (len(self.x), 1))
        momentum = rng.standard_normal(self.x.shape)
        energy = (momentum**2).sum(axis=1) / 2 - self.value
        x = self.x
        gradient = self.gradient
        for leap in range(count):
            momentum += (step if leap else step / 2) * (gradient @ whiten)
            x = x + (step * momentum) @ whiten.T
            # A path that has blown up stays lost; plugins are spared its infinities.
            lost = ~np.isfinite(x).all(axis=1)
            value, gradient = self.target(np.where(lost[:, None], self.x, x), self._problems)
        momentum += step / 2 * (gradient @ whiten)
        error = (momentum**2).sum(axis=1) / 2 - value - energy
        divergent = ~(np.abs(error) < _DIVERGENCE)
        chance = np.where(divergent, 0.0, np.exp(-np.maximum(error, 0)))
        moved = rng.random(len(x)) < chance
        self.x[moved] = x[moved]
        self.value[moved] = value[moved]
        self.gradient[moved] = gradient[moved]
        return chance, divergent

    def tune_step(self, iterations: int) -> tuple[Array, Array]:
        """Move the step towards the wanted acceptance. Returns the points and gradients met."""
        visited = []
        steps = []
        for iteration in range(iterations):
            chance = self._advance()[0]
            miss = (chance.mean() - self.acceptance) / (1 - self.acceptance)
            self.step = min(self.step * np.exp(0.5 * max(miss, -2) / np.sqrt(iteration + 1)), 1.2)
            visited.append(np.stack([self.x, self.gradient]))
            steps.append(self.step)
        self.step = float(np.exp(np.mean(np.log(steps[iterations // 2 :]))))
        points, gradients = np.concatenate(visited, axis=1)
        return points, gradients

    def warm_up(self, most: int) -> None:
        """Refit the dense metric to pooled draws, in growing windows, until it settles.

        The new covariance is the geometric mean of the draws' and of the inverse of the gradients'.
        For a normal target that is exact even before the chains have spread out.
        """
        self.tune_step(10)
        for stage, window in enumerate(_WINDOWS):
            if sum(_WINDOWS[: stage + 1]) > most:
                break
            points, gradients = self.tune_step(window)
            spread = _covariance(np.linalg.solve(self.whiten, points.T))
            slopes = _covariance(self.whiten.T @ gradients.T)
            root = np.linalg.cholesky(slopes)
            sizes, axes = np.linalg.eigh(root.T @ spread @ root)
            change = np.linalg.solve(root.T, axes * np.maximum(sizes, 1e-12) ** 0.25)
            stretch = np.linalg.svd(change, compute_uv=False)
            self.whiten = self.whiten @ change
            self.step = min(self.step / min(stretch.min(), 1.0), max(self.step, 0.3))
            # A direction still wider than the metric makes it needs a longer path.
            self.path = np.pi / 2 * float(np.clip(sizes.max() ** 0.25, 1, 3))
            if stage == _SKEW_STAGE and self._correct_skew(points):
                continue
            if stage > 0 and np.abs(np.log(stretch)).max() < 0.35:
                break
        self.tune_step(15)

    def _correct_skew(self, points: Array) -> bool:
        """Go over to coordinates without skew, if these points show any."""
        correction = SkewCorrection(self.target, points)
        if len(points) < _ENOUGH_FOR_SKEW or not len(correction.columns):
            return False
        self.target = self._correction = correction
        self.x = correction.from_target(self.x)
        self.value, self.gradient = correction(self.x, self._problems)
        return True

    def draw(self, iterations: int) -> tuple[Array, Mask]:
        """Points (chains, iterations, size), and which transitions diverged."""
        points = np.empty((len(self.x), iterations, self.x.shape[1]))
        divergent = np.empty(points.shape[:2], dtype=bool)
        for iteration in range(iterations):
            divergent[:, iteration] = self._advance()[1]
            x = self._correction.to_target(self.x)[0] if self._correction else self.x
            points[:, iteration] = x
        return points, divergent


def _covariance(columns: Array) -> Array:
    """Shrunk towards its diagonal: with few draws a parameter, correlations are mostly noise."""
    size, count = columns.shape
    observed = np.atleast_2d(np.cov(columns)) + 1e-8 * np.eye(size)
    trust = count / (count + size / 4)
    return np.asarray(trust * observed + (1 - trust) * np.diag(np.diag(observed)))
