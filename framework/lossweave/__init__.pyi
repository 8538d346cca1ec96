from . import classical, datasets, plots, priors, testing
from ._data.portfolio import Portfolio
from ._data.reading.read import read
from ._errors import LossweaveError, LossweaveWarning
from ._estimation.sampling import Sampler
from ._interfaces.copula import Copula
from ._interfaces.marginal import Marginal
from ._interfaces.simulator import Simulator
from ._interfaces.structure import Structure
from ._model import Model
from ._output.archive import load, save
from ._output.export import export
from ._recipe import Recipe, reserve
from ._registry import copula, marginal, plugins, register, simulator, structure
from ._results.bayesian_fit import BayesianFit
from ._results.fit import Fit
from ._results.mixture import average
from ._results.reserves import Reserves
from ._selection.backtest import backtest
from ._selection.checks import diversification, holdout, prior_sensitivity
from ._selection.compare import compare
from ._selection.likelihood_ratio import likelihood_ratio
from ._selection.study import Study

__version__: str
__all__ = [
    "BayesianFit",
    "Copula",
    "Fit",
    "LossweaveError",
    "LossweaveWarning",
    "Marginal",
    "Model",
    "Portfolio",
    "Recipe",
    "Reserves",
    "Sampler",
    "Simulator",
    "Structure",
    "Study",
    "average",
    "backtest",
    "classical",
    "compare",
    "copula",
    "datasets",
    "diversification",
    "export",
    "holdout",
    "likelihood_ratio",
    "load",
    "marginal",
    "plots",
    "plugins",
    "prior_sensitivity",
    "priors",
    "read",
    "register",
    "reserve",
    "save",
    "simulator",
    "structure",
    "testing",
]
