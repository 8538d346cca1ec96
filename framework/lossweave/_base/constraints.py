"""The sets that parameters live in, and the maps to them from unconstrained space."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import ClassVar

import attrs
import numpy as np
from scipy import special

from lossweave._base.arrays import Array, Index, Mask
from lossweave._base.errors import LossweaveError
from lossweave._base.numerics.differences import jacobian
from lossweave._base.numerics.matrices import invert_definite

_NEAR = 1e-5
# A folded map stops this short of a closed end, where formulas such as Clayton's divide by zero.
_SHORT = 1e-10


class Constraint(ABC):
    """A one-to-one map from free coordinates to a parameter's values.

    Optimisers and samplers move in the free coordinates, which are unconstrained, and plugins see
    only the values. Both `free` and `values` are (batch, size), and so is each array that a method
    gives, unless it says otherwise.

    Attributes:
        elementwise: Whether each value depends on its own coordinate alone, so that some elements
            of a vector can be held fixed while the others are estimated.
    """

    __slots__ = ()
    elementwise: ClassVar[bool] = False

    @property
    @abstractmethod
    def support(self) -> tuple[float, float]:
        """The least and greatest value of any element."""

    @abstractmethod
    def constrain(self, free: Array) -> Array:
        """Values inside the constraint, from free coordinates."""

    @abstractmethod
    def unconstrain(self, values: Array) -> Array:
        """The free coordinates that `constrain` takes back to these values."""

    @abstractmethod
    def log_jacobian(self, free: Array) -> Array:
        """The log-determinant of the derivative of `constrain`, (batch,)."""

    @abstractmethod
    def violation(self, values: Array) -> str | None:
        """The rule that some values break, or None if every row is allowed.

        It is a clause for an error message, such as "it must lie between 0 and 1".
        """

    def pullback(self, free: Array, slope: Array) -> Array:
        """From a gradient by the values at `constrain(free)`, the gradient by the free coordinates.

        The default takes finite differences.
        """
        return np.asarray((jacobian(self.constrain, free) * slope).sum(axis=2).T)

    def log_jacobian_gradient(self, free: Array) -> Array:
        """The gradient of `log_jacobian`. The default takes finite differences."""
        return jacobian(self.log_jacobian, free).T

    def folded(self) -> Constraint:
        """The map for optimisers: it reaches each closed end at a finite coordinate.

        It is a constraint on the same set, which need not be one-to-one. By default, itself.
        """
        return self

    def on_boundary(self, values: Array) -> Mask:
        """Which values lie at a closed end. By default none is marked."""
        return np.zeros(values.shape, dtype=bool)


@attrs.frozen
class Interval(Constraint):
    """Each element lies between two bounds. `Interval()` is any number, `Interval(0)` positive.

    Attributes:
        lower: Lower bound.
        upper: Upper bound. It needs a finite lower one.
        closed: Whether an estimate may lie on a bound, as Clayton's does at independence.
        scale: A typical size. Give it for a parameter in currency units.
    """

    lower: float = -np.inf
    upper: float = np.inf
    closed: bool = False
    scale: float = 1.0
    elementwise: ClassVar[bool] = True

    def __attrs_post_init__(self) -> None:
        if not self.lower < self.upper or (self.lower == -np.inf and self.upper < np.inf):
            raise LossweaveError(
                f"Interval({self.lower}, {self.upper}) needs lower < upper, and a finite lower "
                "bound if the upper is finite. For a negative parameter, declare its negative."
            )

    @property
    def support(self) -> tuple[float, float]:
        return self.lower, self.upper

    def constrain(self, free: Array) -> Array:
        if self.lower == -np.inf:
            return self.scale * free
        if self.upper == np.inf:
            return self.lower + self.scale * np.exp(free)
        return self.lower + (self.upper - self.lower) * special.expit(free)

    def unconstrain(self, values: Array) -> Array:
        if self.lower == -np.inf:
            return values / self.scale
        if self.upper == np.inf:
            return np.log(np.maximum((values - self.lower) / self.scale, self._least))
        share = (values - self.lower) / (self.upper - self.lower)
        return special.logit(np.clip(share, self._least, 1 - self._least))

    @property
    def _least(self) -> float:
        return _SHORT if self.closed else 0.0

    def pullback(self, free: Array, slope: Array) -> Array:
        if self.lower == -np.inf:
            return self.scale * slope
        if self.upper == np.inf:
            return np.asarray(slope * self.scale * np.exp(free))
        share = special.expit(free)
        return slope * (self.upper - self.lower) * share * (1 - share)

    def log_jacobian(self, free: Array) -> Array:
        if self.lower == -np.inf:
            terms = np.full(free.shape, np.log(self.scale))
        elif self.upper == np.inf:
            terms = free + np.log(self.scale)
        else:
            terms = 2 * special.log_expit(free) - free + np.log(self.upper - self.lower)
        return np.asarray(terms.sum(axis=1))

    def log_jacobian_gradient(self, free: Array) -> Array:
        if self.upper < np.inf:
            return -np.tanh(free / 2)
        return np.full(free.shape, float(self.lower > -np.inf))

    def violation(self, values: Array) -> str | None:
        within = (values > self.lower) & (values < self.upper)
        if self.closed:
            within |= np.isfinite(values) & ((values == self.lower) | (values == self.upper))
        return None if within.all() else f"it must lie between {self.lower:g} and {self.upper:g}"

    def folded(self) -> Interval:
        if self.closed and self.lower > -np.inf:
            return _Folded(self.lower, self.upper, True, self.scale)
        return self

    def on_boundary(self, values: Array) -> Mask:
        near = _NEAR * (self.scale if self.upper == np.inf else self.upper - self.lower)
        return self.closed & ((values - self.lower < near) | (self.upper - values < near))


@attrs.frozen
class _Folded(Interval):
    """Squares in place of exponentials, so that an optimum at an end is an ordinary peak."""

    def constrain(self, free: Array) -> Array:
        if self.upper == np.inf:
            return self.lower + self.scale * (free**2 + _SHORT)
        share = _SHORT + (1 - 2 * _SHORT) * np.sin(free) ** 2
        return np.asarray(self.lower + (self.upper - self.lower) * share)

    def unconstrain(self, values: Array) -> Array:
        if self.upper == np.inf:
            return np.sqrt(np.maximum((values - self.lower) / self.scale - _SHORT, 0))
        share = ((values - self.lower) / (self.upper - self.lower) - _SHORT) / (1 - 2 * _SHORT)
        return np.arcsin(np.sqrt(np.clip(share, 0, 1)))

    def pullback(self, free: Array, slope: Array) -> Array:
        if self.upper == np.inf:
            return slope * 2 * self.scale * free
        return slope * (self.upper - self.lower) * (1 - 2 * _SHORT) * np.sin(2 * free)


@attrs.frozen
class Correlation(Constraint):
    """The entries of a positive definite correlation matrix, in the order of `pairs`.

    Its values are those above the diagonal, (batch, entries). Row i of the Cholesky factor is
    (free coordinates, 1, 0, ...) scaled to length one.

    Attributes:
        dimension: The number of rows of the matrix.
    """

    dimension: int

    @cached_property
    def pairs(self) -> tuple[Index, Index]:
        """Rows and columns of the entries, each (entries,): (0, 1), (0, 2), ..., (1, 2), ..."""
        first, second = np.triu_indices(self.dimension, 1)
        return first, second

    @property
    def support(self) -> tuple[float, float]:
        return -1.0, 1.0

    def matrix(self, values: Array) -> Array:
        """The whole matrices, symmetric with a unit diagonal, (batch, dimension, dimension)."""
        whole = np.ones((len(values), self.dimension, self.dimension))
        whole[:, *self.pairs] = whole[:, *self.pairs[::-1]] = values
        return whole

    @classmethod
    def of_size(cls, entries: int) -> Correlation:
        """The constraint that has this many entries, which is dimension * (dimension - 1) / 2."""
        return cls(int(np.sqrt(2 * entries)) + 1)

    def invert(self, values: Array) -> tuple[Array, Array]:
        """The inverses, (batch, dimension, dimension), and the log-determinants, (batch,)."""
        return invert_definite(self.matrix(values))

    def _triangle(self, entries: Array) -> Array:
        lower = np.tile(np.eye(self.dimension), (len(entries), 1, 1))
        lower[:, self.pairs[1], self.pairs[0]] = entries
        return lower

    def _factor(self, free: Array) -> tuple[Array, Array]:
        rows = self._triangle(free)
        lengths = np.linalg.norm(rows, axis=2, keepdims=True)
        return rows / lengths, lengths

    def constrain(self, free: Array) -> Array:
        factor = self._factor(free)[0]
        return np.asarray((factor @ factor.mT)[:, *self.pairs])

    def unconstrain(self, values: Array) -> Array:
        factor = np.linalg.cholesky(self.matrix(values))
        columns, rows = self.pairs
        return np.asarray(factor[:, rows, columns] / factor[:, rows, rows])

    def pullback(self, free: Array, slope: Array) -> Array:
        factor, lengths = self._factor(free)
        by_factor = self.matrix(slope) @ factor
        by_rows = (by_factor - factor * (by_factor * factor).sum(axis=2, keepdims=True)) / lengths
        return np.asarray(by_rows[:, self.pairs[1], self.pairs[0]])

    def log_jacobian(self, free: Array) -> Array:
        return np.asarray(-(self.dimension + 1) * np.log(self._factor(free)[1]).sum(axis=(1, 2)))

    def log_jacobian_gradient(self, free: Array) -> Array:
        return -(self.dimension + 1) * free / self._factor(free)[1][:, self.pairs[1], 0] ** 2

    def violation(self, values: Array) -> str | None:
        if np.isfinite(values).all() and np.linalg.eigvalsh(self.matrix(values)).min() > 0:
            return None
        return "the correlation matrix must be positive definite"


@attrs.frozen
class Ordered(Constraint):
    """Each element is at least its parent, and may equal it.

    Attributes:
        parents: Each element's parent, or -1 for one that need only reach `lower`.
        lower: Lower bound.
        upper: Upper bound.
        scale: A typical gap between an element and its parent.
        rule: The ordering in words, for errors.
    """

    parents: tuple[int, ...]
    lower: float = 0.0
    upper: float = np.inf
    scale: float = 1.0
    rule: str = "each value must be at least its parent's"
    _fold: bool = attrs.field(default=False, repr=False)

    @cached_property
    def _gaps(self) -> Interval:
        """Gaps above the parent; under a finite upper bound, as shares of the room left."""
        gaps = Interval(0, np.inf if self.upper == np.inf else 1, True, self.scale)
        return gaps.folded() if self._fold else gaps

    @cached_property
    def _ancestry(self) -> Array:
        """Entry (i, j) is 1 where i is j or one of its ancestors."""
        links = np.arange(len(self.parents))[:, None] == np.array(self.parents)
        return np.asarray(np.rint(np.linalg.inv(np.eye(len(self.parents)) - links)))

    @property
    def support(self) -> tuple[float, float]:
        return self.lower, self.upper

    def _floors(self, values: Array) -> Array:
        return np.where(np.array(self.parents) < 0, self.lower, values[:, self.parents])

    def _gaps_of(self, values: Array) -> Array:
        floors = self._floors(values)
        return (values - floors) / (1.0 if self.upper == np.inf else self.upper - floors)

    def constrain(self, free: Array) -> Array:
        gaps = self._gaps.constrain(free)
        if self.upper == np.inf:
            return self.lower + gaps @ self._ancestry
        return self.lower - (self.upper - self.lower) * np.expm1(np.log1p(-gaps) @ self._ancestry)

    def unconstrain(self, values: Array) -> Array:
        return self._gaps.unconstrain(self._gaps_of(values))

    def pullback(self, free: Array, slope: Array) -> Array:
        if self.upper < np.inf:
            return Constraint.pullback(self, free, slope)
        return self._gaps.pullback(free, slope @ self._ancestry.T)

    def log_jacobian(self, free: Array) -> Array:
        of_gaps = self._gaps.log_jacobian(free)
        if self.upper == np.inf:
            return of_gaps
        room = self.upper - self._floors(self.constrain(free))
        return np.asarray(of_gaps + np.log(room).sum(axis=1))

    def log_jacobian_gradient(self, free: Array) -> Array:
        if self.upper < np.inf:
            return Constraint.log_jacobian_gradient(self, free)
        return self._gaps.log_jacobian_gradient(free)

    def violation(self, values: Array) -> str | None:
        bounds = Interval(self.lower, self.upper, closed=True).violation(values)
        return bounds or (None if (values >= self._floors(values)).all() else self.rule)

    def folded(self) -> Ordered:
        return attrs.evolve(self, fold=True)

    def on_boundary(self, values: Array) -> Mask:
        return self._gaps.on_boundary(self._gaps_of(values))
