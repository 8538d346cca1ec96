"""A factor for each origin and for each lag."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property, lru_cache

import attrs
import numpy as np

from lossweave.extend import (
    Array,
    Cells,
    Index,
    Interval,
    LossweaveError,
    Marginal,
    Parameter,
    Params,
    Plugin,
    check_choice,
)
from lossweave_marginals.families.family import Family
from lossweave_marginals.regression import FAMILIES, Regression


@attrs.frozen
class CrossClassified(Regression):
    """Origin and lag factors, as in the chain ladder.

    predictor = intercept + origin[i] + lag[j], with the first origin and lag at zero
    (Shi and Frees 2011, equation 2). A Hoerl curve puts `log_lag * log j + lag * (j - 1)` in
    place of the lag factors.

    Attributes:
        family: "lognormal", "gamma" or "normal".
        link: For gamma, "log" (the default) or "inverse". The normal family is additive.
        development: "factors" or "hoerl".
    """

    link: str | None = attrs.field(default=None, kw_only=True)
    development: str = attrs.field(default="factors", kw_only=True)

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        check_choice("development", self.development, ("factors", "hoerl"))
        usual = self.family if isinstance(self.family, Family) else FAMILIES[self.family]
        if self.link == usual.link:
            object.__setattr__(self, "link", None)

    @cached_property
    def errors(self) -> Family:
        family = self.family
        if not isinstance(family, Family):
            check_choice("family", family, FAMILIES)
            family = FAMILIES[family]
        return family if self.link is None else attrs.evolve(family, link=self.link)

    @classmethod
    def variants(cls) -> Sequence[Plugin]:
        return [*map(cls, FAMILIES), cls("gamma", link="inverse"), cls(development="hoerl")]

    def coefficients(self, cells: Cells, target: Array) -> Sequence[Parameter]:
        design, triangle, link = _design(cells, self.development), cells.triangle, self.errors.link
        whole = _matrix(cells, self.development).T
        self._check_determined(cells, whole)
        unit = 1.0 if link == "log" else float(np.abs(target).mean()) or 1.0
        if link == "inverse":
            # Reciprocals of lag means keep the predictor positive; failing that, of the mean.
            unit = 1 / float(np.mean(1 / target))
            target = (
                np.bincount(cells.lag)[cells.lag] / np.bincount(cells.lag, 1 / target)[cells.lag]
            )
        start = np.linalg.lstsq(whole, target)[0]
        if link == "inverse" and (whole @ start).min() <= 0:
            start = unit * np.eye(1, len(start))[0]
        labels: dict[str, Iterable[object]] = {
            "origin": triangle.grain.labels(triangle.origins[_levels(cells)[0]])
        }
        if self.development == "factors":
            labels["lag"] = _levels(cells)[1]
        starts = np.split(start, np.cumsum([each.shape[1] for each in design.values()])[:-1])
        return [
            Parameter(name, first, Interval(scale=unit), labels=labels.get(name))
            for name, first in zip(design, starts, strict=True)
        ]

    def _check_determined(self, cells: Cells, design: Array) -> None:
        future = cells.triangle.future()
        needed = {"origin": (future.origin, cells.origin)}
        if self.development == "factors":
            needed["lag"] = future.lag, cells.lag
        for factor, (wanted, seen) in needed.items():
            for at in np.flatnonzero(~np.isin(wanted, seen))[:1]:
                raise LossweaveError(
                    f"{future.name(at)} is unpaid, but that {factor} has no known incremental "
                    f"payment from which {self} could estimate its factor."
                )
        if np.linalg.matrix_rank(design.T @ design) < design.shape[1]:
            raise LossweaveError(
                f"Line {cells.triangle.name!r} has {len(cells)} cells, too few or too scattered "
                f"to determine the {design.shape[1]} coefficients of {self}."
            )

    def predictor(self, params: Params, cells: Cells) -> Array:
        design = _design(cells, self.development)
        rows = max(len(params[name]) for name in design)
        coefficients = [params[name] for name in design]
        if any(len(each) < rows for each in coefficients):
            coefficients = [np.broadcast_to(each, (rows, each.shape[1])) for each in coefficients]
        return np.concatenate(coefficients, axis=1) @ _matrix(cells, self.development)

    def predictor_gradient(self, params: Params, cells: Cells, slope: Array) -> Params:
        return {name: slope @ columns for name, columns in _design(cells, self.development).items()}

    def guess(self, cells: Cells, payments: Array) -> Params | None:
        if self.errors.least_squares(np.ones((1, 1))) is None:
            return None
        target = self.errors.linked(self.response.observe(cells, payments)[0])
        found = {name: target @ each for name, each in _solver(cells, self.development).items()}
        return {**found, **(self.errors.least_squares(target - self.predictor(found, cells)) or {})}

    def nests(self, other: Marginal) -> bool:
        return other in (self, attrs.evolve(self, development="hoerl"))


def _levels(cells: Cells) -> tuple[Index, Index]:
    """The origin rows and the lags that have a factor: those observed, but for the first."""
    observed = cells.triangle.cells()
    return np.unique(observed.origin_index)[1:], np.unique(observed.lag)[1:]


@lru_cache(maxsize=128)
def _design(cells: Cells, development: str) -> dict[str, Array]:
    """Each coefficient's columns of the design matrix."""
    (rows, lags), lag = _levels(cells), cells.lag[:, None]
    columns = {"intercept": np.ones_like(lag), "origin": cells.origin_index[:, None] == rows}
    if development == "factors":
        if lag.max(initial=0) > cells.triangle.last_lag:
            raise LossweaveError("There is no factor for a lag past the triangle.")
        columns["lag"] = lag == lags
    else:
        columns |= {"log_lag": np.log(lag), "lag": lag - 1}
    return {name: each.astype(float) for name, each in columns.items() if each.shape[1]}


@lru_cache(maxsize=128)
def _matrix(cells: Cells, development: str) -> Array:
    """The whole design, (coefficients, cells)."""
    return np.hstack(list(_design(cells, development).values())).T.copy()


@lru_cache(maxsize=128)
def _solver(cells: Cells, development: str) -> dict[str, Array]:
    """What takes a row of responses to each coefficient's least-squares estimate."""
    design, whole = _design(cells, development), _matrix(cells, development).T
    ends = np.cumsum([each.shape[1] for each in design.values()])[:-1]
    return dict(
        zip(design, np.hsplit(np.linalg.solve(whole.T @ whole, whole.T).T, ends), strict=True)
    )
