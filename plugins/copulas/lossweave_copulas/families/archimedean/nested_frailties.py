"""Exact draws from a nested Archimedean copula, revealing each frailty only as far as needed.

Given its block's frailty V, a uniform's inverse is an exponential wait at rate V, and V is a sum
of jumps whose number grows with the parent's frailty. Drawing V outright costs time in proportion
to the parent's frailty, which is vast near independence for Clayton and near comonotonicity for
Frank. So each wait here is a race between the jumps already revealed and all the hidden ones. The
hidden ones' first arrival is the parent's next wait carried down through h, and if it wins, that
one jump is drawn. The cost of a uniform is then the same for every theta.
"""

from collections.abc import Sequence

import numpy as np

from lossweave.extend import Array, Hierarchy, inside
from lossweave_copulas.families.archimedean.family import ArchimedeanFamily
from lossweave_copulas.families.log_arithmetic import log1mexp, softplus


def _log_add(first: Array, second: Array) -> Array:
    top = np.maximum(first, second)
    return np.where(np.isinf(top), top, top + softplus(-np.abs(first - second)))


def _log_subtract(larger: Array, smaller: Array) -> Array:
    return np.where(smaller == -np.inf, larger, larger + log1mexp(np.minimum(smaller - larger, 0)))


@np.errstate(all="ignore")
def draw_by_frailties(
    family: ArchimedeanFamily,
    tree: Hierarchy,
    members: Sequence[int],
    theta: Array,
    shape: tuple[int, int, int],
    rng: np.random.Generator,
) -> Array | None:
    """Uniforms (batch, groups, members), or None if the family has no frailty or jump sampler."""
    size = shape[:2]
    nodes = len(tree.names)
    root = family.log_frailty(theta[:, -1:], size, rng)
    if root is None:
        return None
    # For each node, as logs: the time waited, that time on the parent's clock, and revealed jumps.
    waited, lifted, revealed = np.full((3, nodes, *size), -np.inf)
    # A discrete frailty has one jump for each unit of its parent's, and these have been used.
    used = np.zeros((nodes, *size))
    uniforms = np.empty(shape)
    revealed[-1] = root
    thetas = [(theta[:, [parent]], theta[:, [node]]) for node, parent in enumerate(tree.parents)]
    for column, block in enumerate(members):
        path = tree.path(block)
        hidden_wins = {}
        wait: Array = np.full(size, np.inf)
        for depth, node in reversed(list(enumerate(path))):
            rate = revealed[node]
            if family.discrete and depth:
                rate = _log_subtract(rate, np.log(used[path[depth - 1]]))
            if node != path[-1]:
                outer, inner = thetas[node]
                reach = family.log_nesting(_log_add(lifted[node], wait), inner, outer)
                wait = _log_subtract(reach, waited[node])
            revealed_wait = np.log(rng.standard_exponential(size)) - rate
            hidden_wins[node] = wait < revealed_wait
            wait = np.fmin(wait, revealed_wait)
        uniforms[..., column] = np.exp(family.log_generator(wait, theta[:, [block]]))
        fresh = np.ones(size, dtype=bool)
        for node in path[:-1]:
            waited[node] = _log_add(waited[node], wait)
            jump = family.log_jump(waited[node], *thetas[node], rng)
            if jump is None:
                return None
            fresh &= hidden_wins[node]
            revealed[node] = np.where(fresh, _log_add(revealed[node], jump), revealed[node])
            used[node] += fresh
            now = family.log_nesting(waited[node], *thetas[node])
            wait = _log_subtract(now, lifted[node])
            lifted[node] = now
    return inside(uniforms)
