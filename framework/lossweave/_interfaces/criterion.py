"""The Criterion interface: the figure by which a study ranks its models."""

from abc import abstractmethod
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np

from lossweave._base.arrays import Array
from lossweave._base.numerics.crps import crps
from lossweave._data.layout import Layout
from lossweave._interfaces.plugin import Plugin


class _Columns(NamedTuple):
    draws: Array
    actual: Array


class Forecast(_Columns):
    """What a model, fitted without the latest diagonals, forecast for them.

    It unpacks as `draws, actual`.

    Attributes:
        draws: For each held-out cell and then for their total, (draws, cells + 1). Each column
            is sorted, so a row is not one joint draw.
        actual: What was paid, (cells + 1,).
        joint: The same draws as they were made, so that each row is one joint draw.
        layout: The line, origin and lag of each held-out cell.
    """

    joint: Array
    layout: Layout | None

    def __new__(
        cls, draws: Array, actual: Array, joint: Array | None = None, layout: Layout | None = None
    ) -> Self:
        made = super().__new__(cls, draws, actual)
        made.joint = draws if joint is None else joint
        made.layout = layout
        return made

    @property
    def crps(self) -> Array:
        """Each column's continuous ranked probability score, (cells + 1,)."""
        return crps(self.draws, self.actual)


class Criterion(Plugin):
    """Turns a fit into one figure, of which less is better.

    A study weighs its models by exp(-score / 2), which suits a score on the scale of AIC. On the
    "holdout" basis it stacks their forecasts instead.

    Attributes:
        basis: What `score` is handed. On "cells" it is a fit whose `loglik`, `n_cells`,
            `n_parameters` and criteria cover only the cells that every model in the study
            describes. On "groups", its `lpml` and `loo` also leave out the same groups of cells
            as its rivals'. On "holdout" it is a `Forecast`.
        bayesian: True if it needs Bayesian fits, False if it needs the others, None for either.

    Examples:
        >>> import attrs
        >>> import numpy as np
        >>> import lossweave as lw
        >>> @attrs.frozen
        ... class HannanQuinn(lw.Criterion):
        ...     def score(self, fit):
        ...         return 2 * fit.n_parameters * np.log(np.log(fit.n_cells)) - 2 * fit.loglik
        >>> portfolio = lw.datasets.load("shi_frees_auto")
        >>> lw.compare(portfolio, "link_ratio", "independent", criterion=HannanQuinn()).criterion
        'hannan_quinn'
    """

    __slots__ = ()
    kind: ClassVar[str] = "criterion"
    basis: ClassVar[Literal["cells", "groups", "holdout"]] = "cells"
    bayesian: ClassVar[bool | None] = None

    @abstractmethod
    def score(self, fit: Any) -> float:
        """Judge one model.

        Args:
            fit: A `lw.Fit`, a `lw.BayesianFit` or a `Forecast`, as `basis` says.

        Returns:
            Its score. Lower is better.
        """

    def error(self, fit: Any) -> float:
        """Optional: the Monte Carlo error of the figure that the study's table shows.

        Args:
            fit: As in `score`.

        Returns:
            The standard error, or NaN if there is none.
        """
        return np.nan

    def shown(self, score: float) -> float:
        """Optional: the figure for the study's table, if custom gives it on another scale.

        Args:
            score: What `score` returned.

        Returns:
            By default the score itself.
        """
        return score
