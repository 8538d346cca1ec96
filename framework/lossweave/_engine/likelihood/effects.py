"""Random effects as penalised terms, with variances from the Laplace marginal likelihood."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lossweave._base.arrays import Array, Index, Mask, take_rows
from lossweave._base.numerics.optimiser import climb, curvature, maximise, whitener
from lossweave._engine.likelihood.likelihood import Likelihood, StructureLikelihood
from lossweave._engine.likelihood.parameters import ParameterTable
from lossweave._engine.likelihood.space import Point
from lossweave._engine.likelihood.surface import Surface

# How far a log spread or dispersion may move from its start. At the lower end an effect is gone.
_REACH = (-7.0, 5.0)
# The squared distance from a mode, in standard errors, that is near enough to take differences.
_AIM = 1e-12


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


def penalised(
    likelihood: Likelihood | StructureLikelihood,
    values: Array,
    held: Mask,
    data: Array,
    centres: Array | None = None,
) -> Surface:
    """The log-likelihood less the random effects' penalty, with their SDs held."""
    parameters = likelihood.parameters
    penalty = EffectPenalty(parameters, centres) if parameters.effects else None
    return Surface(likelihood, values, held | parameters.spreads, data, penalty)


def variance_columns(parameters: ParameterTable) -> Mask:
    """The SDs of random effects, and the dispersions of the lines that have any."""
    variances = parameters.spreads.copy()
    dispersions = parameters.by_column(lambda parameter: parameter.dispersion) != 0
    for block in parameters.lines.values():
        if parameters.spreads[block.columns].any():
            variances[block.used] |= dispersions[block.used]
    return variances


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
    current = values.copy()

    def modes(xs: Array, near: _Mode | None = None) -> list[_Mode]:
        """The coefficients' mode at each row of variances. A mode `near` shortens the searches."""
        begin = current if near is None else near.values
        inner = surface(np.where(outer, variances.values(xs), begin), held | outer)
        problems = np.arange(len(xs))
        peaks = np.tile(inner.start, (len(xs), 1))
        converged = np.zeros(len(xs), dtype=bool)
        if near is not None and near.converged:
            peaks, _, converged = climb(inner, peaks, near.whiten, problems, _AIM, 30)
        for row in np.flatnonzero(~converged).tolist():
            peaks[row], converged[row] = maximise(inner, inner.start, row)
        heights = inner(peaks, problems)[0]
        found = []
        for row, at_peak in enumerate(inner.values(peaks)):
            matrix = curvature(inner, peaks[row], row)
            sign, volume = np.linalg.slogdet(matrix)
            sound = converged[row] and sign > 0 and np.isfinite(volume - heights[row])
            loss = float(volume / 2 - heights[row]) if sound else np.inf
            found.append(_Mode(loss, at_peak, bool(converged[row]), whitener(matrix)))
        return found

    x = variances.start
    best = modes(x[None])[0]
    first_loss, current = best.loss, best.values

    def loss_and_gradient(x: Array) -> tuple[float, Array]:
        nonlocal best
        (centre,) = modes(x[None], best)
        best = min(best, centre, key=lambda mode: mode.loss)
        steps = np.vstack([0.01 * np.eye(len(x)), -0.01 * np.eye(len(x))])
        around = [centre, *modes(x + steps, centre)]
        losses = np.minimum([each.loss for each in around], first_loss + 100)
        return losses[0], np.subtract(*losses[1:].reshape(2, -1)) / 0.02

    if outer.any() and np.isfinite(first_loss):
        bounds = [(start + _REACH[0], start + _REACH[1]) for start in x]
        x = minimize(
            loss_and_gradient,
            x,
            jac=True,
            method="L-BFGS-B",
            bounds=bounds,
            options={"ftol": 1e-7, "gtol": 2e-3},
        ).x
    (last,) = modes(x[None])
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
