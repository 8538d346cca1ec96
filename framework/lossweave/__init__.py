"""Multi-line loss reserving. Plugin authors will find their tools in `lossweave.extend`."""

from lossweave import classical, datasets, plots, priors, testing
from lossweave._data.portfolio import Portfolio
from lossweave._data.reading.read import read
from lossweave._errors import LossweaveError, LossweaveWarning
from lossweave._estimation.sampling import Sampler
from lossweave._interfaces.copula import Copula
from lossweave._interfaces.marginal import Marginal
from lossweave._interfaces.simulator import Simulator
from lossweave._interfaces.structure import Structure
from lossweave._model import Model
from lossweave._output.archive import load, save
from lossweave._output.export import export
from lossweave._recipe import Recipe, reserve
from lossweave._registry import copula, marginal, plugins, register, simulator, structure
from lossweave._results.bayesian_fit import BayesianFit
from lossweave._results.fit import Fit
from lossweave._results.mixture import average
from lossweave._results.reserves import Reserves
from lossweave._selection.backtest import backtest
from lossweave._selection.checks import diversification, holdout, prior_sensitivity
from lossweave._selection.compare import compare
from lossweave._selection.likelihood_ratio import likelihood_ratio
from lossweave._selection.study import Study

__version__ = "0.1.0"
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
