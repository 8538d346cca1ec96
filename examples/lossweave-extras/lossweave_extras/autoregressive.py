import attrs
import numpy as np
from scipy.special import ndtr, ndtri

from lossweave.extend import Array, Index, Interval, Layout, Parameter, Params, Structure


@attrs.frozen
class Autoregressive(Structure):
    """An origin that has paid more than expected goes on doing so: AR(1) along development."""

    def groups(self, layout: Layout) -> Index:
        return layout.label("line", "origin")

    def parameters(self, layout: Layout) -> list[Parameter]:
        return [Parameter("rho", 0.0, Interval(-1, 1), labels=layout.lines, independence=0.0)]

    def _links(self, params: Params, layout: Layout) -> tuple[Index, Array]:
        """Each cell's predecessor, and their correlation: zero for the first of an origin."""
        groups, before = self.groups(layout), np.arange(len(layout))
        order = np.lexsort((layout.lag, groups))
        same = np.diff(groups[order]) == 0
        before[order[1:][same]] = order[:-1][same]
        gaps = layout.lag - layout.lag[before]
        return before, params["rho"][:, layout.line] ** gaps * (gaps > 0)

    def logpdf(self, params: Params, layout: Layout, uniforms: Array) -> Array:
        (before, rho), scores, groups = (
            self._links(params, layout),
            ndtri(uniforms),
            self.groups(layout),
        )
        surprises = (scores - rho * scores[:, before]) ** 2 / (1 - rho**2)
        terms = (scores**2 - surprises - np.log(1 - rho**2)) / 2
        return terms @ np.eye(groups.max() + 1)[groups]

    def sample(
        self, params: Params, layout: Layout, known: Array, rng: np.random.Generator
    ) -> Array:
        (before, rho), (draws, count) = self._links(params, layout), known.shape
        scores = np.hstack([ndtri(known), rng.standard_normal((draws, len(layout) - count))])
        for lag in np.unique(layout.lag[count:]):
            at = count + np.flatnonzero(layout.lag[count:] == lag)
            fresh = np.sqrt(1 - rho[:, at] ** 2) * scores[:, at]
            scores[:, at] = rho[:, at] * scores[:, before[at]] + fresh
        return ndtr(scores[:, count:])
