"""Choosing a vine one tree at a time, by Dissmann's method."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import combinations, pairwise
from typing import TYPE_CHECKING

import attrs
import numpy as np
from scipy import special

from lossweave.extend import Array, LossweaveError, fit_copula, inside
from lossweave_copulas.families.vine.edge import Edge

if TYPE_CHECKING:
    from lossweave_copulas.families.vine.vine import Vine

LEAST_CELLS = 8
Node = frozenset[str]
Link = tuple[int, int]
Data = dict[tuple[str, Node], Array]


def select_edges(vine: Vine, names: Sequence[str], uniforms: Array) -> tuple[Edge, ...]:
    """Every edge of a vine on uniforms (groups, lines), in which NaN is a missing cell."""
    data: Data = {(name, Node()): column for name, column in zip(names, uniforms.T, strict=True)}
    nodes, children = [Node([name]) for name in names], [{-1} for _ in names]
    chosen: list[Edge] = []
    for tree in range(1, len(names)):
        # Two nodes may be joined if, as edges of the tree before, they met at a node.
        options = {
            (i, j): Edge(min(nodes[i] - nodes[j]), min(nodes[j] - nodes[i]), nodes[i] & nodes[j])
            for i, j in combinations(range(len(nodes)), 2)
            if children[i] & children[j]
        }
        fixed = _fixed_links(vine, tree, options)
        active = vine.truncation is None or tree <= vine.truncation
        taus = {at: _tau(*_pair(edge, data).T) if active else 0.0 for at, edge in options.items()}
        links = _choose_tree(vine, nodes, {at: abs(tau) for at, tau in taus.items()}, list(fixed))
        for link in links:
            edge = fixed.get(link, options[link])
            if active or edge.copula:
                edge = _choose_copula(vine, edge, _pair(edge, data), taus[link])
            _pass_on(edge, data)
            chosen.append(edge)
        nodes, children = [options[link]._lines for link in links], [set(link) for link in links]
    for edge in vine.edges:
        if len(edge.given) > len(names) - 2:
            raise LossweaveError(f"The edge {edge.label} does not fit the lines {list(names)}.")
    return tuple(chosen)


def _fixed_links(vine: Vine, tree: int, options: Mapping[Link, Edge]) -> dict[Link, Edge]:
    places, fixed = {(each._lines, each.given): link for link, each in options.items()}, {}
    for edge in (each for each in vine.edges if len(each.given) == tree - 1):
        if (edge._lines, edge.given) not in places:
            possible = "; ".join(each.label for each in list(options.values())[:10])
            raise LossweaveError(
                f"Tree {tree} cannot have the edge {edge.label}. It can have {possible}."
            )
        fixed[places[edge._lines, edge.given]] = edge
    return fixed


def _pair(edge: Edge, data: Data) -> Array:
    both = np.column_stack([data[line, Node(edge.given)] for line in (edge.first, edge.second)])
    return both[~np.isnan(both).any(axis=1)]


def _tau(first: Array, second: Array) -> float:
    from scipy.stats import kendalltau

    if len(first) < LEAST_CELLS:
        return 0.0
    # Cells that are fitted exactly differ by rounding alone, and should tie.
    tau = kendalltau(*special.ndtri([first, second]).round(5)).statistic
    return float(np.nan_to_num(tau).round(12))


def _choose_tree(
    vine: Vine, nodes: Sequence[Node], weights: Mapping[Link, float], fixed: list[Link]
) -> list[Link]:
    matrix, first = np.zeros((len(nodes), len(nodes))), len(nodes[0]) == 1
    for (i, j), weight in weights.items():
        matrix[i, j] = matrix[j, i] = weight
    if vine.shape == "c":
        roots = Node(vine.order[: len(nodes[0])])
        root = nodes.index(roots) if vine.order else int(matrix.sum(axis=1).argmax())
        return [link for link in weights if root in link]
    if vine.shape == "d" and first:
        path = [nodes.index(Node([name])) for name in vine.order] or _heavy_path(matrix)
        return [(min(i, j), max(i, j)) for i, j in pairwise(path)]
    # Kruskal's maximum spanning tree, begun from the edges that the user fixed.
    parts, links = np.arange(len(nodes)), []
    for i, j in [*fixed, *sorted(weights.keys() - fixed, key=lambda at: (-weights[at], at))]:
        if parts[i] != parts[j]:
            parts[parts == parts[j]] = parts[i]
            links.append((i, j))
        elif (i, j) in fixed:
            raise LossweaveError(f"The edges given for tree {len(nodes[0])} form a cycle.")
    return links


def _heavy_path(weights: Array) -> list[int]:
    """The heaviest of the paths that go greedily from each line."""
    paths = [[start] for start in range(len(weights))]
    for path in paths:
        while len(path) < len(weights):
            path.append(
                int(np.where(np.isin(range(len(weights)), path), -1, weights[path[-1]]).argmax())
            )
    return max(paths, key=lambda path: weights[path[:-1], path[1:]].sum())


def _choose_copula(vine: Vine, edge: Edge, pair: Array, tau: float) -> Edge:
    n = len(pair)
    if n < LEAST_CELLS:
        return attrs.evolve(edge, copula=None, scarce=True)
    if edge.copula is None and vine.level is not None:
        # The Genest-Favre test: under independence this statistic is standard normal.
        statistic = np.sqrt(9 * n * (n - 1) / (2 * (2 * n + 5))) * abs(tau)
        if statistic < special.ndtri(1 - vine.level / 2):
            return edge
    cost, best = 2 if vine.criterion == "aic" else np.log(n), np.inf if edge.copula else 0.0
    for copula in [edge.copula] if edge.copula else vine.candidates:
        params, loglik = fit_copula(copula, pair)
        score = cost * sum(each.size for each in params.values()) - 2 * loglik
        if score < best - 1e-9:
            estimates = tuple(tuple(each[0].tolist()) for each in params.values())
            best, edge = score, attrs.evolve(edge, copula=copula, estimates=estimates)
    return edge


def _pass_on(edge: Edge, data: Data) -> None:
    """Each line's uniforms given the other's too, for the next tree."""
    params = {name: each.start[None] for name, each in edge._parameters.items()}
    for line, other in ((edge.first, edge.second), (edge.second, edge.first)):
        value, given = data[line, Node(edge.given)].copy(), data[other, Node(edge.given)]
        if edge.copula is not None:
            both = ~np.isnan(value + given)
            found = edge.copula.conditional_cdf(
                params, value[None, both], given[None, both], other == edge.first
            )
            value[both], value[~both] = inside(found[0]), np.nan
        data[line, edge._lines - {line}] = value
