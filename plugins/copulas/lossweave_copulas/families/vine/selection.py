"""Choosing a vine one tree at a time, by Dissmann's method."""

from collections.abc import Mapping, Sequence
from itertools import combinations, pairwise
from typing import Literal, NamedTuple

import attrs
import numpy as np
from scipy import special

from lossweave.extend import Array, Copula, LossweaveError, Params, fit_copula, inside
from lossweave_copulas.families.multivariate import offered
from lossweave_copulas.families.vine.edge import Edge, edge_lines, pair_fit

LEAST_CELLS = 8
# Independent pairs all have a BIC of 0, and this much of their taus decides between them.
_TIE_BREAK = 1e-9
Criterion = Literal["aic", "bic"]
Shape = Literal["regular", "c", "d"]
LineSet = frozenset[str]
Link = tuple[int, int]
ConditionalUniforms = dict[tuple[str, LineSet], Array]


class SelectionOptions(NamedTuple):
    """How to choose, as in the options of `Vine`."""

    candidates: Sequence[Copula]
    criterion: Criterion
    level: float | None
    truncation: int | None
    shape: Shape
    order: Sequence[str]
    edges: Sequence[Edge]
    weights: Literal["tau", "bic"]


def select_edges(
    settings: SelectionOptions, names: Sequence[str], uniforms: Array
) -> tuple[Edge, ...]:
    """Every edge of a vine on uniforms (groups, lines), in which NaN is a missing cell."""
    data: ConditionalUniforms = {
        (name, LineSet()): column for name, column in zip(names, uniforms.T, strict=True)
    }
    nodes = [LineSet([name]) for name in names]
    children = [{-1} for _ in names]
    chosen: list[Edge] = []
    for tree in range(1, len(names)):
        # Two nodes may be joined if, as edges of the tree before, they met at a node.
        options = {
            (i, j): Edge(min(nodes[i] - nodes[j]), min(nodes[j] - nodes[i]), nodes[i] & nodes[j])
            for i, j in combinations(range(len(nodes)), 2)
            if children[i] & children[j]
        }
        fixed = _fixed_links(settings, tree, options)
        active = settings.truncation is None or tree <= settings.truncation
        taus = {link: _tau(*_pair(options[link], data).T) if active else 0.0 for link in options}
        weights = {link: abs(tau) for link, tau in taus.items()}
        fitted: dict[Link, Edge] = {}
        if active and settings.weights == "bic":
            for link, option in (options | fixed).items():
                pair = _pair(option, data)
                fitted[link] = _choose_copula(settings, option, pair, taus[link])
                weights[link] = _TIE_BREAK * weights[link] - _bic(fitted[link], pair)
        links = _choose_tree(settings, nodes, weights, list(fixed))
        for link in links:
            edge = fixed.get(link, options[link])
            if link in fitted:
                edge = fitted[link]
            elif active or edge.copula:
                edge = _choose_copula(settings, edge, _pair(edge, data), taus[link])
            _add_conditionals(edge, data)
            chosen.append(edge)
        nodes = [edge_lines(options[link]) for link in links]
        children = [set(link) for link in links]
    for edge in settings.edges:
        if len(edge.given) > len(names) - 2:
            raise LossweaveError(f"The edge {edge.label} does not fit the lines {list(names)}.")
    return tuple(chosen)


def _fixed_links(
    settings: SelectionOptions, tree: int, options: Mapping[Link, Edge]
) -> dict[Link, Edge]:
    links = {(edge_lines(option), option.given): link for link, option in options.items()}
    fixed = {}
    for edge in (edge for edge in settings.edges if len(edge.given) == tree - 1):
        link = links.get((edge_lines(edge), edge.given))
        if link is None:
            possible = "; ".join(option.label for option in list(options.values())[:10])
            raise LossweaveError(
                f"Tree {tree} cannot have the edge {edge.label}. It can have {possible}."
            )
        fixed[link] = edge
    return fixed


def _pair(edge: Edge, data: ConditionalUniforms) -> Array:
    both = np.column_stack([data[line, LineSet(edge.given)] for line in (edge.first, edge.second)])
    return both[~np.isnan(both).any(axis=1)]


def _tau(first: Array, second: Array) -> float:
    from scipy.stats import kendalltau

    if len(first) < LEAST_CELLS:
        return 0.0
    # Cells that are fitted exactly differ by rounding alone, and should tie.
    tau = kendalltau(*special.ndtri([first, second]).round(5)).statistic
    return float(np.nan_to_num(tau).round(12))


def _choose_tree(
    settings: SelectionOptions,
    nodes: Sequence[LineSet],
    weights: Mapping[Link, float],
    fixed: list[Link],
) -> list[Link]:
    tree = len(nodes[0])
    matrix = np.zeros((len(nodes), len(nodes)))
    for (i, j), weight in weights.items():
        matrix[i, j] = matrix[j, i] = weight
    if settings.shape == "c":
        roots = LineSet(settings.order[:tree])
        root = nodes.index(roots) if settings.order else int(matrix.sum(axis=1).argmax())
        return [link for link in weights if root in link]
    if settings.shape == "d" and tree == 1:
        path = [nodes.index(LineSet([name])) for name in settings.order] or _heavy_path(matrix)
        return [(min(i, j), max(i, j)) for i, j in pairwise(path)]
    # Kruskal's maximum spanning tree, begun from the edges that the user fixed.
    parts = np.arange(len(nodes))
    links = []
    for i, j in [*fixed, *sorted(weights.keys() - fixed, key=lambda link: (-weights[link], link))]:
        if parts[i] != parts[j]:
            parts[parts == parts[j]] = parts[i]
            links.append((i, j))
        elif (i, j) in fixed:
            raise LossweaveError(f"The edges given for tree {tree} form a cycle.")
    return links


def _heavy_path(weights: Array) -> list[int]:
    """The heaviest of the paths that go greedily from each line."""
    paths = [[start] for start in range(len(weights))]
    for path in paths:
        while len(path) < len(weights):
            visited = np.isin(range(len(weights)), path)
            path.append(int(np.where(visited, -np.inf, weights[path[-1]]).argmax()))
    return max(paths, key=lambda path: weights[path[:-1], path[1:]].sum())


def _choose_copula(settings: SelectionOptions, edge: Edge, pair: Array, tau: float) -> Edge:
    n = len(pair)
    if n < LEAST_CELLS:
        return attrs.evolve(edge, copula=None, scarce=True)
    if edge.copula is None and settings.level is not None:
        # The Genest-Favre test: under independence this statistic is standard normal.
        statistic = np.sqrt(9 * n * (n - 1) / (2 * (2 * n + 5))) * abs(tau)
        if statistic < special.ndtri(1 - settings.level / 2):
            return edge
    cost = 2 if settings.criterion == "aic" else np.log(n)
    best = np.inf if edge.copula else 0.0
    for copula in [edge.copula] if edge.copula else settings.candidates:
        params, loglik = fit_copula(copula, pair)
        score = cost * sum(values.size for values in params.values()) - 2 * loglik
        if score < best - 1e-9:
            estimates = tuple(tuple(values[0].tolist()) for values in params.values())
            best = score
            edge = attrs.evolve(edge, copula=copula, estimates=estimates)
    return edge


def _estimates(edge: Edge) -> Params:
    return {name: parameter.start[None] for name, parameter in pair_fit(edge).parameters.items()}


def _bic(edge: Edge, pair: Array) -> float:
    if edge.copula is None:
        return 0.0
    params = _estimates(edge)
    count = sum(values.size for values in params.values())
    return float(count * np.log(len(pair)) - 2 * edge.copula.logpdf(params, pair[None]).sum())


def _add_conditionals(edge: Edge, data: ConditionalUniforms) -> None:
    """Each line's uniforms given the other's too, for the next tree."""
    params = _estimates(edge)
    for line, other in ((edge.first, edge.second), (edge.second, edge.first)):
        value = data[line, LineSet(edge.given)].copy()
        given = data[other, LineSet(edge.given)]
        if edge.copula is not None:
            both = ~np.isnan(value + given)
            conditional = offered(edge.copula, "conditional_cdf")(
                params, value[None, both], given[None, both], other == edge.first
            )
            value[both] = inside(conditional[0])
            value[~both] = np.nan
        data[line, edge_lines(edge) - {line}] = value
