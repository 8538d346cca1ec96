"""Dependence along the diagonals of the triangles."""

from collections.abc import Sequence
from itertools import combinations

import attrs
import numpy as np
import pandas as pd

from lossweave import Copula, LossweaveError, Portfolio, Structure
from lossweave.extend import Hierarchy, Index, Layout, Parameter, Params, Plugin, check_choice
from lossweave_copulas.closed_forms import closed_form
from lossweave_copulas.families.bicop.bicop import as_copula
from lossweave_copulas.families.gaussian import Gaussian
from lossweave_copulas.families.multivariate import offered
from lossweave_copulas.structures.grouped import Grouped, Part, arrange_cells, pair_table
from lossweave_copulas.structures.lines import alphabetical_line

# Some families allow negative dependence for a pair, which a longer future diagonal could not have.
_LEAST_WIDTH = 3


def _tuples(groups: Sequence[object]) -> tuple[object, ...]:
    if not isinstance(groups, list | tuple):
        raise LossweaveError(f"groups must be a list of lists of line names, not {groups!r}.")
    return tuple(_tuples(item) if isinstance(item, list | tuple) else item for item in groups)


@attrs.frozen
class CalendarYear(Grouped):
    """The cells paid in one calendar period share a copula, with a parameter for each line.

    The models are those of Abdallah, Boucher and Cossette (2016, section 4).

    Args:
        copula: An Archimedean or elliptical copula, or its name.
        linked: Join the lines' diagonals too, by nesting or by a block correlation matrix.
        groups: Lines that are joined below a node of their own, such as
            `[["personal_auto", "commercial_auto"]]`. Groups may hold groups.

    Examples:
        >>> import lossweave as lw
        >>> from lossweave_copulas import CalendarYear
        >>> model = lw.Model("cross_classified", CalendarYear("gaussian"))
        >>> fit = model.fit(lw.datasets.load("shi_frees_auto"), "two_stage")
        >>> sorted(fit.dependence.keys())
        ['rho[commercial_auto]', 'rho[personal_auto]']
    """

    copula: Copula = attrs.field(factory=Gaussian, converter=as_copula)
    linked: bool = attrs.field(default=False, kw_only=True)
    _tree: tuple[object, ...] = attrs.field(
        default=(), converter=_tuples, alias="groups", kw_only=True
    )

    def __attrs_post_init__(self) -> None:
        check_choice("linked", self.linked, (True, False))
        if self._tree and not self.linked:
            raise LossweaveError("groups says how lines are linked, so it needs linked=True.")

    @classmethod
    def variants(cls) -> Sequence[Plugin]:
        return [cls(), cls(linked=True)]

    @classmethod
    def worth_trying(cls, portfolio: Portfolio, parts: Sequence[Copula]) -> Sequence[Plugin]:
        """Each copula that can join a whole diagonal: line by line, and linked."""
        links = [False, True] if len(portfolio.lines) > 1 else [False]
        able = [copula for copula in parts if copula.max_dimension is None]
        return [cls(copula, linked=linked) for linked in links for copula in able]

    def groups(self, layout: Layout) -> Index:
        line = np.zeros_like(layout.line) if self.linked else alphabetical_line(layout)
        return attrs.evolve(layout, line=line).label("line", "calendar")

    def _hierarchies(self, layout: Layout) -> list[Hierarchy]:
        if self.linked:
            return [Hierarchy.joining(layout.lines, self._tree)]
        return [Hierarchy.joining([line]) for line in layout.lines]

    def parts(self, layout: Layout) -> Sequence[Part]:
        groups = self.groups(layout)
        parts = []
        place = pd.Series(groups).groupby([layout.line, groups]).cumcount().to_numpy()
        for tree in self._hierarchies(layout):
            members: list[int] = []
            columns = np.full(len(layout), -1)
            for line in sorted(tree.names[: tree.blocks]):
                in_line = layout.line == layout.lines.index(line)
                columns[in_line] = len(members) + place[in_line]
                width = max(place[in_line].max(initial=0) + 1, 1 if self.linked else _LEAST_WIDTH)
                members += [tree.names.index(line)] * width
            cells = np.flatnonzero(columns >= 0)
            arranged = arrange_cells(cells, groups[cells], columns[cells], len(members))
            names = [tree.names[block] for block in members]
            label = "" if self.linked else tree.names[0]
            copula = offered(self.copula, "nested")(tree, members)
            parts.append(Part(copula, names, *arranged, label))
        return parts

    def parameters(self, layout: Layout) -> Sequence[Parameter]:
        if self.linked and len(layout.lines) < 2:
            raise LossweaveError(f"{self} links lines, and there is only one.")
        diagonals = layout.to_frame().groupby(["line", "calendar"]).size()
        for line, longest in diagonals.groupby("line").max().items():
            if longest < 2:
                raise LossweaveError(f"Line {line!r} has no diagonal of two cells for {self}.")
        return super().parameters(layout)

    @closed_form
    def association(self, params: Params, layout: Layout) -> pd.DataFrame:
        tables = []
        for tree, part in zip(self._hierarchies(layout), self._parts(layout), strict=True):
            members = sorted([*range(tree.blocks)] * 2)
            labels = [
                f"within {tree.names[a]}" if a == b else f"{tree.names[a]}, {tree.names[b]}"
                for a, b in combinations(members, 2)
            ]
            copula = offered(self.copula, "nested")(tree, members)
            table = pair_table(copula, part.copula_params(params), len(members), labels)
            tables.append(table[~table.index.duplicated()])
        return pd.concat(tables)

    def nests(self, other: Structure, layout: Layout) -> int | None:
        if other == self:
            return 0
        if other != CalendarYear(self.copula):
            return None
        nulls = [parameter.independence for parameter in other.parameters(layout)]
        if None in nulls:
            return None
        linked = self.parameters(layout)[0]
        apart = np.where(np.arange(linked.size) < len(layout.lines), linked.start, nulls[0] or 0.0)
        return int(linked.constraint.on_boundary(apart[None]).sum())
