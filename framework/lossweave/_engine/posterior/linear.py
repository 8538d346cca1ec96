"""Coordinates in which the coefficients of a linear and Gaussian line are standard normal.

Given a line's other parameters, its coefficients have a normal posterior, with precision
A = X'X + the priors' and mean A^-1 (X'y + the priors' pull). So they are written as that mean plus
L'^-1 z, where A = LL'. However narrow a small variance makes them, z stays standard normal, and the
sampler meets only the other parameters' marginal posterior.

The map is exact, Jacobian included, even where a copula or a prior makes the posterior not normal.
"""

from typing import NamedTuple

import numpy as np

from lossweave._base.arrays import Array, Index, Mask, chunks
from lossweave._base.constraints import Interval
from lossweave._base.errors import LossweaveError
from lossweave._base.numerics.differences import jacobian, repeat_rows
from lossweave._engine.likelihood.line import Line
from lossweave._engine.likelihood.parameters import ParameterBlock
from lossweave._engine.posterior.posterior import Posterior, SamplerCoordinates
from lossweave._interfaces.marginal import LinearForm

# It keeps rounding from making a precision matrix indefinite.
_RIDGE = 1e-13


class _Conditional(NamedTuple):
    """A line's regression at a batch of points, and the normal law of its coefficients.

    Attributes:
        form: As the marginal gave it.
        design: Its columns for the coefficients that are mapped, (batch, cells, size).
        target: Its target, less the effect of the other coefficients, (batch, cells, 1).
        mean: (batch, size, 1).
        root: The inverse of L, (batch, size, size).
    """

    form: LinearForm
    design: Array
    target: Array
    mean: Array
    root: Array


class _LinearLine:
    """The map for one line's coefficients, but for any that are held, bounded, random or shared.

    Attributes:
        columns: The coefficients that it maps, in a row of values.
        size: How many numbers the design holds for each row.
    """

    def __init__(
        self, line: Line, block: ParameterBlock, names: tuple[str, ...], free: Mask, prior: Array
    ) -> None:
        self._line = line
        self.block = block
        every = np.r_[np.arange(0), *(block.slices[name] for name in names)]
        self._mapped = free[every]
        self._others = every[~self._mapped]
        self.columns = every[self._mapped]
        self.size = len(line.cells) * len(every)
        self._precision, self._pull = prior[:, self.columns]

    def form(self, values: Array) -> LinearForm:
        """The marginal's regression."""
        cells = self._line.cells
        form = self._line.marginal.linear_form(
            self.block.split(values), cells, cells.payments[None]
        )
        assert form is not None
        shape = len(values), len(cells), len(self._mapped)
        try:
            design = np.broadcast_to(form.design, shape)
            return form._replace(design=design, target=np.broadcast_to(form.target, shape[:2]))
        except ValueError:
            raise LossweaveError(
                f"The linear_form of {self._line.given} has a design of shape {form.design.shape} "
                f"and a target of {form.target.shape}. They must be {shape} and {shape[:2]}."
            ) from None

    def conditional(self, values: Array) -> _Conditional:
        """The coefficients' law given the other values. NaN in a row where there is none."""
        form = self.form(values)
        design = form.design
        target = form.target[..., None]
        if len(self._others):
            target = target - design[..., ~self._mapped] @ values[:, self._others, None]
            design = design[..., self._mapped]
        identity = np.eye(len(self.columns))
        precision = design.mT @ design * (1 + _RIDGE * identity) + np.diag(self._precision)
        diagonal = np.diagonal(precision, axis1=1, axis2=2)
        sound = (np.isfinite(diagonal) & (diagonal > 1e-200)).all(axis=1)
        precision[~sound] = identity
        root = np.linalg.inv(np.linalg.cholesky(precision))
        root[~sound] = np.nan
        mean = root.mT @ (root @ (design.mT @ target + self._pull[:, None]))
        return _Conditional(form, design, target, mean, root)

    def pullback(
        self, values: Array, law: _Conditional, scores: Array, slope: Array, by_values: Array
    ) -> tuple[Array, Array, Array]:
        """From a slope by the coefficients to those by their scores, the design and the target.

        They include the log-Jacobian's. The slope by other coefficients is added to `by_values`.
        """
        by_scores = law.root @ slope[..., None]
        by_pull = law.root.mT @ by_scores
        # A change dA moves L by L times the lower triangle of L^-1 dA L'^-1, diagonal halved.
        identity = np.eye(len(self.columns))
        lower = (np.tri(len(identity)) - identity / 2) * (scores[..., None] * by_scores.mT)
        fall = by_pull * law.mean.mT + law.root.mT @ (lower + identity / 2) @ law.root
        by_design = law.target * by_pull.mT - law.design @ (fall + fall.mT)
        by_target = law.design @ by_pull
        if len(self._others):
            by_values[:, self._others] -= (by_target.mT @ law.form.design)[:, 0, ~self._mapped]
            whole = np.empty(law.form.design.shape)
            whole[..., self._mapped] = by_design
            whole[..., ~self._mapped] = -by_target * values[:, None, self._others]
            by_design = whole
        return by_scores[..., 0], by_design, by_target[..., 0]


class LinearCoordinates:
    """A posterior with the coefficients of each line that has a `linear_form` standardised."""

    def __init__(self, posterior: Posterior, values: Array, held: Mask) -> None:
        self._inner = SamplerCoordinates(posterior, values, held)
        self._surface = surface = posterior.surface(values, held)
        self._lines = _linear_lines(posterior, values, held)
        self._places = [np.searchsorted(surface.moving, line.columns) for line in self._lines]
        self._units = surface.pullback(surface.start[None], np.ones((1, len(values))))[0]
        self._width = max((line.size for line in self._lines), default=1)
        self._kept = np.ones(len(surface.moving), dtype=bool)
        for places in self._places:
            self._kept[places] = False
        self.start = self._inner.start * self._kept

    def _plain(self, y: Array, given: Array) -> tuple[Array, list[_Conditional]]:
        """The inner coordinates, with each line's conditional law."""
        x = y.copy()
        laws = [line.conditional(given) for line in self._lines]
        for places, law in zip(self._places, laws, strict=True):
            coefficients = law.mean + law.root.mT @ y[:, places, None]
            x[:, places] = coefficients[..., 0] / self._units[places]
        return x, laws

    def _given(self, y: Array) -> Array:
        """Rows of values with the mapped coefficients at zero, so that no law depends on them."""
        return self._surface.values(y * self._kept)

    def values(self, y: Array) -> Array:
        """Whole rows of parameter values."""
        if self._lines:
            parts = [y[part] for part in chunks(len(y), self._width)]
            y = np.vstack([self._plain(part, self._given(part))[0] for part in parts])
        return self._inner.values(y)

    def __call__(self, y: Array, problems: Index) -> tuple[Array, Array]:
        if not self._lines:
            return self._inner(y, problems)
        value = np.empty(len(y))
        gradient = np.empty(y.shape)
        for part in chunks(len(y), self._width):
            value[part], gradient[part] = self._differentiate(y[part], problems[part])
        return value, gradient

    def _differentiate(self, y: Array, problems: Index) -> tuple[Array, Array]:
        given = self._given(y)
        x, laws = self._plain(y, given)
        # Where there is no law the value is NaN, and plugins are spared it.
        value, gradient = self._inner(np.where(np.isfinite(x), x, 0), problems)
        by_values = np.zeros(given.shape)
        for line, places, law in zip(self._lines, self._places, laws, strict=True):
            units = self._units[places]
            value += np.log(np.diagonal(law.root, axis1=1, axis2=2) / units).sum(axis=1)
            slope = gradient[:, places] / units
            gradient[:, places], *by_form = line.pullback(
                given, law, y[:, places], slope, by_values
            )
            if law.form.pullback is None:
                self._difference(line, y, by_form, gradient)
                continue
            for name, by_parameter in law.form.pullback(*by_form).items():
                by_values[:, line.block.slices[name]] += by_parameter
        return value, gradient + self._surface.pullback(y, by_values) * self._kept

    def _difference(
        self, line: _LinearLine, y: Array, weights: list[Array], gradient: Array
    ) -> None:
        """Add the gradient of a weighted sum of a line's design and target, by differences."""

        def weighted_sum(points: Array) -> Array:
            form = line.form(self._given(points))
            by_design, by_target = (repeat_rows(weight, len(points)) for weight in weights)
            total = (by_design * form.design).sum(axis=2) + by_target * form.target
            return np.asarray(total.sum(axis=1))

        places = np.flatnonzero(np.isin(self._surface.moving, line.block.used) & self._kept)
        for part in chunks(len(places), 2 * len(y) * line.size):
            gradient[:, places[part]] += jacobian(weighted_sum, y, places[part]).T


def _linear_lines(posterior: Posterior, values: Array, held: Mask) -> list[_LinearLine]:
    parameters = posterior.likelihood.parameters
    free = ~held & (parameters.by_column(lambda parameter: bool(parameter.spread)) == 0)
    free[parameters.shared.columns] = False
    for constraint, columns in posterior.space.parts:
        free[columns] &= isinstance(constraint, Interval) and constraint.lower == -np.inf
    lines = []
    for line, block, _ in posterior.likelihood.each_line():
        if not line.marginal.offers("linear_form"):
            continue
        arguments = block.split(values[None]), line.cells, line.cells.payments[None]
        form = line.marginal.linear_form(*arguments)
        if form is None:
            continue
        if unknown := [name for name in form.coefficients if name not in block.slices]:
            raise LossweaveError(
                f"The linear_form of {line.given} names {unknown[0]!r}, which is not among its "
                f"parameters {list(block.slices)}."
            )
        prior = posterior.normal_priors(values, free)
        lines.append(_LinearLine(line, block, tuple(form.coefficients), free, prior))
    return [line for line in lines if len(line.columns)]
