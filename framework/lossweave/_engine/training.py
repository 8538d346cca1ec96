"""Marginals that fit themselves: training them, and training them again on simulated data."""

import attrs
import numpy as np

from lossweave._base.arrays import Array
from lossweave._base.errors import LossweaveError
from lossweave._data.triangle import Triangle
from lossweave._engine.drawing import with_payments
from lossweave._engine.likelihood.likelihood import Likelihood
from lossweave._engine.likelihood.line import Line
from lossweave._interfaces.line_model import trains
from lossweave._interfaces.marginal import Marginal


def train(marginal: Marginal, triangle: Triangle, rng: np.random.Generator) -> Marginal:
    """What the marginal's `train` returns, checked."""
    trained = marginal.train(triangle, rng)
    if not isinstance(trained, Marginal):
        raise LossweaveError(
            f"{marginal}: train must return a trained copy, not {type(trained).__name__}."
        )
    worth = trained.effective_parameters
    if worth is not None and not 0 <= worth < np.inf:
        raise LossweaveError(f"{marginal} cannot have {worth!r} effective parameters.")
    return trained


def retrained(likelihood: Likelihood, row: Array, rng: np.random.Generator) -> Likelihood:
    """The same triangles, with each marginal that fits itself trained on one row of other data."""
    lines = {line.name: line for line in likelihood.lines}
    for name, span in likelihood.spans.items():
        line = lines[name]
        if trains(line.given) and not line.given.predictive:
            simulated = with_payments(line.cells, row[span])
            if name in likelihood.incurred_spans:
                incurred = line.incurred_grid(row[None, likelihood.incurred_spans[name]])[0]
                simulated = attrs.evolve(simulated, incurred=incurred)
            lines[name] = Line(line.given, line.triangle, train(line.given, simulated, rng))
    return Likelihood(list(lines.values()), None, likelihood.shared)
