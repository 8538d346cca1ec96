"""Assumptions in the classical bootstraps."""

from collections.abc import Callable

from lossweave._assumptions.assumptions import Assumptions, steps
from lossweave._base.arrays import Array
from lossweave._registry import defaults
from lossweave._reserves.adjustments import adjust
from lossweave._reserves.reserves import Reserves, cell_figures


def adjusted(
    reserves: Reserves,
    assumptions: Assumptions | None,
    seed: int,
    mean_under: Callable[[Assumptions], Array] | None = None,
) -> Reserves:
    """As `adjust`. Without `mean_under`, the method's mean is the same under any assumptions."""
    if not assumptions:
        return reserves
    own = cell_figures(reserves).estimate
    means = mean_under or (lambda _: own)
    return adjust(reserves, steps(assumptions), means, defaults.independence(), seed)
