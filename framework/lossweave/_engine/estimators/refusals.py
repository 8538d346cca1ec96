"""Reasons to refuse a model, which several estimators share."""

import numpy as np

from lossweave._base.errors import LossweaveError
from lossweave._engine.estimate import Estimate
from lossweave._engine.likelihood.likelihood import Likelihood
from lossweave._engine.likelihood.parameters import Fixed
from lossweave._interfaces.plugin import brief


def check_method(likelihood: Likelihood, method: str) -> None:
    """Refuse a marginal that does not list this method as its own."""
    for line in likelihood.lines:
        capabilities = line.trained.capabilities
        if not capabilities.takes(method):
            suited = capabilities.estimators or ()
            bayesian = all(name.endswith("bayes") for name in suited)
            why = "rests on its priors, so it " if bayesian else ""
            raise LossweaveError(
                f"{brief(line.given)} {why}is fitted by {' or '.join(suited)}, not by {method}."
            )


@np.errstate(all="ignore")
def check_density(likelihood: Likelihood, fixed: Fixed) -> None:
    """Refuse a payment that has no density at the starting values."""
    start = likelihood.parameters.start(fixed)[0]
    finite = np.isfinite(likelihood.cell_logpdf(start[None], likelihood.observed)[0])
    for line, _, span in likelihood.each_line():
        if not finite[span].all():
            cell = int(finite[span].argmin())
            raise LossweaveError(
                f"{line.cells.name(cell)}: the payment {line.cells.payments[cell]:g} has no "
                f"density under {line.given} at its starting values. Choose another marginal."
            )


def check_size(likelihood: Likelihood, fixed: Fixed) -> None:
    """Refuse a line whose cells cannot determine its parameters without priors."""
    random = likelihood.parameters.by_column(lambda parameter: parameter.spread is not None) > 0
    free = ~likelihood.parameters.start(fixed)[1] & ~random
    for line, block, _ in likelihood.each_line():
        count = int(free[block.columns].sum())
        if count > len(line.cells):
            raise LossweaveError(
                f"Line {line.name!r} has {len(line.cells)} cells, too few for the {count} "
                f"parameters of {line.given}. Choose a marginal with fewer parameters."
            )


def check_reserves(estimate: Estimate) -> None:
    """Refuse an estimate that has no finite reserve."""
    finite = np.isfinite(estimate.cell_reserves)
    if not finite.all():
        layout = estimate.projection.layout
        cell = finite.argmin()
        line = estimate.likelihood.lines[layout.line[cell]]
        raise LossweaveError(
            f"Line {line.name!r}, origin {layout.origin[cell]}, lag {layout.lag[cell]}: "
            f"{line.given} projects no finite mean there. Choose another marginal or link."
        )
