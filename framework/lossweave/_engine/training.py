"""Plugins that fit themselves: training them, and training them again on simulated data."""

from collections.abc import Iterable
from contextlib import suppress
from typing import TypeVar

import attrs
import numpy as np

from lossweave._base.arrays import Array
from lossweave._base.errors import LossweaveError
from lossweave._data.line_assumptions import LineAssumptions
from lossweave._data.triangle import Triangle, with_series
from lossweave._engine.drawing import with_payments
from lossweave._engine.likelihood.likelihood import Likelihood
from lossweave._engine.whole_forecasts import make_line
from lossweave._interfaces.line_model import LineModel
from lossweave._interfaces.marginal import Marginal

Model = TypeVar("Model", bound=LineModel)


def _other_lines(triangle: Triangle, insurer: Iterable[Triangle]) -> tuple[Triangle, ...]:
    """An insurer's lines but this one, as they were known at its valuation date."""
    others = []
    for other in sorted(insurer, key=lambda line: line.name):
        # A line that had not yet begun is left out.
        with suppress(LossweaveError):
            if other.name != triangle.name:
                known = other.as_of(triangle.valuation)
                others.append(attrs.evolve(known, assumptions=LineAssumptions()))
    return tuple(others)


def train(
    model: Model, triangle: Triangle, rng: np.random.Generator, insurer: Iterable[Triangle] = ()
) -> Model:
    """What the plugin's `train` returns, checked. It sees the insurer's lines only if it asks."""
    more = [_other_lines(triangle, insurer)] if model.capabilities.other_lines else []
    trained = model.train(triangle, rng, *more)
    if not isinstance(trained, LineModel) or trained.kind != model.kind:
        raise LossweaveError(
            f"{model}: train must return a trained copy, not {type(trained).__name__}."
        )
    worth = trained.effective_parameters if isinstance(trained, Marginal) else None
    if worth is not None and not 0 <= worth < np.inf:
        raise LossweaveError(f"{model} cannot have {worth!r} effective parameters.")
    return trained


def retrained(
    likelihood: Likelihood, row: Array, rng: np.random.Generator, others: Iterable[Triangle]
) -> Likelihood:
    """The same triangles, with each marginal that fits itself trained on one row of other data.

    `others` are the insurer's lines outside the likelihood, which are not simulated.
    """
    simulated = {}
    for line, _, span in likelihood.each_line():
        figures = row[None, likelihood.companion_spans.get(line.name, slice(0))]
        series = {name: g[0] for name, g in line.companion_grids(figures).items()}
        if line.marginal.capabilities.companions_first:
            # Its payments were drawn given the observed series, so it must learn from those.
            series = {name: line.cells.companion(name)[0] for name in series}
        # A whole forecast's past is not drawn from a model, so it stays as it was.
        paid = with_payments(line.cells, row[span]) if line.needs_parameter_risk else line.triangle
        simulated[line.name] = with_series(paid, series)
    insurer = [*simulated.values(), *others]
    lines = {line.name: line for line in likelihood.lines}
    for name in likelihood.spans:
        line = lines[name]
        if line.retrains:
            trained = train(line.given, simulated[name], rng, insurer)
            lines[name] = make_line(line.given, line.triangle, trained)
    return Likelihood(list(lines.values()), None, likelihood.shared)
