"""Random effects as penalised terms, with variances from the Laplace marginal likelihood."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lossweave._base.arrays import Array, Index, Mask, take_rows
from lossweave._base.numerics.optimiser import curvature, newton, whitener
from lossweave._engine.likelihood.likelihood import Likelihood, StructureLikelihood
from lossweave._engine.likelihood.parameters import ParameterTable
from lossweave._engine.likelihood.space import Point
from lossweave._engine.likelihood.surface import Surface

# How far a log spread or dispersion may move from its start. At the lower end an effect is gone.
_REACH = (-7.0, 5.0)
# Those of the logarithms of an SD of effects, and of a dispersion.
_ROUGH_ERRORS = (0.35, 0.1)
_STEP = 0.01


class _Mode(NamedTuple):
    """The coefficients' mode at some variances. `loss` is minus the Laplace log-likelihood."""

    loss: float
    values: Array
    converged: bool
    whiten: Array


class EffectPenalty:
    """The effects' normal log-density, centred on zero or on (problems, parameters) `centres`."""

    def __init__(self, parameters: ParameterTable, centres: Array | None = None) -> None:
        self.effects = parameters.effects
        self.centres = centres

    def __call__(self, point: Point, problems: Index) -> Array:
        total = np.zeros(len(point.values))
        for spread, columns in self.effects.items():
            effects = point.values[:, columns]
            sd = point.values[:, spread]
            if self.centres is not None:
                effects = effects - take_rows(self.centres, problems)[:, columns]
            squares = (effects**2).sum(axis=1) / sd**2
            total -= squares / 2 + len(columns) * np.log(sd)
            point.by_values[:, columns] -= effects / sd[:, None] ** 2
            point.by_values[:, spread] += (squares - len(columns)) / sd
        return total


class Penalty(EffectPenalty):
    """What maximum likelihood adds: that density, and the priors that are declared `penalised`."""

    def __init__(self, parameters: ParameterTable, centres: Array | None = None) -> None:
        super().__init__(parameters, centres)
        self.priors = parameters.penalties

    def __call__(self, point: Point, problems: Index) -> Array:
        total = super().__call__(point, problems)
        for prior, columns in self.priors:
            terms, slopes = prior.evaluate(point.values[:, columns])
            total += terms.sum(axis=1)
            point.by_values[:, columns] += slopes
        return total


def penalised(
    likelihood: Likelihood | StructureLikelihood,
    values: Array,
    held: Mask,
    data: Array,
    centres: Array | None = None,
) -> Surface:
    """The log-likelihood with its `Penalty`, and with the random effects' SDs held."""
    parameters = likelihood.parameters
    penalty = Penalty(parameters, centres) if parameters.effects or parameters.penalties else None
    return Surface(likelihood, values, held | parameters.spreads, data, penalty)


def variance_columns(parameters: ParameterTable) -> Mask:
    """The SDs of random effects, and the dispersions of the lines that have any."""
    variances = parameters.spreads.copy()
    dispersions = parameters.by_column(lambda parameter: parameter.dispersion) != 0
    for block in parameters.lines.values():
        if parameters.spreads[block.columns].any():
            variances[block.used] |= dispersions[block.used]
    return variances


def _laplace_loss(height: float, matrix: Array) -> float:
    """Minus the log of the integral of a normal peak with this log height and curvature."""
    sign, volume = np.linalg.slogdet(matrix)
    return float(volume / 2 - height) if sign > 0 and np.isfinite(volume - height) else np.inf


def estimate_variances(
    parameters: ParameterTable, surface: Callable[[Array, Mask], Surface], values: Array, held: Mask
) -> tuple[Array, bool]:
    """Maximise the likelihood with every coefficient integrated out, which is REML if normal.

    `surface(values, held)` is the penalised objective. Returns the values, with the coefficients
    at their mode given the variances, and whether that mode was found.
    """
    from scipy.optimize import minimize

    outer = variance_columns(parameters) & ~held
    variances = surface(values, ~outer)

    def given(xs: Array, begin: Array) -> Surface:
        """The coefficients' surface at each row of variances."""
        return surface(np.where(outer, variances.values(xs), begin), held | outer)

    def mode(x: Array, begin: Array) -> _Mode:
        inner = given(x[None], begin)
        peak, height, matrix, converged = newton(inner, inner.start)
        loss = _laplace_loss(height, matrix) if converged else np.inf
        return _Mode(loss, inner.values(peak[None])[0], converged, whitener(matrix))

    x = variances.start
    best = mode(x, values)
    first_loss = best.loss

    def loss_and_gradient(x: Array) -> tuple[float, Array]:
        nonlocal best
        centre = mode(x, best.values)
        best = min(best, centre, key=lambda mode: mode.loss)
        if not centre.loss < first_loss + 100:
            return first_loss + 100, np.zeros(len(x))
        steps = _STEP * np.vstack([np.eye(len(x)), -np.eye(len(x))])
        inner = given(x + steps, centre.values)
        rows = np.arange(len(steps))
        # One Newton step misses each neighbour's mode by as much on both sides, which cancels.
        peaks = np.tile(inner.start, (len(rows), 1))
        peaks += inner(peaks, rows)[1] @ centre.whiten @ centre.whiten.T
        heights = inner(peaks, rows)[0]
        losses = [
            _laplace_loss(heights[row], curvature(inner, peaks[row], row)) for row in rows.tolist()
        ]
        up, down = np.minimum(losses, first_loss + 100).reshape(2, -1)
        return centre.loss, (up - down) / (2 * _STEP)

    if outer.any() and np.isfinite(first_loss):
        # Priors keep the SDs near their starts, so the search then runs in rough standard errors.
        # Without them an SD may end at zero, which long steps reach sooner.
        of_spread, of_dispersion = _ROUGH_ERRORS if parameters.penalties else (1.0, 1.0)
        errors = np.where(parameters.spreads[outer], of_spread, of_dispersion)

        def scaled(z: Array) -> tuple[float, Array]:
            loss, gradient = loss_and_gradient(variances.start + z * errors)
            return loss, gradient * errors

        bounds = [(_REACH[0] / error, _REACH[1] / error) for error in errors.tolist()]
        options: Any = {"ftol": 1e-7, "gtol": 2e-3}
        found = minimize(scaled, 0 * x, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        x = variances.start + found.x * errors
    last = mode(x, best.values)
    return last.values, last.converged


def effective_counts(likelihood: Likelihood, values: Array, held: Mask) -> Array:
    """How much each column counts as a parameter: an effect, by how little it is shrunk."""
    surface = penalised(likelihood, values, held, likelihood.observed)
    counts, variances = np.zeros((2, len(values)))
    counts[surface.moving] = 1
    variances[surface.moving] = np.diag(np.linalg.pinv(curvature(surface, surface.start), 1e-15))
    for spread, columns in likelihood.parameters.effects.items():
        counts[columns] -= variances[columns] / values[spread] ** 2
    return np.clip(counts, 0, 1)
