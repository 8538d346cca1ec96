"""Joint maximum likelihood."""

from lossweave._base.arrays import Array, Mask
from lossweave._engine.estimate import Estimate
from lossweave._engine.estimators.two_stage import TwoStage
from lossweave._engine.likelihood.likelihood import Likelihood
from lossweave._engine.likelihood.parameters import Fixed
from lossweave._engine.maximum.stages import Maximum, Stage
from lossweave._engine.maximum.unbounded import cells_that_line_up


class JointMaximum(TwoStage):
    """The two-stage estimate, from which every parameter then climbs at once."""

    name = "mle"
    joint = True

    def stages(self, likelihood: Likelihood) -> list[Stage]:
        return [Stage(likelihood)] if likelihood.dependent else super().stages(likelihood)

    def add_structure(
        self, likelihood: Likelihood, fixed: Fixed, lines: Maximum, payments: Array
    ) -> Maximum:
        start = super().add_structure(likelihood, fixed, lines, payments)
        if not likelihood.dependent:
            return start
        held = likelihood.parameters.start(fixed)[1]
        return Stage(likelihood).solve(start.values, held, payments)

    def degenerate_cells(self, estimate: Estimate) -> Mask:
        reached = super().degenerate_cells(estimate)
        if reached.any() or not estimate.likelihood.dependent:
            return reached
        # The search may have stopped at a local peak.
        return cells_that_line_up(estimate.likelihood, estimate.values, estimate.held)
