"""Dependence from shocks that strike every line."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import combinations, combinations_with_replacement
from typing import Literal, get_args

import attrs
import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import special

from lossweave import Copula, LossweaveError, Portfolio, Structure, extend
from lossweave.extend import Array, Derivatives, Index, Layout, Parameter, Params, Plugin
from lossweave_copulas.closed_forms import closed_form
from lossweave_copulas.families.elliptical.elliptical import correlations_of
from lossweave_copulas.families.gaussian import Gaussian
from lossweave_copulas.structures.grouped import pair_table
from lossweave_copulas.structures.lines import require_shared_cells
from lossweave_copulas.structures.shock_model import (
    FutureScores,
    Places,
    ShockModel,
    ShockPosterior,
)

Shock = Literal["cell", "calendar", "origin"]
_KINDS: tuple[Shock, ...] = get_args(Shock)
_places = lru_cache(maxsize=16)(Places)


def _kinds(given: Shock | Iterable[Shock]) -> tuple[Shock, ...]:
    kinds = list(given) if isinstance(given, list | tuple) else [given]
    for kind in kinds or [None]:
        extend.check_choice("Each shock", kind, _KINDS)
    return tuple(kind for kind in _KINDS if kind in kinds)


@attrs.frozen
class CommonShocks(Structure):
    """Each cell's normal score is its own error plus shocks that all the lines share.

    The parameters `calendar` and `origin` are each line's loading on that shock, in SDs of the
    line's own error. They are not negative, so a shock moves all lines the same way. Shocks to a
    cell give the lines' errors the correlations `rho`, of either sign.

    Args:
        shocks: What a shock strikes: any of "cell", "calendar" and "origin".

    Examples:
        >>> import lossweave as lw
        >>> model = lw.Model("cross_classified", "common_shocks([cell, calendar])")
        >>> fit = model.fit(lw.datasets.load("shi_frees_auto"), "two_stage")
        >>> list(fit.dependence.keys())
        ['rho', 'calendar[commercial_auto]', 'calendar[personal_auto]']
    """

    shocks: tuple[Shock, ...] = attrs.field(default=("cell", "calendar"), converter=_kinds)

    @classmethod
    def variants(cls) -> Sequence[Plugin]:
        return [cls(), cls("calendar")]

    @classmethod
    def worth_trying(cls, portfolio: Portfolio, parts: Sequence[Copula]) -> Sequence[Plugin]:
        """Calendar shocks. Most marginals have origin effects, which absorb origin shocks."""
        if len(portfolio.lines) < 2:
            raise LossweaveError("On one line, its calendar shock is calendar_year(gaussian).")
        return cls.variants()

    @property
    def _periods(self) -> tuple[str, ...]:
        """The kinds of shock that last for a period, and so have loadings."""
        return tuple(kind for kind in self.shocks if kind != "cell")

    def groups(self, layout: Layout) -> Index:
        # Origins and calendar periods cross, so shocks to both tie every cell to every other.
        if len(self._periods) == 2:
            return np.zeros(len(layout), dtype=int)
        return layout.label(*(self._periods or ("origin", "lag")))

    def parameters(self, layout: Layout) -> Sequence[Parameter]:
        lines = sorted(layout.lines)
        parameters = []
        if "cell" in self.shocks:
            if len(lines) < 2:
                raise LossweaveError(f"{self} has shocks that join lines, and there is only one.")
            require_shared_cells(self, layout)
            parameters.append(correlations_of(lines, "rho", independence=0.0))
        for kind in self._periods:
            longest = layout.to_frame().groupby(["line", kind]).size().groupby("line").max()
            if longest.min() < 2:
                raise LossweaveError(
                    f"Line {longest.idxmin()!r} has no two cells of one {kind} period for {self}."
                )
            # No `independence` is declared: the information vanishes there, so that the
            # likelihood ratio has no chi-square distribution.
            parameters.append(Parameter(kind, 0.5, extend.Interval(0, closed=True), labels=lines))
        return parameters

    def _model(self, params: Params, layout: Layout) -> ShockModel:
        rows = extend.batch_size(params)
        lines = len(layout.lines)
        correlation = np.tile(np.eye(lines), (rows, 1, 1))
        if "cell" in self.shocks:
            correlation[:] = extend.Correlation(lines).matrix(params["rho"])
        loadings = np.empty((rows, len(self._periods), lines))
        for position, kind in enumerate(self._periods):
            loadings[:, position] = params[kind]
        return ShockModel(correlation, loadings)

    def _by_group(self, layout: Layout, by_place: Array) -> Array:
        groups = self.groups(layout)[_places(layout, self._periods).first_cells]
        order = np.argsort(groups, kind="stable")
        starts = np.unique(groups[order], return_index=True)[1]
        return np.add.reduceat(by_place[:, order], starts, axis=1)

    def _posterior(self, params: Params, layout: Layout, scores: Array) -> ShockPosterior:
        return ShockPosterior(self._model(params, layout), _places(layout, self._periods), scores)

    def logpdf(self, params: Params, layout: Layout, uniforms: Array) -> Array:
        given = self._posterior(params, layout, special.ndtri(uniforms))
        return self._by_group(layout, given.log_density())

    def differentiate(self, params: Params, layout: Layout, uniforms: Array) -> Derivatives | None:
        scores = special.ndtri(uniforms)
        given = self._posterior(params, layout, scores)
        by_scores, by_model = given.gradients()
        by_params = {kind: by_model.loadings[:, row] for row, kind in enumerate(self._periods)}
        if "cell" in self.shocks:
            by_params["rho"] = by_model.correlation[:, *extend.Correlation(len(layout.lines)).pairs]
        by_uniforms = by_scores * np.sqrt(2 * np.pi) * np.exp(scores**2 / 2)
        return Derivatives(self._by_group(layout, given.log_density()), by_uniforms, by_params)

    def _future_scores(self, params: Params, layout: Layout, known: Array) -> FutureScores:
        places = _places(layout, self._periods)
        return FutureScores(self._model(params, layout), places, special.ndtri(known))

    @closed_form
    def sample(self, params: Params, layout: Layout, known: Array, rng: Generator) -> Array:
        return extend.inside(special.ndtr(self._future_scores(params, layout, known).draw(rng)))

    @closed_form
    def inverse_rosenblatt(
        self, params: Params, layout: Layout, known: Array, levels: Array
    ) -> Array:
        scores = self._future_scores(params, layout, known).transform(special.ndtri(levels))
        return extend.inside(special.ndtr(scores))

    @closed_form
    def association(self, params: Params, layout: Layout) -> pd.DataFrame:
        model = self._model(params, layout)
        lines = sorted(layout.lines)
        scales = model.scale[0].T * model.scale[0]
        loadings = model.loadings[0]
        in_one_cell = (model.correlation[0] + loadings.T @ loadings) / scales
        correlations = {}
        for first, second in combinations(range(len(lines)), 2):
            correlations[f"cell: {lines[first]}, {lines[second]}"] = in_one_cell[first, second]
        for kind, loading in zip(self._periods, loadings, strict=True):
            in_one_period = np.outer(loading, loading) / scales
            for first, second in combinations_with_replacement(range(len(lines)), 2):
                pair = f"{lines[first]}, {lines[second]}"
                label = f"within {lines[first]}" if first == second else pair
                correlations[f"{kind}: {label}"] = in_one_period[first, second]
        tables = [
            pair_table(Gaussian(), {"rho": np.array([[rho]])}, 2, [label])
            for label, rho in correlations.items()
        ]
        return pd.concat(tables)
