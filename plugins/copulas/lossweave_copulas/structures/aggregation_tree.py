"""Dependence between lines that is built up by adding them two at a time."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations

import attrs
import numpy as np
from scipy import special

from lossweave import Copula, LossweaveError, Portfolio, Structure
from lossweave.extend import Array, Index, Layout, Parameter, Plugin
from lossweave_copulas.families.aggregation.tree import SIDES, Branch, Node, SumTree
from lossweave_copulas.families.bicop.bicop import as_copula
from lossweave_copulas.families.vine.selection import LEAST_CELLS, Criterion
from lossweave_copulas.families.vine.vine import Vine, as_families
from lossweave_copulas.structures.grouped import Grouped, Part, arrange_cells
from lossweave_copulas.structures.lines import alphabetical_line, require_several_lines

_VINE = Vine()


def _tree(given: object) -> object:
    """Nested pairs of names, as tuples."""
    if isinstance(given, str):
        return given
    if not isinstance(given, list | tuple) or len(given) != 2:
        raise LossweaveError(
            f"Each node lists two lines or nodes, as in [[a, b], c], and {given!r} does not."
        )
    return tuple(map(_tree, given))


def _copulas(given: Sequence[Copula | str | None] | Copula | str) -> tuple[Copula | None, ...]:
    listed = given if isinstance(given, Sequence) and not isinstance(given, str) else [given]
    return tuple(None if copula is None else as_copula(copula) for copula in listed)


def _nodes(given: Iterable[tuple[Branch, Branch, Copula | None]]) -> tuple[Node, ...]:
    return tuple(Node(*node) for node in given)


@attrs.frozen
class AggregationTree(Grouped):
    """In each cell, a copula at every node of a tree joins the sums of its two branches.

    This is the risk aggregation model of Côté, Genest and Abdallah (2016). A structure sees no
    amounts, so what it sums is the lines' normal scores, with equal weights.

    Args:
        tree: Nested pairs of line names, such as `[["a", "b"], "c"]`. By default, the two sums
            with the largest absolute Kendall's tau are joined at each step.
        copulas: For a given tree, each node's copula or None for independence, in the order in
            which the brackets close. By default they are chosen on the ranks of the sums.
        families: As in `Vine`: the pair families to choose among, each with its rotations.
        criterion: "aic" or "bic", for that choice.
        level: A node is independent unless Kendall's tau is significant at this level. None
            leaves that to the criterion.
        selected: Set by `select`: every node.

    Examples:
        >>> import lossweave as lw
        >>> from lossweave_copulas import AggregationTree
        >>> model = lw.Model("cross_classified", AggregationTree(families="gaussian"))
        >>> fit = model.fit(lw.datasets.load("penn_national"), "ranks")
        >>> list(fit.dependence.keys())
        ['rho[commercial_auto, personal_auto]']
    """

    tree: object = attrs.field(default=None, converter=attrs.converters.optional(_tree))
    copulas: tuple[Copula | None, ...] = attrs.field(default=(), converter=_copulas, kw_only=True)
    families: tuple[Copula, ...] = attrs.field(
        default=_VINE.families, converter=as_families, kw_only=True
    )
    criterion: Criterion = attrs.field(default=_VINE.criterion, kw_only=True)
    level: float | None = attrs.field(default=_VINE.level, kw_only=True)
    _selected: tuple[Node, ...] = attrs.field(
        default=(), converter=_nodes, kw_only=True, repr=False, eq=False
    )

    def __attrs_post_init__(self) -> None:
        self._pair_selector()
        if isinstance(self.tree, str):
            raise LossweaveError(
                f"The tree is nested lists of lines, as in [[a, b], c], not {self.tree!r}. "
                "Name a copula with families=."
            )
        count = len(_nodes_of(self.tree)[0])
        if self.copulas and len(self.copulas) != count:
            raise LossweaveError(
                f"copulas needs one for each node of a given tree, but has {len(self.copulas)} "
                f"for {count}. To let the data choose the tree, give families instead."
            )

    @classmethod
    def worth_trying(cls, portfolio: Portfolio, parts: Sequence[Copula]) -> Sequence[Plugin]:
        if len(portfolio.lines) < 3:
            raise LossweaveError("A tree of fewer than three lines is no more than its one pair.")
        raise LossweaveError("It has no exact gradient, so it is slow. Name it to have it tried.")

    def _pair_selector(self) -> Vine:
        """A vine of two sums has one edge, which it chooses as a node should be chosen."""
        return Vine(families=self.families, criterion=self.criterion, level=self.level)

    def _given_nodes(self) -> list[Node]:
        nodes = _nodes_of(self.tree)[0]
        copulas = self.copulas or [None] * len(nodes)
        return [node._replace(copula=copula) for node, copula in zip(nodes, copulas, strict=True)]

    def groups(self, layout: Layout) -> Index:
        return layout.label("origin", "lag")

    def parts(self, layout: Layout) -> Sequence[Part]:
        lines = tuple(sorted(layout.lines))
        settled = self._selected and tuple(sorted(self._selected[-1].lines)) == lines
        tree = SumTree(lines, self._selected if settled else tuple(self._given_nodes()))
        alphabetical = alphabetical_line(layout)
        table = arrange_cells(np.arange(len(layout)), self.groups(layout), alphabetical, len(lines))
        return [Part(tree, lines, *table)]

    def parameters(self, layout: Layout) -> Sequence[Parameter]:
        require_several_lines(self, layout)
        named = _nodes_of(self.tree)[1]
        if named and sorted(named) != sorted(layout.lines):
            raise LossweaveError(
                f"The tree has {list(named)}, but must have each of {list(layout.lines)} once."
            )
        complete = int(self._parts(layout)[0].present.all(axis=1).sum())
        if complete < LEAST_CELLS:
            raise LossweaveError(
                f"The lines all share {complete} cells, and {self} needs {LEAST_CELLS} to sum. "
                "Use Pairwise."
            )
        return super().parameters(layout)

    def select(self, layout: Layout, uniforms: Array) -> Structure:
        part = self._parts(layout)[0]
        # Cells that are fitted exactly differ by rounding alone, and should tie.
        scores = np.where(part.present, special.ndtri(uniforms)[part.positions].round(5), np.nan)
        by_line = dict(zip(part.members, scores.T, strict=True))
        nodes = []
        for node in self._given_nodes() or _closest_first(by_line):
            ranks = _ranks(by_line, node)
            present = np.ones(ranks.shape, dtype=bool)
            copula = node.copula.select(SIDES, ranks, present) if node.copula else None
            if not self.copulas:
                vine = self._pair_selector().select(SIDES, ranks, present)
                starts = {each.name: each.start[None] for each in vine.parameters(SIDES)}
                copula = vine.pairs(starts, SIDES)[0].copula
            nodes.append(node._replace(copula=copula))
        return attrs.evolve(self, selected=nodes)

    def notes(self, layout: Layout) -> Sequence[str]:
        if not self._selected:
            return []
        joins = [
            f"{' with '.join(node.sums)} by {node.copula or 'independence'}"
            for node in self._selected
        ]
        notes = [f"The tree sums normal scores, not amounts. It joins {'; '.join(joins)}."]
        if not self.copulas:
            notes.append("Criteria charge for the tree's parameters, but not for choosing it.")
        notes += [note for node in self._selected if node.copula for note in node.copula.notes()]
        return list(dict.fromkeys(notes))


def _nodes_of(tree: object) -> tuple[list[Node], Branch]:
    """The nodes of nested pairs, in the order in which their brackets close, and all the lines."""
    if not isinstance(tree, tuple):
        return [], () if tree is None else (str(tree),)
    (first_nodes, first), (second_nodes, second) = map(_nodes_of, tree)
    return [*first_nodes, *second_nodes, Node(first, second)], first + second


def _ranks(scores: Mapping[str, Array], node: Node) -> Array:
    """The ranks over n + 1 of a node's two sums, in the n cells that have both."""
    from scipy.stats import rankdata

    sums = np.column_stack(
        [sum(scores[line] for line in side) for side in (node.first, node.second)]
    )
    both = sums[~np.isnan(sums).any(axis=1)]
    return np.asarray(rankdata(both, axis=0) / (len(both) + 1))


def _closest_first(scores: Mapping[str, Array]) -> list[Node]:
    """The nodes that join, at each step, the two sums with the largest absolute Kendall's tau."""
    from scipy.stats import kendalltau

    def closeness(node: Node) -> float:
        return abs(float(np.nan_to_num(kendalltau(*_ranks(scores, node).T).statistic).round(12)))

    branches: list[Branch] = [(line,) for line in scores]
    nodes = []
    while len(branches) > 1:
        node = max((Node(*pair) for pair in combinations(branches, 2)), key=closeness)
        branches = [each for each in branches if each not in (node.first, node.second)]
        branches.append(node.lines)
        nodes.append(node)
    return nodes
