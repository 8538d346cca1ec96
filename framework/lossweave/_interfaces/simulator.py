"""The Simulator interface: which uncertainty goes into the reserve distribution."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import ClassVar, NamedTuple, Protocol

import attrs
from numpy.random import Generator

from lossweave._base.arrays import Array, Mask
from lossweave._data.layout import LastLag, Layout
from lossweave._data.portfolio import Portfolio
from lossweave._interfaces.line_model import LineModel
from lossweave._interfaces.plugin import Plugin


class Projection(ABC):
    """A fitted model's unpaid cells. `Fit.projection` makes one.

    Attributes:
        layout: The unpaid cells: those after their line's valuation date.
        dimension: How many independent uniforms one draw takes. There is one for each unpaid cell
            and for each other cell that is drawn with them, such as a missing past one. After
            those comes one for each observed atom, such as an exact zero, that the draws depend on,
            and then one for each random effect that no observed cell informs.
    """

    layout: Layout
    dimension: int

    @property
    @abstractmethod
    def conditional(self) -> bool:
        """Whether any future cell shares a group with an observed one."""

    @abstractmethod
    def expected(self, values: Array) -> Array:
        """Each unpaid cell's mean under its marginal.

        Args:
            values: Rows of parameter values, (batch, parameters).

        Returns:
            Payments, (batch, cells).
        """

    @abstractmethod
    def sample(self, values: Array, n: int, rng: Generator, uniforms: Array | None = None) -> Array:
        """Draw every unpaid cell, given the observed ones.

        Args:
            values: Parameter values, (1, parameters) or (n, parameters).
            n: The number of draws.
            rng: The source of randomness.
            uniforms: The numbers from 0 to 1 behind the draws, (n, dimension), in place of `rng`.
                A row of independent uniforms gives a draw from the model. The rows may depend on
                one another, as antithetic or Sobol points do. A forecaster's paths, and companion
                series that are drawn first, still come from `rng`.

        Returns:
            Payments, (n, cells).

        Raises:
            LossweaveError: If `uniforms` has another shape, or a value outside [0, 1].
        """


class Refits(NamedTuple):
    """Estimates from many data sets: values (sets, parameters), and which converged (sets,)."""

    values: Array
    converged: Mask


class FittedModel(Protocol):
    """What every simulator may ask of the fit that it is handed. `lw.Fit` documents each member."""

    @property
    def portfolio(self) -> Portfolio: ...
    @property
    def method(self) -> str: ...
    @property
    def values(self) -> Array: ...
    @property
    def converged(self) -> bool: ...
    @property
    def trains(self) -> bool: ...
    @property
    def n_cells(self) -> int: ...
    @property
    def marginals(self) -> dict[str, LineModel]: ...
    def columns(self, line: str) -> slice: ...
    def projection(self, horizon: int | None = None, last_lag: LastLag = None) -> Projection: ...
    def resample(self, values: Array, n: int, rng: Generator) -> Array: ...
    def refit(self, payments: Array, rng: Generator | None = None) -> Refits: ...
    def correct_dispersion(self, values: Array) -> Array: ...
    def reselect(self, payments: Array, rng: Generator | None = None) -> Iterator[FittedModel]: ...


@attrs.frozen(eq=False)
class Scenarios:
    """Equally likely parameter values of one fit.

    Attributes:
        fit: The fit whose parameters they are.
        values: (scenarios, parameters), in the order of `fit.parameters`.
        notes: Anything that users should know about them.
        failed: How many more were attempted and lost.
    """

    fit: FittedModel
    values: Array
    notes: tuple[str, ...] = ()
    failed: int = 0


class Simulator(Plugin):
    """Turns a fit into draws of future payments.

    The framework spreads the draws evenly over the scenarios and asks for them in chunks.
    """

    __slots__ = ()
    kind: ClassVar[str] = "simulator"
    # Where `capabilities` keeps its fields.
    methods: ClassVar[tuple[str, ...] | None] = None
    dependent_draws: ClassVar[int | None] = 1

    @abstractmethod
    def scenarios(self, fit: FittedModel, n: int, rng: Generator) -> Sequence[Scenarios]:
        """Choose the parameter values that the draws will be made from.

        Args:
            fit: The `lw.Fit` or `lw.BayesianFit` to simulate.
            n: How many draws will be made.
            rng: The source of randomness.

        Returns:
            One set of scenarios or, if their fits differ, several.
        """

    def payments(self, projection: Projection, values: Array, n: int, rng: Generator) -> Array:
        """Make one chunk of draws. By default they are the model's own.

        Args:
            projection: The unpaid cells.
            values: Each draw's scenario, (n, parameters), or one for all, (1, parameters).
            n: The number of draws in the chunk.
            rng: The source of randomness.

        Returns:
            Future payments (n, cells), in the order of `projection.layout`.
        """
        return projection.sample(values, n, rng)
