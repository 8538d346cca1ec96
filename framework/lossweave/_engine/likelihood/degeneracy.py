"""Cells that a copula has locked together, which is how a joint likelihood runs to infinity."""

import numpy as np
from scipy import special

from lossweave._base.arrays import Array, Mask, inside
from lossweave._engine.likelihood.likelihood import Likelihood

# A cell is in step if the others of its group fix its normal score to within a hundredth.
_IN_STEP = 1e4
_STEP = 1e-3


@np.errstate(all="ignore")
def degenerate_cells(likelihood: Likelihood, values: Array, payments: Array) -> Mask:
    """The cells whose scores the structure all but determines, for one row of payments."""
    scores = special.ndtri(likelihood.uniforms(values[None], payments))
    params = likelihood.parameters.dependence.split(values[None])
    dependence = likelihood.dependence
    centre = dependence.logpdf(params, inside(special.ndtr(scores)))[0, dependence.groups]
    precision = np.zeros(len(centre))
    # Groups are independent, so one step moves a cell in every group at once.
    for position in np.unique(dependence.positions):
        moved = dependence.positions == position
        either_side = scores + _STEP * np.outer([1, -1], moved)
        logs = dependence.logpdf(params, inside(special.ndtr(either_side)))[:, dependence.groups]
        precision[moved] = (2 * centre - logs.sum(axis=0))[moved] / _STEP**2
    return precision > _IN_STEP
