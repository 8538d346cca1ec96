"""The Structure interface: which cells share a copula."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np
import pandas as pd
from numpy.random import Generator

from lossweave._base.arrays import Array, Index, Params, chunks, inside, take_params
from lossweave._base.numerics.quantiles import POINTS_EACH, quantiles_of_densities
from lossweave._data.layout import Layout
from lossweave._interfaces.capabilities import Capabilities
from lossweave._interfaces.copula import Derivatives, Pair
from lossweave._interfaces.fast_paths import offered
from lossweave._interfaces.parameter import Parameter
from lossweave._interfaces.plugin import Plugin, same_options


class Structure(Plugin):
    """The joint distribution of all cells' uniforms, as independent groups of cells.

    Unless a method says otherwise, its arguments are these:

    - `params`: values by name, each (batch, size). A batch of 1 broadcasts.
    - `layout`: where the cells lie. It may hold any cells: observed ones, some of them, or observed
      and future ones together.
    - `uniforms`: (batch, cells), in the order of the layout.
    - `draws`: how many rows to draw. They are the batch.
    - `rng`: the only source of randomness.
    """

    __slots__ = ()
    kind: ClassVar[str] = "structure"
    capabilities = Capabilities(
        fast_paths={
            "differentiate": ("logpdf",),
            "guess": ("logpdf",),
            "sample": ("logpdf",),
            "sample_scores": ("sample", "logpdf"),
            "inverse_rosenblatt": ("logpdf",),
            "association": ("logpdf",),
            "pairs": ("logpdf",),
        }
    )

    @property
    def effective_parameters(self) -> float | None:
        """How many parameters `select` learned, beside those that `parameters` declares.

        Criteria charge for them. If `select` learns any number and this is None, they refuse the
        model.
        """
        return None

    @abstractmethod
    def groups(self, layout: Layout) -> Index:
        """Which cells depend on one another. Different groups are independent.

        Returns:
            Each cell's group, (cells,), numbered from 0 without gaps. See `Layout.label`.
        """

    @abstractmethod
    def parameters(self, layout: Layout) -> Sequence[Parameter]:
        """What to estimate: each parameter, with its constraint and a starting value.

        Raises:
            LossweaveError: For a layout that it cannot serve.
        """

    @abstractmethod
    def logpdf(self, params: Params, layout: Layout, uniforms: Array) -> Array:
        """The log-density of each group's uniforms, (batch, groups), as `groups` numbers them."""

    @abstractmethod
    def sample(self, params: Params, layout: Layout, known: Array, rng: Generator) -> Array:
        """Uniforms for the rest of the layout, given those of its first cells.

        Args:
            layout: The known cells, followed by those to draw.
            known: Uniforms of the first cells, (draws, known cells). It may have no columns.

        Returns:
            Uniforms of the other cells, (draws, cells - known cells).
        """
        # Reached by a subclass that rewrites the density of a built-in structure.
        levels = inside(rng.random((len(known), len(layout) - known.shape[1])))
        return dependent_uniforms(self, params, layout, known, levels)

    def inverse_rosenblatt(
        self, params: Params, layout: Layout, known: Array, levels: Array
    ) -> Array:
        """Optional, for speed: as `sample`, but from independent uniforms that are supplied.

        Each cell in turn takes the quantile, at its level, of its distribution given the known
        cells and those before it (Rosenblatt 1952). The order is the structure's to choose. The
        default follows the layout, and integrates `logpdf` on parts of it.

        Args:
            levels: An independent uniform for each other cell, (draws, cells - known cells),
                strictly between 0 and 1.

        Returns:
            Uniforms of the other cells, in the shape of `levels`.
        """
        uniforms = np.hstack([known, levels])
        unknown = np.arange(len(layout)) >= known.shape[1]
        groups = self.groups(layout)
        positions = positions_in_groups(groups)
        # Groups are independent, so they advance together. A group's first cell is its level.
        for position in np.unique(positions[unknown & (positions > 0)]):
            latest = unknown & (positions == position)
            cells = np.flatnonzero(np.isin(groups, groups[latest]) & (positions <= position))
            part = layout.take(cells)
            columns = np.flatnonzero(latest[cells])
            for rows in chunks(len(uniforms), POINTS_EACH * len(cells), 2**18):
                chosen = take_params(params, rows)
                drawn = _next_cells(self, chosen, part, uniforms[rows][:, cells], columns)
                uniforms[rows, latest] = drawn
        return uniforms[:, unknown]

    def sample_scores(
        self, params: Params, layout: Layout, draws: int, rng: Generator
    ) -> Array | None:
        """Optional, for speed: the normal scores of what `sample` would give with nothing known.

        Returns:
            The scores, (draws, cells), or None for `sample` to be used.
        """
        return None

    def guess(self, layout: Layout, uniforms: Array) -> Params:
        """Optional, for speed: any parameters at or near their maximum, where refits may start.

        Returns:
            Values by name, each (batch, size). Those left out start from the original fit.
        """
        return {}

    def differentiate(self, params: Params, layout: Layout, uniforms: Array) -> Derivatives | None:
        """Optional, for speed: `logpdf` with its gradients, or None to have it differenced."""
        return None

    def select(self, layout: Layout, uniforms: Array) -> Structure:
        """Settle any choices that depend on the data, given the stand-alone fits' uniforms.

        Args:
            layout: The observed cells.
            uniforms: One for each cell, (cells,).

        Returns:
            The structure to fit, with its choices fixed. By default, itself.
        """
        return self

    def join_reserves(self, correlation: Array, draws: int, rng: Generator) -> Array | None:
        """Optional: the copula of the lines' whole reserves, when a user assumes their correlation.

        The lines' draws are paired anew by the ranks of these uniforms, in place of the fitted
        dependence between lines. It is called again with the same random numbers and a changed
        matrix, until the reserves have the correlations that were assumed.

        Args:
            correlation: (lines, lines), with the lines in alphabetical order. It may be singular.

        Returns:
            Uniforms, (draws, lines). By default None, for which the assumption is refused.
        """
        return None

    def notes(self, layout: Layout) -> Sequence[str]:
        """Sentences for the fit's notes, on what users should know of how it treated its cells."""
        return ()

    def association(self, params: Params, layout: Layout) -> pd.DataFrame:
        """Rank correlations and tail dependence of the observed cells, for one row of parameters.

        Returns:
            A row for each pair, with columns kendall_tau, spearman_rho, lower_tail and upper_tail.
                By default empty.
        """
        return pd.DataFrame()

    def pairs(self, params: Params, layout: Layout) -> Sequence[Pair]:
        """The pair copulas between lines that it is built from, if it is. By default none.

        It is given one row of parameters, and the observed cells.
        """
        return ()

    def nests(self, other: Structure, layout: Layout) -> int | None:
        """Whether `other` is a special case of it, so that a likelihood-ratio test applies.

        Independence need not be listed: `Parameter.independence` declares it.

        Args:
            other: The structure of the smaller model.
            layout: The observed cells.

        Returns:
            How many of its parameters lie on a boundary in that special case, or None if `other`
                is not one.
        """
        return 0 if same_options(other, self) else None


def dependent_uniforms(
    structure: Structure, params: Params, layout: Layout, known: Array, levels: Array
) -> Array:
    """The structure's `inverse_rosenblatt` if it offers one, and otherwise the default."""
    return np.asarray(offered(structure, "inverse_rosenblatt")(params, layout, known, levels))


def positions_in_groups(groups: Index) -> Index:
    """How many earlier elements have the same group number as each."""
    order = np.argsort(groups, kind="stable")
    ranked = groups[order]
    return (np.arange(len(order)) - np.searchsorted(ranked, ranked))[np.argsort(order)]


def _next_cells(
    structure: Structure, params: Params, layout: Layout, uniforms: Array, columns: Index
) -> Array:
    """The quantiles at some columns' levels, one in each group, given the other columns."""
    groups = structure.groups(layout)[columns]

    def log_density(values: Array, positions: Index) -> Array:
        # One row of uniforms tries a value in every group at once.
        draw, column = np.divmod(positions, len(columns))
        attempt = positions_in_groups(positions)
        attempts = np.zeros(len(uniforms), dtype=int)
        np.maximum.at(attempts, draw, attempt + 1)
        row = (attempts.cumsum() - attempts)[draw] + attempt
        draws = np.repeat(np.arange(len(uniforms)), attempts)
        moved = uniforms[draws]
        moved[row, columns[column]] = values
        logs = structure.logpdf(take_params(params, draws), layout, moved)
        return np.asarray(logs[row, groups[column]])

    levels = uniforms[:, columns]
    return quantiles_of_densities(log_density, levels.ravel()).reshape(levels.shape)
