import attrs
import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel

from lossweave import Forecaster, LossweaveError
from lossweave.extend import Array, Cells, Triangle


@attrs.frozen
class GaussianProcess(Forecaster):
    """Log payments over premium, from scikit-learn's Gaussian process in origin and lag."""

    model: GaussianProcessRegressor | None = attrs.field(default=None, repr=False, kw_only=True)

    def train(self, triangle: Triangle, rng: np.random.Generator) -> "GaussianProcess":
        cells = triangle.cells()
        ratios = cells.payments / cells.exposure
        if not (ratios > 0).all():
            raise LossweaveError(f"{cells.name(int(ratios.argmin()))}: {self} needs it positive.")
        kernel = ConstantKernel() * RBF([20.0, 4.0], (2.0, 1e9)) + WhiteKernel(0.01)
        model = GaussianProcessRegressor(kernel, normalize_y=True)
        return attrs.evolve(self, model=model.fit(_features(cells), np.log(ratios)))

    def paths(self, cells: Cells, n: int, rng: np.random.Generator) -> Array:
        assert self.model is not None
        logs = self.model.sample_y(_features(cells), n, random_state=int(rng.integers(2**31)))
        return np.exp(logs.T) * cells.exposure


def _features(cells: Cells) -> Array:
    return np.column_stack([cells.origin_index, cells.lag])
