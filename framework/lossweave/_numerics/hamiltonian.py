"""Hamiltonian Monte Carlo with all chains in step (Neal 2011, MCMC using Hamiltonian dynamics).

Once the metric has made the target nearly a standard normal, a quarter turn gives an independent
draw, so paths last about pi / 2 and need no U-turn search. Their length, and each chain's step,
are jittered so that no direction resonates.
"""

from __future__ import annotations

import numpy as np

from lossweave._arrays import Array, Mask
from lossweave._numerics.optimiser import Objective

_DIVERGENCE = 1000.0
_MOST_STEPS = 64
_WINDOWS = (30, 50, 100, 200)


class Hamiltonian:
    """Chains on one target. `acceptance` is what the step size is tuned to reach."""

    def __init__(
        self, target: Objective, centre: Array, whiten: Array, chains: int, rng: np.random.Generator
    ) -> None:
        self.target, self.whiten, self.rng = target, whiten, rng
        self.step, self.acceptance = 1 / (1 + len(centre)) ** 0.25, 0.8
        self._problems = np.zeros(chains, dtype=int)
        offsets = rng.standard_normal((chains, len(centre))) @ whiten.T
        with np.errstate(all="ignore"):
            top = target(centre[None], self._problems[:1])[0]
            # A chain that starts far out on a steep wall would never move, so it is drawn in.
            for _ in range(40):
                self.x = centre + offsets
                self.value, self.gradient = target(self.x, self._problems)
                sound = (self.value > top - len(centre) - 5) & np.isfinite(self.gradient).all(
                    axis=1
                )
                if sound.all():
                    break
                offsets[~sound] /= 2

    @np.errstate(all="ignore")
    def _advance(self) -> tuple[Array, Mask]:
        """One transition. Returns each chain's acceptance probability, and which diverged."""
        rng, whiten = self.rng, self.whiten
        count = int(np.clip(round(rng.uniform(0.6, 1.6) * np.pi / 2 / self.step), 1, _MOST_STEPS))
        step = self.step * rng.uniform(0.7, 1.2, (len(self.x), 1))
        momentum = rng.standard_normal(self.x.shape)
        energy = (momentum**2).sum(axis=1) / 2 - self.value
        x, gradient = self.x, self.gradient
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
        self.x[moved], self.value[moved] = x[moved], value[moved]
        self.gradient[moved] = gradient[moved]
        return chance, divergent

    def tune_step(self, iterations: int) -> Array:
        """Move the step towards the wanted acceptance. Returns the points visited."""
        visited, steps = [], []
        for at in range(iterations):
            chance = self._advance()[0]
            miss = (chance.mean() - self.acceptance) / (1 - self.acceptance)
            self.step = min(self.step * np.exp(0.5 * max(miss, -2) / np.sqrt(at + 1)), 1.2)
            visited.append(self.x.copy())
            steps.append(self.step)
        self.step = float(np.exp(np.mean(np.log(steps[iterations // 2 :]))))
        return np.concatenate(visited)

    def warm_up(self) -> None:
        """Refit the dense metric to pooled draws, in growing windows, until it settles."""
        self.tune_step(15)
        for at, window in enumerate(_WINDOWS):
            points = np.linalg.solve(self.whiten, self.tune_step(window).T)
            size, count = points.shape
            observed = np.atleast_2d(np.cov(points)) + 1e-8 * np.eye(size)
            # With few draws a parameter, sample correlations are mostly noise.
            trust = count / (count + 4 * size)
            blended = trust * observed + (1 - trust) * np.diag(np.diag(observed))
            self.whiten = self.whiten @ np.linalg.cholesky(blended)
            if at and np.abs(np.log(np.diag(observed))).max() < 0.5:
                break
        self.tune_step(20)

    def draw(self, iterations: int) -> tuple[Array, Mask]:
        """Points (chains, iterations, size), and which transitions diverged."""
        points = np.empty((len(self.x), iterations, self.x.shape[1]))
        divergent = np.empty(points.shape[:2], dtype=bool)
        for at in range(iterations):
            divergent[:, at] = self._advance()[1]
            points[:, at] = self.x
        return points, divergent
