"""Parameter risk that moves together across lines."""

from collections.abc import Sequence
from numbers import Real

import attrs
import numpy as np

from lossweave import Fit
from lossweave.extend import FittedModel, LossweaveError, Scenarios, chunks
from lossweave_aggregators.posterior_predictive import PosteriorPredictive


@attrs.frozen
class Coupled(PosteriorPredictive):
    """The posterior predictive, with the lines' levels and trends erring together.

    A copula of cells cannot say that one insurer's pricing, claims handling and inflation are
    misjudged in several lines at once. Here each line's posterior draws are reordered so that the
    reserves which they imply have a Gaussian copula (the Iman-Conover method). No line's own
    distribution changes.

    Attributes:
        correlation: That copula's correlation between every two lines.
    """

    correlation: float = 0.2
    capabilities = attrs.evolve(PosteriorPredictive.capabilities, estimators=("two_stage_bayes",))

    def __attrs_post_init__(self) -> None:
        if not (isinstance(self.correlation, Real) and 0 <= self.correlation <= 1):
            raise LossweaveError(f"correlation must lie from 0 to 1, not be {self.correlation!r}.")

    def scenarios(self, fit: FittedModel, n: int, rng: np.random.Generator) -> Sequence[Scenarios]:
        assert isinstance(fit, Fit)
        if fit.model.shared:
            raise LossweaveError(
                f"{self} reorders each line's draws, which would part them from the shared "
                "parameters. Use posterior_predictive."
            )
        (posterior,) = super().scenarios(fit, n, rng)
        values = posterior.values.copy()
        projection = fit.projection()
        lines = fit.portfolio.lines
        owners = np.eye(len(lines))[projection.layout.line]
        parts = chunks(len(values), len(owners))
        reserves = np.vstack([projection.expected(values[part]) @ owners for part in parts])
        common = np.sqrt(self.correlation) * rng.standard_normal(len(values))
        for line in sorted(lines):
            scores = common + np.sqrt(1 - self.correlation) * rng.standard_normal(len(values))
            order = np.argsort(reserves[:, lines.index(line)])[scores.argsort().argsort()]
            values[:, fit.columns(line)] = values[order, fit.columns(line)]
        return [attrs.evolve(posterior, values=values)]
