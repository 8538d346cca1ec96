from . import classical, datasets, plots, priors, testing
from ._assumptions.assumptions import Assumptions
from ._base.errors import LossweaveError, LossweaveWarning
from ._data.portfolio import Portfolio
from ._engine.posterior.sampling import Sampler
from ._interfaces.copula import Copula
from ._interfaces.criterion import Criterion
from ._interfaces.family import Family
from ._interfaces.forecaster import Forecaster
from ._interfaces.marginal import Marginal
from ._interfaces.simulator import Simulator
from ._interfaces.structure import Structure
from ._models.bayesian_fit import BayesianFit
from ._models.fit import Fit
from ._models.model import Model
from ._output.archive import load, save
from ._output.export import export
from ._reading.read import read
from ._registry.discovery import copula, marginal, plugins, register, simulator, structure
from ._reserves.mixture import average
from ._reserves.reserves import Reserves
from ._studies.backtest import backtest
from ._studies.checks import diversification, holdout, prior_sensitivity
from ._studies.comparison.compare import compare
from ._studies.comparison.study import Study
from ._studies.default.recipe import Recipe
from ._studies.default.reserve import reserve
from ._studies.likelihood_ratio import likelihood_ratio
from ._studies.movement import movement

__version__: str
__all__ = [
    "Assumptions",
    "BayesianFit",
    "Copula",
    "Criterion",
    "Family",
    "Fit",
    "Forecaster",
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
    "movement",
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
