import attrs

from lossweave.extend import Array, Cells, Interval, Parameter, Params
from lossweave_marginals import Regression


@attrs.frozen
class Decay(Regression):
    """Payments that fall geometrically after the first lag, with a trend across origins."""

    capabilities = attrs.evolve(Regression.capabilities, extrapolates=True)

    def coefficients(self, cells: Cells, target: Array) -> list[Parameter]:
        return [
            Parameter("level", target.max()),
            Parameter("first", 0.0),
            Parameter("trend", 0.0),
            Parameter("decay", 0.5, Interval(0)),
        ]

    def predictor(self, params: Params, cells: Cells) -> Array:
        start = params["level"] + params["trend"] * cells.origin_index
        return start + params["first"] * (cells.lag == 1) - params["decay"] * (cells.lag - 1)
