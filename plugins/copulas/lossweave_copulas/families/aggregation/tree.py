"""The copula in which each node of a tree joins the sums of its two branches' normal scores.

Given its sum, a branch is independent of every line outside it. The density is then the product
of the nodes' copula densities, each at the distribution functions of its two sums.
"""

from collections.abc import Iterator, Sequence
from functools import cache, cached_property
from typing import NamedTuple, TypeAlias

import attrs
import numpy as np
from numpy.random import Generator
from scipy import special

from lossweave import extend
from lossweave.extend import Array, Copula, LossweaveError, Mask, Pair, Parameter, Params
from lossweave_copulas.families.aggregation.sums import Distribution, JointDistribution
from lossweave_copulas.families.multivariate import Multivariate

Branch: TypeAlias = tuple[str, ...]
"""The lines under a node, from left to right, or a single line."""

SIDES = ("first", "second")
"""What a node's copula is told that its uniforms are called."""

_PROPOSALS = 256
# Proposals are this much wider than the normal approximation, so as to cover heavier tails.
_WIDENING = 1.3
_ELEMENTS = 2**17
_GRID = 41


class Node(NamedTuple):
    """Two branches, and the copula of their sums, which is None for independence."""

    first: Branch
    second: Branch
    copula: Copula | None = None

    @property
    def lines(self) -> Branch:
        return self.first + self.second

    @property
    def sums(self) -> tuple[str, str]:
        """Such as `a + b` and `c`."""
        return " + ".join(self.first), " + ".join(self.second)


@attrs.frozen
class SumTree(Multivariate):
    """Its uniforms are those of `names`. `nodes` has each node after its branches' nodes."""

    names: tuple[str, ...]
    nodes: tuple[Node, ...]

    @cached_property
    def _declared(self) -> dict[Branch, dict[str, Parameter]]:
        """Each node's parameters under the tree's names, keyed by its copula's."""
        return {
            node.lines: {
                each.name: attrs.evolve(
                    each, name=f"{each.name}[{', '.join(node.sums)}]", role=None
                )
                for each in (node.copula.parameters(SIDES) if node.copula else ())
            }
            for node in self.nodes
        }

    def parameters(self, names: Sequence[str]) -> Sequence[Parameter]:
        return [each for declared in self._declared.values() for each in declared.values()]

    def node_params(self, params: Params, node: Node) -> Params:
        """A node's share of the parameters, under its copula's names for them."""
        return {key: params[each.name] for key, each in self._declared[node.lines].items()}

    def pairs(self, params: Params, names: Sequence[str]) -> Sequence[Pair]:
        return [
            Pair(*node.sums, (), node.copula, self.node_params(params, node)) for node in self.nodes
        ]

    def _in_chunks(self, params: Params, rows: int, width: int) -> Iterator[tuple[slice, "_Sums"]]:
        if not self.nodes:
            raise LossweaveError("This tree has no nodes yet: fit it, or call its select method.")
        for chunk in extend.chunks(rows, width, _ELEMENTS):
            yield chunk, _Sums(self, extend.take_params(params, chunk))

    def _smallest_branch(self, present: Mask) -> Branch:
        """The smallest that holds these lines."""
        lines = {name for name, here in zip(self.names, present, strict=True) if here}
        if len(lines) < 2:
            return tuple(lines)
        return next((node.lines for node in self.nodes if lines <= set(node.lines)), self.names)

    def _sub_logpdf(self, params: Params, uniforms: Array, present: Mask) -> Array:
        """A line that is absent from a branch of present ones is integrated out numerically."""
        logs = np.zeros((extend.batch_size(params, uniforms), len(present)))
        scores = np.broadcast_to(special.ndtri(uniforms), (*logs.shape, len(self.names)))
        for groups, members in extend.patterns(present):
            if len(members) < 2:
                continue
            known = present[groups[0]]
            branch = self._smallest_branch(known)
            normals = _fixed_normals(len(branch) - len(members))
            for chunk, sums in self._in_chunks(params, len(logs), len(groups) * len(normals)):
                seen = scores[chunk][:, groups]
                if len(branch) == len(members):
                    logs[chunk, groups] = sums.logpdf(branch, seen)
                else:
                    weights = sums.complete(branch, seen, known, normals)[1]
                    logs[chunk, groups] = special.logsumexp(weights, axis=2, b=1 / len(normals))
        return logs

    def _transform(self, params: Params, uniforms: Array, known: Branch) -> Array:
        """Independent uniforms, (batch, groups, lines), made the tree's, given a whole branch."""
        result = np.empty(uniforms.shape)
        for chunk, sums in self._in_chunks(params, len(result), uniforms.shape[1] * _GRID):
            scores = special.ndtri(uniforms[chunk])
            sums.draw(self.nodes[-1].lines, known, uniforms[chunk], scores)
            result[chunk] = extend.inside(special.ndtr(scores))
        return result

    def _sample(self, params: Params, shape: tuple[int, int, int], rng: Generator) -> Array:
        return self._transform(params, extend.inside(rng.random(shape)), ())

    def _sample_given(
        self, params: Params, uniforms: Array, present: Mask, rng: Generator
    ) -> Array:
        """Unless the known lines are a whole branch, it begins by importance resampling."""
        branch = self._smallest_branch(present)
        hidden = np.isin(self.names, branch) & ~present
        filled = np.where(present, uniforms, extend.inside(rng.random(uniforms.shape)))
        to_resample = len(filled) if hidden.any() else 0
        for chunk, sums in self._in_chunks(params, to_resample, _PROPOSALS):
            rows = np.arange(chunk.stop - chunk.start)
            normals = rng.standard_normal((len(rows), 1, _PROPOSALS, hidden.sum()))
            seen = special.ndtri(filled[chunk, None])
            proposals, weights = sums.complete(branch, seen, present, normals)
            chosen = (weights + rng.gumbel(size=weights.shape))[:, 0].argmax(axis=1)
            filled[chunk, hidden] = extend.inside(
                special.ndtr(proposals[rows, 0, chosen][:, hidden])
            )
        return np.where(present, uniforms, self._transform(params, filled[:, None], branch)[:, 0])

    def inverse_rosenblatt(
        self, params: Params, uniforms: Array, known: Mask, wanted: Mask
    ) -> Array:
        """It takes sums in turn, rather than lines, unless the known lines are no whole branch."""
        branch = self._smallest_branch(known)
        if len(branch) > known.sum() or not (known | wanted).all():
            return super().inverse_rosenblatt(params, uniforms, known, wanted)
        return np.where(known, uniforms, self._transform(params, uniforms[:, None], branch)[:, 0])


class _Sums:
    """A tree's sums under one batch of parameters. Scores are (batch, groups, lines)."""

    def __init__(self, tree: SumTree, params: Params) -> None:
        self._tree = tree
        self._params = params
        self._nodes = {node.lines: node for node in tree.nodes}
        self._joined: dict[Branch, JointDistribution] = {}

    def _columns(self, branch: Branch) -> list[int]:
        return [self._tree.names.index(line) for line in branch]

    def _total(self, branch: Branch, scores: Array) -> Array:
        return np.asarray(scores[..., self._columns(branch)].sum(axis=-1))

    def _under(self, branch: Branch) -> list[Node]:
        return [node for node in self._tree.nodes if set(node.lines) <= set(branch)]

    def _joint(self, node: Node) -> JointDistribution:
        if node.lines not in self._joined:
            parts = self._distribution(node.first), self._distribution(node.second)
            params = self._tree.node_params(self._params, node)
            self._joined[node.lines] = JointDistribution(*parts, node.copula, params)
        return self._joined[node.lines]

    def _distribution(self, branch: Branch) -> Distribution:
        """Rows that agree on the branch's parameters share a table, as most do in a difference."""
        if len(branch) == 1:
            return Distribution()
        joint = self._joint(self._nodes[branch])
        values = [
            each for node in self._under(branch) for each in self._joint(node).params.values()
        ]
        rows = extend.batch_size({}, *values)
        if rows == 1:
            return joint.total()
        keys = np.hstack([np.broadcast_to(each, (rows, each.shape[1])) for each in values])
        _, distinct, same = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        return joint.take(distinct).total().take(same.ravel())

    def logpdf(self, branch: Branch, scores: Array) -> Array:
        """The log-density of a branch's uniforms, (batch, groups)."""
        logs = np.zeros(scores.shape[:2])
        for node in self._under(branch):
            if node.copula is not None:
                totals = self._total(node.first, scores), self._total(node.second, scores)
                logs += self._joint(node).logpdf(*totals)
        return logs

    def draw(self, branch: Branch, known: Branch, levels: Array, scores: Array) -> None:
        """Fill in a branch's scores. They begin as those of the levels, or of the known lines."""
        if len(branch) == 1 or branch == known:
            return
        node = self._nodes[branch]
        first_leads = len(node.first) >= len(node.second)
        if known and known[0] in branch:
            first_leads = known[0] in node.first
        leading, other = (node.first, node.second) if first_leads else (node.second, node.first)
        self.draw(leading, known, levels, scores)
        level = levels[..., self._columns(other)[0]]
        total = self._joint(node).other(level, self._total(leading, scores), first_leads)
        self._divide(other, total, levels, scores)

    def _divide(self, branch: Branch, total: Array, levels: Array, scores: Array) -> None:
        """Fill in a branch's scores given their sum, which has used its first line's level."""
        if len(branch) == 1:
            scores[..., self._columns(branch)[0]] = total
            return
        node = self._nodes[branch]
        level = levels[..., self._columns(node.second)[0]]
        first = self._joint(node).first_given_total(level, total)
        self._divide(node.first, first, levels, scores)
        self._divide(node.second, total - first, levels, scores)

    def _correlations(self, branch: Branch, rows: int) -> Array:
        """Those of the scores in a branch if its copulas were Gaussian, (batch, lines, lines)."""
        matrix = np.tile(np.eye(len(self._tree.names)), (rows, 1, 1))
        for node in self._under(branch):
            first, second = (np.array(self._columns(side)) for side in (node.first, node.second))
            with_sums = []
            for side in (first, second):
                covariances = matrix[:, side[:, None], side].sum(axis=2)
                with_sums.append(covariances / np.sqrt(covariances.sum(axis=1, keepdims=True)))
            correlation = self._joint(node).correlation
            across = (correlation * with_sums[0])[..., None] * with_sums[1][:, None]
            matrix[:, first[:, None], second] = across
            matrix[:, second[:, None], first] = across.mT
        return matrix

    def complete(
        self, branch: Branch, scores: Array, known: Mask, normals: Array
    ) -> tuple[Array, Array]:
        """Propose scores for a branch's unknown lines, from normals (..., proposals, those lines).

        Returns:
            All the scores, (batch, groups, proposals, lines), and the proposals' log weights. The
                weights' mean is the density of the known uniforms.
        """
        rows, groups, lines = scores.shape
        seen = np.flatnonzero(known)
        hidden = np.flatnonzero(np.isin(self._tree.names, branch) & ~known)
        order = np.concatenate([seen, hidden])
        matrix = np.nan_to_num(self._correlations(branch, rows))[:, order[:, None], order]
        factor = np.linalg.cholesky(0.9999 * matrix + 0.0001 * np.eye(len(order)))
        count = len(seen)
        slopes = factor[:, count:, :count] @ np.linalg.inv(factor[:, :count, :count])
        root = _WIDENING * factor[:, None, count:, count:]
        drawn = (scores[..., seen] @ slopes.mT)[:, :, None] + normals @ root.mT
        proposals = np.repeat(scores[:, :, None], drawn.shape[2], axis=2)
        proposals[..., hidden] = drawn
        logs = self.logpdf(branch, proposals.reshape(rows, -1, lines)).reshape(rows, groups, -1)
        log_volume = np.log(np.diagonal(root, axis1=2, axis2=3)).sum(axis=2, keepdims=True)
        return proposals, logs + log_volume + (normals**2 - drawn**2).sum(axis=3) / 2


@cache
def _fixed_normals(dimension: int) -> Array:
    """Evenly spread standard normals, (proposals, dimension). No dimensions need one proposal."""
    from scipy.stats import qmc

    if dimension == 0:
        return np.empty((1, 0))
    points = qmc.Sobol(dimension, scramble=False).random(_PROPOSALS)
    return special.ndtri(points + 0.5 / _PROPOSALS)
