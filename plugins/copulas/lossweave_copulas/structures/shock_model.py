"""Normal scores made of each cell's own error and of shocks that many cells share.

A place is an origin and lag. There, line n's score is

    (error[n] + sum over the kinds of shock of loading[kind, n] * shock[kind]) / scale[n],

where the errors have a correlation matrix, the shocks are independent standard normals, and the
scale gives the score a variance of one. The only large matrix is the shocks' covariance given the
cells, so the work grows in step with the number of cells.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lossweave.extend import Array, Index, Layout, Mask, invert_definite, patterns
from lossweave_copulas.structures.lines import alphabetical_line


class Places:
    """A layout as a table of places by lines, with the lines in alphabetical order.

    Attributes:
        place: Each cell's row, (cells,).
        line: Each cell's column, (cells,).
        shocks: The number of each place's shock of each kind, (places, kinds).
        incidence: The same as ones among zeros, (places, kinds, shocks).
    """

    def __init__(self, layout: Layout, kinds: Sequence[str]) -> None:
        self.place = layout.label("origin", "lag")
        self.line = alphabetical_line(layout)
        self.first_cells = np.unique(self.place, return_index=True)[1]
        self.shape = len(self.first_cells), len(layout.lines)
        self.shocks = np.empty((len(self.first_cells), len(kinds)), dtype=int)
        count = 0
        for position, kind in enumerate(kinds):
            self.shocks[:, position] = count + layout.label(kind)[self.first_cells]
            count = self.shocks[:, position].max(initial=-1) + 1
        self.incidence = np.eye(count)[self.shocks]

    def present(self, cells: slice) -> Mask:
        """Which entries of the table some of the cells fill."""
        present = np.zeros(self.shape, dtype=bool)
        present[self.place[cells], self.line[cells]] = True
        return present

    def table(self, values: Array) -> Array:
        """Values of the first cells, (batch, cells), as (batch, places, lines) with 0 elsewhere."""
        table = np.zeros((len(values), *self.shape))
        table[:, self.place[: values.shape[1]], self.line[: values.shape[1]]] = values
        return table


class ShockModel(NamedTuple):
    """The errors' correlations, (batch, lines, lines), and the loadings, (batch, kinds, lines)."""

    correlation: Array
    loadings: Array

    @property
    def scale(self) -> Array:
        """The SD of each line's error and shocks together, (batch, 1, lines)."""
        return np.asarray(np.sqrt(1 + (self.loadings**2).sum(axis=1, keepdims=True)))


class ShockPosterior:
    """The shocks given the scores of a layout's first cells, and the density of those scores.

    Attributes:
        mean: The shocks' mean, (batch, shocks).
        covariance: Their covariance, (batch, shocks, shocks).
    """

    def __init__(self, model: ShockModel, places: Places, scores: Array) -> None:
        self._model = model
        self._places = places
        self._present = places.present(slice(scores.shape[1]))
        self._scores = places.table(scores)
        self._unscaled = self._scores * model.scale
        self._precision, self._log_determinants = _invert_by_place(model, self._present)
        self._weights = model.loadings[:, None] @ self._precision
        rows = places.shocks.size
        incidence = places.incidence.reshape(rows, places.incidence.shape[2])
        by_place = self._weights @ model.loadings[:, None].mT @ places.incidence
        self._information = np.eye(incidence.shape[1]) + incidence.T @ by_place.reshape(
            len(by_place), *incidence.shape
        )
        self.covariance, self._log_determinant = invert_definite(self._information)
        evidence = self._weights @ self._unscaled[..., None]
        self.mean = (evidence.reshape(len(evidence), 1, rows) @ incidence @ self.covariance)[:, 0]

    @cached_property
    def _solved(self) -> Array:
        """The inverse of the unscaled scores' covariance, times them. (batch, places, lines)."""
        errors = self._unscaled - self.mean[:, self._places.shocks] @ self._model.loadings
        return np.asarray((errors[:, :, None] @ self._precision)[:, :, 0])

    def log_density(self) -> Array:
        """The copula's log-density, shared out so that its sum over a group is right, by place."""
        by_cell = (self._scores**2 - self._unscaled * self._solved) / 2
        by_cell += self._present * np.log(self._model.scale)
        logs: Array = by_cell.sum(axis=2) - self._log_determinants / 2
        shocks = self._places.shocks
        if shocks.shape[1] == 1:
            # Each shock is then a group of its own.
            information = np.diagonal(self._information, axis1=1, axis2=2)
            return logs - (np.log(information) / np.bincount(shocks[:, 0]))[:, shocks[:, 0]] / 2
        return logs - self._log_determinant[:, None] / len(shocks) / 2

    def gradients(self) -> tuple[Array, ShockModel]:
        """Those of the whole log-density by the scores, (batch, cells), and by the model."""
        places = self._places
        scale = self._model.scale
        solved = self._solved
        covariance = self.covariance[:, places.shocks[:, :, None], places.shocks[:, None, :]]
        spread = covariance @ self._weights
        by_loadings = self.mean[:, places.shocks].mT @ solved - spread.sum(axis=1)
        by_scale = (self._present / scale - solved * self._scores).sum(axis=1, keepdims=True)
        by_loadings += by_scale * self._model.loadings / scale
        # A correlation stands on both sides of the diagonal, which cancels the density's half.
        by_correlation = solved.mT @ solved
        by_correlation += (self._weights.mT @ spread - self._precision).sum(axis=1)
        by_scores = (self._scores - solved * scale)[:, places.place, places.line]
        return by_scores, ShockModel(by_correlation, by_loadings)


def _invert_by_place(model: ShockModel, present: Mask) -> tuple[Array, Array]:
    """Each place's inverse correlations, with 0 for absent lines, and their log-determinant."""
    rows = len(model.correlation)
    precision = np.zeros((rows, *present.shape, present.shape[1]))
    log_determinants = np.zeros((rows, len(present)))
    for places, lines in patterns(present):
        if len(lines):
            inverse, logs = invert_definite(model.correlation[:, lines[:, None], lines])
            precision[:, places[:, None, None], lines[:, None], lines] = inverse[:, None]
            log_determinants[:, places] = logs[:, None]
    return precision, log_determinants


class FutureScores:
    """The scores of the cells that follow a layout's known ones.

    In each place, the errors are the Cholesky factor of their correlations times independent
    normals, with the known lines first. Multiplying by the factor's inverse therefore leaves each
    cell an independent normal plus some multiple of its place's shocks: its whitened score.
    """

    def __init__(self, model: ShockModel, places: Places, known: Array) -> None:
        self._model = model
        self._places = places
        self._known = places.table(known) * model.scale
        self._shocks = ShockPosterior(model, places, known)
        self._place = places.place[known.shape[1] :]
        self._line = places.line[known.shape[1] :]
        given = places.present(slice(known.shape[1]))
        wanted = places.present(slice(known.shape[1], None))
        self._factors: list[tuple[Index, Index, Index, Array]] = []
        for rows, _ in patterns(np.hstack([given, wanted])):
            before = np.flatnonzero(given[rows[0]])
            after = np.flatnonzero(wanted[rows[0]])
            if len(after):
                order = np.concatenate([before, after])
                factor = np.linalg.cholesky(model.correlation[:, order[:, None], order])
                self._factors.append((rows, before, after, factor))

    @cached_property
    def _whitened_loadings(self) -> Array:
        """(batch, cells, kinds), for the cells to be drawn."""
        loadings = self._model.loadings
        table = np.zeros((len(loadings), *self._places.shape, loadings.shape[1]))
        for rows, before, after, factor in self._factors:
            whitened = np.linalg.solve(factor, loadings.mT[:, np.concatenate([before, after])])
            table[:, rows[:, None], after] = whitened[:, None, len(before) :]
        return table[:, self._place, self._line]

    def _scores(self, whitened: Array) -> Array:
        table = np.zeros((len(whitened), *self._places.shape))
        table[:, self._place, self._line] = whitened
        for rows, before, after, factor in self._factors:
            count = len(before)
            given = self._known[:, rows[:, None], before]
            given = given @ np.linalg.inv(factor[:, :count, :count]).mT
            both = np.concatenate([given, table[:, rows[:, None], after]], axis=2)
            table[:, rows[:, None], after] = both @ factor[:, count:].mT
        return np.asarray((table / self._model.scale)[:, self._place, self._line])

    def draw(self, rng: np.random.Generator) -> Array:
        """Scores, (batch, cells), by drawing the shocks first."""
        mean = self._shocks.mean
        root = np.linalg.cholesky(self._shocks.covariance)
        shocks = mean + (root @ rng.standard_normal((*mean.shape, 1)))[..., 0]
        shared = (self._whitened_loadings * shocks[:, self._places.shocks[self._place]]).sum(axis=2)
        return self._scores(shared + rng.standard_normal(shared.shape))

    def transform(self, normals: Array) -> Array:
        """Scores from one independent normal for each cell, by a Kalman filter of the shocks."""
        mean = self._shocks.mean.copy()
        covariance = self._shocks.covariance.copy()
        whitened = np.empty(normals.shape)
        for cell in np.argsort(self._line, kind="stable"):
            shocks = self._places.shocks[self._place[cell]]
            loadings = self._whitened_loadings[:, cell]
            with_shocks = (loadings[:, None] @ covariance[:, shocks])[:, 0]
            sd = np.sqrt(1 + (with_shocks[:, shocks] * loadings).sum(axis=1))
            whitened[:, cell] = (mean[:, shocks] * loadings).sum(axis=1) + sd * normals[:, cell]
            gain = with_shocks / sd[:, None]
            mean += gain * normals[:, [cell]]
            covariance -= gain[:, :, None] * gain[:, None, :]
        return self._scores(whitened)
