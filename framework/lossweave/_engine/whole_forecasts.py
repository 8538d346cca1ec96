"""All that is special about a whole forecast, whose draws already hold the error of estimation.

It comes from a `Forecaster`, or from a marginal that declares `whole_forecast`. Its line is never
refitted, and its future is drawn all at once. A structure may not change its distribution, so it
is joined to the other lines by pairing whole paths (Iman and Conover 1982). The structure draws a
normal score z for each of the line's cells, and the path with the k-th smallest total goes to the
draw with the k-th smallest sum of s z, where s is a cell's standard deviation over the paths.
"""

import numpy as np
from numpy.random import Generator

from lossweave._base.arrays import Array, Mask, Params, inside, take_rows
from lossweave._base.errors import LossweaveError
from lossweave._data.layout import LastLag
from lossweave._data.triangle import Cells, Triangle
from lossweave._engine.forecaster_marginal import ForecasterMarginal, checked_paths
from lossweave._engine.likelihood.likelihood import Likelihood
from lossweave._engine.likelihood.line import Line
from lossweave._engine.projection import ModelProjection
from lossweave._interfaces.forecaster import Forecaster
from lossweave._interfaces.line_model import LineModel
from lossweave._interfaces.marginal import Marginal
from lossweave._interfaces.plugin import brief

# Ranks among fewer paths would weaken the dependence. A smaller call keeps some of these.
_LEAST_PAIRED = 200
_CHUNK = 1000


def require_likelihood(model: LineModel) -> None:
    """Refuse a forecaster where a likelihood is needed."""
    if isinstance(model, Forecaster):
        raise LossweaveError(
            f"{brief(model)} is a forecaster, so it has no likelihood for a criterion to judge. "
            "Rank it with criterion='holdout', or with lw.backtest."
        )


class _ForecastLine(Line):
    """A marginal's whole forecast."""

    needs_parameter_risk = False

    def paths(self, params: Params, cells: Cells, n: int, rng: Generator) -> Array:
        """Draws of the line by itself, (n, cells)."""
        return self.marginal.payments(params, cells, inside(rng.random((n, len(cells)))))


class _ForecasterLine(_ForecastLine):
    """A forecaster's."""

    has_likelihood = False
    trained: Forecaster

    @property
    def trained_parameters(self) -> float:
        return np.nan

    def require_count(self) -> None:
        require_likelihood(self.given)

    def paths(self, params: Params, cells: Cells, n: int, rng: Generator) -> Array:
        return checked_paths(self.trained, cells, n, rng)


def make_line(given: LineModel, triangle: Triangle, trained: LineModel | None = None) -> Line:
    """A marginal or a forecaster on its triangle."""
    model = given if trained is None else trained
    if isinstance(model, Forecaster):
        return _ForecasterLine(given, triangle, model, ForecasterMarginal(model, triangle))
    assert isinstance(model, Marginal)
    kind = _ForecastLine if model.capabilities.whole_forecast else Line
    return kind(given, triangle, model, model)


class _ForecastProjection(ModelProjection):
    """The unpaid cells of a model in which some lines are whole forecasts."""

    def __init__(self, likelihood: Likelihood, horizon: int | None, last_lag: LastLag) -> None:
        by_name = sorted(likelihood.lines, key=lambda line: line.name)
        self._forecasts = [line for line in by_name if isinstance(line, _ForecastLine)]
        super().__init__(likelihood, horizon, last_lag)
        groups = likelihood.structure.groups(self._joint)
        past, future = np.split(groups, [self._informative.sum()])
        self._joined = np.bincount(groups)[future] > 1
        self._paired = []
        for line in self._forecasts:
            own = future[self._drawer.spans[line.name]]
            # Where a structure leaves a marginal's uniforms independent, they give its own paths.
            is_own = len(np.unique(own)) == len(own) and not np.isin(own, past).any()
            if len(own) and not (line.has_likelihood and is_own):
                self._paired.append(line)
        self._drawer.as_scores = [line.name for line in self._paired]
        if self._paired:
            self.least_draws = _CHUNK

    def _to_draw(self, line: Line, wanted: Cells) -> Cells:
        if line not in self._forecasts or not len(wanted):
            return wanted
        return line.triangle.future(max(line.triangle.last_lag, wanted.lag.max()))

    def _may_inform(self) -> Mask:
        # A forecast's past uniforms are mere residuals, which tell nothing of the future.
        may_inform = super()._may_inform()
        for line in self._forecasts:
            may_inform[self._likelihood.spans[line.name]] = False
        return may_inform

    def _draw(self, values: Array, n: int, rng: Generator, uniforms: Array | None) -> Array:
        if not self._paired:
            return super()._draw(values, n, rng, uniforms)
        count = max(n, _LEAST_PAIRED)
        # With a stream of its own, a line has the same paths under every structure.
        streams = rng.spawn(len(self._paired))
        values = take_rows(values, np.arange(count) % n)
        if uniforms is not None:
            uniforms = np.vstack([uniforms, inside(rng.random((count - n, self.dimension)))])
        payments = super()._draw(values, count, rng, uniforms)
        for line, stream in zip(self._paired, streams, strict=True):
            span = self._drawer.spans[line.name]
            params = self._likelihood.parameters.lines[line.name].split(values)
            paths = line.paths(params, self._drawer.cells[line.name], count, stream)
            if self._joined[span].any():
                ranks = (payments[:, span] @ paths.std(axis=0)).argsort().argsort()
                paths = paths[paths.sum(axis=1).argsort(kind="stable")[ranks]]
            payments[:, span] = paths
        return payments[:n]


def project(likelihood: Likelihood, horizon: int | None, last_lag: LastLag) -> ModelProjection:
    """A model's unpaid cells."""
    has_forecasts = any(isinstance(line, _ForecastLine) for line in likelihood.lines)
    return (_ForecastProjection if has_forecasts else ModelProjection)(
        likelihood, horizon, last_lag
    )
