"""What plugin authors build on. The built-in plugins use nothing else."""

from lossweave import priors
from lossweave._base.arrays import (
    Array,
    Index,
    Mask,
    Params,
    batch_size,
    chunks,
    inside,
    patterns,
    take_params,
    take_rows,
)
from lossweave._base.constraints import Constraint, Correlation, Interval, Ordered
from lossweave._base.errors import LossweaveError, check_choice, check_count
from lossweave._base.numerics.chebyshev import ChebyshevTable
from lossweave._base.numerics.differences import jacobian
from lossweave._base.numerics.matrices import invert_definite
from lossweave._base.numerics.roots import invert
from lossweave._base.progress import track
from lossweave._data.layout import Layout
from lossweave._data.line_assumptions import LineAssumptions
from lossweave._data.triangle import Cells, Triangle
from lossweave._engine.maximum.copula_fit import fit_copula
from lossweave._interfaces.capabilities import Capabilities
from lossweave._interfaces.copula import Copula, Derivatives, Pair
from lossweave._interfaces.criterion import Criterion, Forecast
from lossweave._interfaces.family import PREDICTOR, Family, FamilyDerivatives
from lossweave._interfaces.forecaster import Forecaster
from lossweave._interfaces.hierarchy import Hierarchy
from lossweave._interfaces.marginal import LinearForm, Marginal, MarginalDerivatives
from lossweave._interfaces.parameter import Parameter, random_effects
from lossweave._interfaces.plugin import INTERFACE, Plugin, restated
from lossweave._interfaces.simulator import FittedModel, Projection, Scenarios, Simulator
from lossweave._interfaces.structure import Structure
from lossweave._models.bayesian_fit import BayesianFit
from lossweave._models.fit import Fit
from lossweave._registry.discovery import hookimpl
from lossweave._registry.notation import as_plugin
from lossweave._studies.resuming import run

__all__ = [
    "INTERFACE",
    "PREDICTOR",
    "Array",
    "BayesianFit",
    "Capabilities",
    "Cells",
    "ChebyshevTable",
    "Constraint",
    "Copula",
    "Correlation",
    "Criterion",
    "Derivatives",
    "Family",
    "FamilyDerivatives",
    "Fit",
    "FittedModel",
    "Forecast",
    "Forecaster",
    "Hierarchy",
    "Index",
    "Interval",
    "Layout",
    "LineAssumptions",
    "LinearForm",
    "LossweaveError",
    "Marginal",
    "MarginalDerivatives",
    "Mask",
    "Ordered",
    "Pair",
    "Parameter",
    "Params",
    "Plugin",
    "Projection",
    "Scenarios",
    "Simulator",
    "Structure",
    "Triangle",
    "as_plugin",
    "batch_size",
    "check_choice",
    "check_count",
    "chunks",
    "fit_copula",
    "hookimpl",
    "inside",
    "invert",
    "invert_definite",
    "jacobian",
    "patterns",
    "priors",
    "random_effects",
    "restated",
    "run",
    "take_params",
    "take_rows",
    "track",
]
