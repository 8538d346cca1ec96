"""What the simulators that supply the uniforms behind their draws share."""

from abc import abstractmethod
from collections.abc import Callable, Sequence

import attrs
from numpy.random import Generator

from lossweave import BayesianFit, LossweaveError, Simulator, extend
from lossweave.extend import Array, FittedModel, Projection, Scenarios
from lossweave_aggregators.bootstrap import Bootstrap
from lossweave_aggregators.posterior_predictive import PosteriorPredictive


def _as_simulator(given: Simulator | str | None) -> Simulator | None:
    return None if given is None else extend.as_plugin(given, Simulator)


@attrs.frozen
class VarianceReduction(Simulator):
    """Another simulator, with uniforms that are spread more evenly than independent ones.

    Attributes:
        simulator: Whose scenarios and payments to use. By default, the one that suits the fit.
    """

    simulator: Simulator | None = attrs.field(default=None, converter=_as_simulator)

    def __attrs_post_init__(self) -> None:
        if isinstance(self.simulator, VarianceReduction):
            raise LossweaveError(
                f"{self.name} and {self.simulator.name} both supply the uniforms. Choose one."
            )

    @abstractmethod
    def uniforms(self, n: int, dimension: int, rng: Generator) -> Array:
        """The uniforms behind one chunk of n draws, (n, dimension).

        Each row by itself must be independent uniforms.
        """

    def scenarios(self, fit: FittedModel, n: int, rng: Generator) -> Sequence[Scenarios]:
        usual = PosteriorPredictive() if isinstance(fit, BayesianFit) else Bootstrap()
        source = self.simulator or usual
        if not source.capabilities.takes(fit.method):
            suited = source.capabilities.estimators or ()
            raise LossweaveError(
                f"Simulator {source.name!r} takes fits made by {' or '.join(suited)}, "
                f"not by {fit.method}. Give {self.name} no simulator to get the right one."
            )
        return source.scenarios(fit, n, rng)

    def payments(self, projection: Projection, values: Array, n: int, rng: Generator) -> Array:
        supplied = _Supplied(projection, self.uniforms)
        if self.simulator is None:
            return supplied.sample(values, n, rng)
        return self.simulator.payments(supplied, values, n, rng)


class _Supplied(Projection):
    """A projection that draws from supplied uniforms, so that any simulator's `payments` does."""

    def __init__(
        self, projection: Projection, supply: Callable[[int, int, Generator], Array]
    ) -> None:
        self._projection = projection
        self._supply = supply
        self.layout = projection.layout
        self.dimension = projection.dimension

    @property
    def conditional(self) -> bool:
        return self._projection.conditional

    def expected(self, values: Array) -> Array:
        return self._projection.expected(values)

    def sample(self, values: Array, n: int, rng: Generator, uniforms: Array | None = None) -> Array:
        if uniforms is not None:
            raise LossweaveError(
                "A simulator that supplies its own uniforms cannot go inside another that does."
            )
        return self._projection.sample(values, n, rng, self._supply(n, self.dimension, rng))
