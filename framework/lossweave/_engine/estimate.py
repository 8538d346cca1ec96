"""What an estimator returns: parameter values beside the likelihood that they belong to."""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from lossweave._base.arrays import Array, Mask, chunks
from lossweave._engine.conditioning import figures_seen, mostly_seen
from lossweave._engine.likelihood.likelihood import Likelihood
from lossweave._engine.likelihood.parameters import Fixed
from lossweave._engine.posterior.sampling import Chains
from lossweave._engine.whole_forecasts import project
from lossweave._interfaces.line_model import LineModel
from lossweave._interfaces.simulator import Projection


class StandaloneFit(NamedTuple):
    """A line fitted by itself: its maximum or posterior mode, any draws, and any training."""

    values: Array
    converged: bool
    chains: Chains | None = None
    trained: Mapping[str, LineModel] = {}


@attrs.frozen(eq=False)
class Estimate:
    """One row of values.

    Attributes:
        standalone: The lines' columns as the first stage gives them, without the structure.
    """

    likelihood: Likelihood
    fixed: Fixed
    values: Array
    converged: bool
    standalone: Array

    @cached_property
    def held(self) -> Mask:
        """The columns that are fixed."""
        return self.likelihood.parameters.start(self.fixed)[1]

    @property
    def maximised(self) -> Mask:
        """The columns that were found by maximising."""
        return ~self.held

    @property
    def on_boundary(self) -> Mask:
        """Those of them that lie at a closed end of their range."""
        return self.likelihood.parameters.on_boundary(self.values) & self.maximised

    @property
    def reported(self) -> Array:
        """The values that tables of parameters show."""
        return self.values

    @cached_property
    def loglik(self) -> float:
        """The log-likelihood at `values`, with that of any companion series."""
        with np.errstate(all="ignore"):
            return float(self.likelihood.loglik(self.values[None], self.likelihood.observed)[0])

    @cached_property
    def figures_seen(self) -> dict[str, dict[str, Mask]]:
        """By line and companion series, the cells whose density is given their own figure of it."""
        return {
            line.name: figures_seen(line, block.split(self.values[None]))
            for line, block, _ in self.likelihood.each_line()
        }

    @property
    def series_given(self) -> frozenset[tuple[str, str]]:
        """Each line and series of which that is true in most cells."""
        seen = self.figures_seen.items()
        return frozenset((line, series) for line, each in seen for series in mostly_seen(each))

    @cached_property
    def projection(self) -> Projection:
        """The unpaid cells up to each triangle's last lag."""
        return project(self.likelihood, None, None)

    @cached_property
    def cell_reserves(self) -> Array:
        """The expected payment in each of those cells."""
        return self.expected(self.projection)

    @np.errstate(all="ignore")
    def expected(self, projection: Projection) -> Array:
        """The expected payment in each of a projection's cells."""
        return np.asarray(projection.expected(self.values[None])[0])

    def as_standalone(self) -> StandaloneFit:
        """What an estimate of one line with no dependence can pass on to larger fits."""
        return StandaloneFit(self.standalone, self.converged, None, self.likelihood.trained)


@attrs.frozen(eq=False)
class PosteriorEstimate(Estimate):
    """Posterior draws. `values` is their mean."""

    mode: Array
    chains: Chains

    @property
    def maximised(self) -> Mask:
        return ~self.held & ~self.chains.sampled

    @cached_property
    def reported(self) -> Array:
        return np.asarray(np.median(self.chains.rows, axis=0))

    @np.errstate(all="ignore")
    def expected(self, projection: Projection) -> Array:
        rows = self.chains.rows
        total = np.zeros(len(projection.layout))
        count = 0
        for part in chunks(len(rows), len(total)):
            means = projection.expected(rows[part])
            # A draw with no mean, as under an inverse link gone negative, is outside the model.
            usable = ~np.isnan(means).any(axis=1)
            total += means[usable].sum(axis=0)
            count += int(usable.sum())
        return total / count if 2 * count > len(rows) else total * np.nan

    def as_standalone(self) -> StandaloneFit:
        return StandaloneFit(self.standalone, self.converged, self.chains, self.likelihood.trained)
