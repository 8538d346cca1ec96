"""Telling when a likelihood has no upper bound, because cells can be brought into step.

A copula's density grows without limit where its cells' normal scores are equal, or opposite. If the
marginals have enough parameters to make them so in all the groups that a dependence parameter
governs, then any maximum is a local one, and its height means nothing to a criterion.
"""

from collections.abc import Iterator
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import special

from lossweave._base.arrays import Array, Index, Mask
from lossweave._base.numerics.differences import jacobian
from lossweave._engine.likelihood.degeneracy import degenerate_cells
from lossweave._engine.likelihood.likelihood import Likelihood
from lossweave._engine.maximum.stages import StructureStage

_EXACT = 1e-6
# Scores are clipped a little beyond this, and clipped scores agree for no good reason.
_FURTHEST = 6.0
_NEWTON_STEPS = 20
_DAMPING = 0.5 ** np.arange(6)


class _Links(NamedTuple):
    """Pairs of cells that would have to move together, and the columns that could make them."""

    first: Index
    second: Index
    columns: Index


@np.errstate(all="ignore")
def cells_that_line_up(likelihood: Likelihood, values: Array, held: Mask) -> Mask:
    """Cells that other values of the marginals would bring into step. None, if the search fails."""
    for links in _links(likelihood, values, held):
        for sign in (1, -1):
            lined_up = _line_up(likelihood, values, links, sign)
            if lined_up is None:
                continue
            dependence = likelihood.parameters.dependence.columns
            afresh = np.where(held, values, likelihood.parameters.start({})[0])
            lined_up[dependence] = afresh[dependence]
            # The copula may have no such dependence to offer, or a bound on it.
            strongest = StructureStage(likelihood).solve(lined_up, held, likelihood.observed)
            if (
                in_step := degenerate_cells(likelihood, strongest.values, likelihood.observed)
            ).any():
                return in_step
    return np.zeros(len(likelihood.layout), dtype=bool)


def _governed(likelihood: Likelihood, values: Array, held: Mask) -> Mask:
    """The distinct sets of groups whose density some dependence parameter moves, (sets, groups)."""
    parameters = likelihood.parameters
    block = parameters.dependence
    uniforms = likelihood.uniforms(values[None], likelihood.observed)
    start = parameters.space.unconstrain(parameters.start({})[0][None])
    steps = np.eye(len(values))[block.columns][~held[block.columns]]
    rows = parameters.space.constrain(np.vstack([start, start + steps / 10]))
    logs = likelihood.dependence.logpdf(block.split(rows), np.repeat(uniforms, len(rows), axis=0))
    moved = np.abs(logs[1:] - logs[0]) > 1e-10
    return np.unique(moved, axis=0) if len(moved) else moved


def _links(likelihood: Likelihood, values: Array, held: Mask) -> Iterator[_Links]:
    """Each set of pairs, within one line or between two, that has parameters enough to line up."""
    parameters = likelihood.parameters
    layout = likelihood.layout
    groups = likelihood.dependence.groups
    # Random effects are left still, since their penalty is what keeps them from fitting the cells.
    is_effect = parameters.by_column(lambda parameter: parameter.spread is not None) > 0
    free = ~(held | is_effect | parameters.spreads)
    is_dispersion = parameters.by_column(lambda parameter: parameter.dispersion) != 0
    for governed in _governed(likelihood, values, held):
        for lines in combinations_with_replacement(range(len(layout.lines)), 2):
            movable = np.zeros(len(values), dtype=bool)
            for line in lines:
                movable[parameters.lines[layout.lines[line]].used] = True
            # Raising both lines' dispersions would bring all scores to zero, at too great a cost.
            used = parameters.lines[layout.lines[lines[0]]].used
            movable[used] &= ~is_dispersion[used]
            columns = np.flatnonzero(movable & free)
            cells = np.flatnonzero(governed[groups] & np.isin(layout.line, lines))
            cells = cells[np.argsort(groups[cells], kind="stable")]
            linked = groups[cells[1:]] == groups[cells[:-1]]
            first = cells[:-1][linked]
            second = cells[1:][linked]
            joins_them = len(set(layout.line[first]) | set(layout.line[second])) == len(set(lines))
            if joins_them and 0 < len(first) <= len(columns):
                yield _Links(first, second, columns)


def _line_up(likelihood: Likelihood, values: Array, links: _Links, sign: int) -> Array | None:
    """Values under which each pair's scores are equal, or opposite. None if none are found."""
    from scipy import linalg

    space = likelihood.parameters.space.folded()
    start = space.unconstrain(values[None])

    def rows(points: Array) -> Array:
        free = np.repeat(start, len(points), axis=0)
        free[:, links.columns] = points
        return space.constrain(free)

    def scores(points: Array) -> Array:
        uniforms = likelihood.uniforms(rows(points), likelihood.observed)
        return np.asarray(np.nan_to_num(special.ndtri(uniforms), nan=2 * _FURTHEST))

    def gaps(points: Array) -> Array:
        at_points = scores(points)
        return np.asarray(at_points[:, links.first] - sign * at_points[:, links.second])

    # Newton's method. There are more unknowns than equations, so it takes the shortest steps.
    point = start[:, links.columns]
    for _ in range(_NEWTON_STEPS):
        slopes = jacobian(gaps, point)[:, 0].T
        units = np.linalg.norm(slopes, axis=0)
        units = np.where(units > _EXACT, units, np.inf)
        # These are often far short of full rank, where the default driver may not converge.
        step, _, rank, _ = linalg.lstsq(
            slopes / units, -gaps(point)[0], cond=_EXACT, lapack_driver="gelsy"
        )
        if rank < len(links.first):
            return None
        tried = point + _DAMPING[:, None] * step / units
        point = tried[[np.linalg.norm(gaps(tried), axis=1).argmin()]]
        if np.abs(gaps(point)).max() < _EXACT / 100:
            break
    is_inside = np.abs(scores(point)[0, links.first]).max() < _FURTHEST
    return rows(point)[0] if is_inside and np.abs(gaps(point)).max() < _EXACT else None


def describe(likelihood: Likelihood, in_step: Mask, converged: bool) -> str:
    """A note that names the cells."""
    layout = likelihood.layout.take(in_step)
    lines = " and ".join(repr(layout.lines[line]) for line in np.unique(layout.line))
    outcome = "stopped at a local peak" if converged else "did not converge"
    return (
        f"The likelihood is unbounded: the errors of {len(layout)} cells of {lines}, at lags "
        f"{layout.lag.min()} to {layout.lag.max()}, can be brought exactly into step, where the "
        f"copula's density is infinite. The fit {outcome}, so its estimates, criteria and reserves "
        "are not to be trusted. Try wider bands, fewer parameters or method='two_stage'."
    )
