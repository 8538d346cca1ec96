"""The Forecaster interface: one line's whole future, from a model with no likelihood."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from lossweave._base.arrays import Array
from lossweave._data.triangle import Cells
from lossweave._interfaces.capabilities import Capabilities
from lossweave._interfaces.line_model import LineModel


class Forecaster(LineModel):
    """Draws of one line's future payments from any source: Stan, R, a network or a rule.

    It goes wherever a marginal goes. Its paths must hold all of the forecast's error, that of
    estimation included, because nothing is added to them. Lines are joined by pairing whole paths,
    so each keeps exactly its own distribution. Holdouts and backtests rank a forecaster, and
    likelihood criteria refuse it.

    Examples:
        >>> import attrs
        >>> import numpy as np
        >>> import lossweave as lw
        >>> @attrs.frozen
        ... class LikeThePast(lw.Forecaster):
        ...     def paths(self, cells, n, rng):
        ...         ratios = cells.triangle.incremental / cells.triangle.exposure[:, None]
        ...         usual = np.nanmean(ratios, axis=0)[cells.lag - 1] * cells.exposure
        ...         return usual * rng.lognormal(0, 0.1, (n, 1))
        >>> fit = lw.Model(LikeThePast()).fit(lw.datasets.load("shi_frees_auto"))
        >>> fit.simulate(500).by_line.shape
        (500, 2)
    """

    __slots__ = ()

    kind: ClassVar[str] = "forecaster"
    capabilities = Capabilities(whole_forecast=True)

    @abstractmethod
    def paths(self, cells: Cells, n: int, rng: np.random.Generator) -> Array:
        """Draw the line's future.

        It may be called several times for one simulation, so any slow fitting belongs in `train`.

        Args:
            cells: Each origin's cells after its latest known one, all at once, to the triangle's
                last lag or beyond. `cells.triangle` is the past.
            n: The number of paths.
            rng: The only source of randomness.

        Returns:
            Incremental payments, (n, cells). The rows are independent and equally likely.
        """

    def expected(self, cells: Cells) -> Array | None:
        """Optional: the exact mean of the paths.

        Args:
            cells: As in `paths`.

        Returns:
            Mean payments, (cells,), or None to have them estimated from 4,000 paths.
        """
        return None
