"""Dependence between the lines' cells of the same origin and lag."""

from collections.abc import Iterable, Sequence
from typing import Literal

import attrs
import numpy as np
from numpy.random import Generator

from lossweave import Copula, LossweaveError, Portfolio, Structure, extend
from lossweave.extend import Array, Hierarchy, Index, Layout, Pair, Parameter, Params, Plugin
from lossweave_copulas.closed_forms import closed_form
from lossweave_copulas.families.bicop.bicop import as_copula, as_copulas
from lossweave_copulas.families.gaussian import Gaussian
from lossweave_copulas.families.multivariate import offered
from lossweave_copulas.structures.grouped import Grouped, Part, arrange_cells
from lossweave_copulas.structures.independent import Independent
from lossweave_copulas.structures.lines import (
    LEAST_SHARED,
    alphabetical_line,
    require_several_lines,
    scarce_pairs,
)

_BAND_GROUPS = 15


def _breaks(given: Iterable[int] | int | None) -> tuple[int, ...] | None:
    if given is None:
        return None
    periods = list(given) if isinstance(given, Iterable) else [given]
    for period in periods:
        extend.check_count("Each of the breaks", period, least=0)
    return tuple(sorted({int(period) for period in periods}))


@attrs.frozen
class Pairwise(Grouped):
    """One copula joins the lines' cells of each origin and lag.

    The model is that of Shi and Frees (2011, sections 2.2 and 2.3). The copula takes the lines in
    alphabetical order, which matters only to an asymmetric one such as a 90-degree rotation.

    Args:
        copula: The copula, or its name.
        by: Let the parameters vary by "origin", "lag" or "calendar" period, in bands.
        breaks: The first period of each band after the first. By default, bands are the
            shortest that hold 15 groups of cells. Future periods belong to the last band.
        shared: Give every pair of lines the same, positive dependence.
        later: The copula of each band after the first, one for each of the `breaks`. By default
            every band has the family of `copula`.

    Examples:
        >>> import lossweave as lw
        >>> from lossweave_copulas import Pairwise
        >>> model = lw.Model("cross_classified", Pairwise("frank", by="lag", breaks=[4]))
        >>> fit = model.fit(lw.datasets.load("shi_frees_auto"), "two_stage")
        >>> list(fit.dependence.keys())
        ['theta[lag to 3]', 'theta[lag from 4]']
        >>> mixed = Pairwise("frank", by="lag", breaks=[4], later=["gaussian"])
        >>> fit = lw.Model("cross_classified", mixed).fit(fit.portfolio, "two_stage")
        >>> list(fit.dependence.keys())
        ['theta[lag to 3]', 'rho[lag from 4]']
    """

    copula: Copula = attrs.field(factory=Gaussian, converter=as_copula)
    by: Literal["origin", "lag", "calendar"] | None = attrs.field(default=None, kw_only=True)
    breaks: tuple[int, ...] | None = attrs.field(default=None, converter=_breaks, kw_only=True)
    shared: bool = attrs.field(default=False, kw_only=True)
    later: tuple[Copula, ...] = attrs.field(default=(), converter=as_copulas, kw_only=True)

    def __attrs_post_init__(self) -> None:
        extend.check_choice("shared", self.shared, (True, False))
        extend.check_choice("by", self.by, (None, "origin", "lag", "calendar"))
        if self.breaks is not None and self.by is None:
            raise LossweaveError(
                "breaks needs by: say whether they are origins, lags or calendar periods."
            )
        if self.later and len(self.later) != len(self.breaks or ()):
            raise LossweaveError(
                f"later needs one copula for each of the breaks, but has {len(self.later)} for "
                f"{len(self.breaks or ())}. The first band's is the first argument."
            )

    def groups(self, layout: Layout) -> Index:
        return layout.label("origin", "lag")

    def _arrange(self, layout: Layout, cells: Index) -> tuple[Index, Index]:
        place = alphabetical_line(layout)
        return arrange_cells(cells, self.groups(layout)[cells], place[cells], len(layout.lines))

    def parts(self, layout: Layout) -> Sequence[Part]:
        breaks = _band_breaks(self, layout)
        labels = [f"{self.by} to {breaks[0] - 1}" if breaks else ""]
        labels += [f"{self.by} from {period}" for period in breaks]
        parts = []
        for band, cells in enumerate(_band_cells(self, layout)):
            copula = _band_copula(self, band)
            if self.shared:
                block = Hierarchy.joining(["lines"])
                copula = offered(copula, "nested")(block, [0] * len(layout.lines))
            positions, groups = self._arrange(layout, cells)
            parts.append(Part(copula, sorted(layout.lines), positions, groups, labels[band]))
        return parts

    def parameters(self, layout: Layout) -> Sequence[Parameter]:
        lines = len(layout.lines)
        require_several_lines(self, layout)
        for copula in (self.copula, *self.later):
            most = copula.max_dimension
            if most is not None and lines > most:
                raise LossweaveError(f"{copula} joins at most {most} lines, not {lines}.")
        for part in self._parts(layout):
            shared = int((part.present.sum(axis=1) > 1).sum())
            if shared < LEAST_SHARED and part.parameters:
                where = f" with {part.label}" if part.label else ""
                raise LossweaveError(
                    f"The lines share {shared} cells{where}, too few to estimate {self}."
                )
        return super().parameters(layout)

    def select(self, layout: Layout, uniforms: Array) -> Structure:
        def chosen(copula: Copula, cells: Index) -> Copula:
            positions = self._arrange(layout, cells)[0]
            return copula.select(sorted(layout.lines), uniforms[positions], positions >= 0)

        if self.later:
            first, *later = map(chosen, (self.copula, *self.later), _band_cells(self, layout))
            return attrs.evolve(self, copula=first, later=later)
        copula = chosen(self.copula, np.arange(len(layout)))
        breaks = None if self.by is None else _band_breaks(self, layout)
        if copula is self.copula and breaks == self.breaks:
            return self
        return attrs.evolve(self, copula=copula, breaks=breaks)

    def join_reserves(self, correlation: Array, draws: int, rng: Generator) -> Array | None:
        # Any other copula has a shape in its tails, which a correlation would throw away.
        if any(copula.name != Gaussian.name for copula in (self.copula, *self.later)):
            return None
        return Independent().join_reserves(correlation, draws, rng)

    def notes(self, layout: Layout) -> Sequence[str]:
        if self.shared:
            return []
        on_copulas = [note for copula in (self.copula, *self.later) for note in copula.notes()]
        return list(dict.fromkeys(on_copulas)) or [
            f"Lines {first!r} and {second!r} share under {LEAST_SHARED} cells, so the data "
            "say nothing of their own dependence."
            for first, second, _ in scarce_pairs(layout)
        ]

    @closed_form
    def pairs(self, params: Params, layout: Layout) -> Sequence[Pair]:
        first, *others = self._parts(layout)
        pairs = offered(self.copula, "pairs")
        return [] if others else pairs(first.copula_params(params), first.members)

    @classmethod
    def variants(cls) -> Sequence[Plugin]:
        return [cls(), cls(by="lag", breaks=[3])]

    @classmethod
    def worth_trying(cls, portfolio: Portfolio, parts: Sequence[Copula]) -> Sequence[Plugin]:
        """Each copula in each rotation. Not bands, which a joint fit overfits."""
        if len(portfolio.lines) < 2:
            raise LossweaveError("It joins lines, and there is only one.")
        return [cls(rotated) for copula in parts for rotated in copula.rotations()]

    def nests(self, other: Structure, layout: Layout) -> int | None:
        if not isinstance(other, Pairwise):
            return None
        if other.shared != self.shared or other.by not in (None, self.by):
            return None
        finer = _band_breaks(self, layout)
        coarser = _band_breaks(other, layout)
        if not set(coarser) <= set(finer):
            return None
        for band, within in enumerate([0, *np.searchsorted(coarser, finer, side="right")]):
            if _band_copula(self, band) != _band_copula(other, within):
                return None
        return 0


def _band_copula(structure: Pairwise, band: int) -> Copula:
    return structure.later[band - 1] if band and structure.later else structure.copula


def _band_cells(structure: Pairwise, layout: Layout) -> list[Index]:
    """Each band's cells, as positions in the layout."""
    breaks = _band_breaks(structure, layout)
    bands = np.searchsorted(breaks, getattr(layout, structure.by or "lag"), side="right")
    return [np.flatnonzero(bands == band) for band in range(len(breaks) + 1)]


def _band_breaks(structure: Pairwise, layout: Layout) -> tuple[int, ...]:
    """The breaks that were given, or else those of the shortest bands with enough groups."""
    if structure.by is None or structure.breaks is not None:
        return structure.breaks or ()
    groups = structure.groups(layout)
    shared = np.unique(groups, return_index=True)[1][np.bincount(groups) > 1]
    periods = np.sort(getattr(layout, structure.by)[shared])
    breaks = []
    band_start = 0
    for cut in np.flatnonzero(np.diff(periods)) + 1:
        if min(cut - band_start, len(periods) - cut) >= _BAND_GROUPS:
            breaks.append(int(periods[cut]))
            band_start = int(cut)
    if not breaks:
        raise LossweaveError(
            f"The lines share {len(periods)} cells, too few for two bands of {_BAND_GROUPS} "
            f"by {structure.by}. Give breaks, or leave by out."
        )
    return tuple(breaks)
