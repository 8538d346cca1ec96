"""The built-in marginals, and the base classes for writing others."""

from lossweave import extend as _extend
from lossweave.extend import Family, FamilyDerivatives
from lossweave_marginals.adaptive.adaptive import Adaptive
from lossweave_marginals.blend.blend import Blend
from lossweave_marginals.case_development import CaseDevelopment
from lossweave_marginals.changing_settlement import ChangingSettlement
from lossweave_marginals.cross_classified import CrossClassified
from lossweave_marginals.families.scipy_family import ScipyFamily
from lossweave_marginals.growth_curve import GrowthCurve
from lossweave_marginals.link_ratio import LinkRatio
from lossweave_marginals.mack_link_ratio import MackLinkRatio
from lossweave_marginals.paid_incurred.chain import PaidIncurredChain
from lossweave_marginals.regression import FAMILIES as _FAMILIES
from lossweave_marginals.regression import Regression
from lossweave_marginals.responses import Response
from lossweave_marginals.spline import Spline
from lossweave_marginals.tweedie import Tweedie

__all__ = [
    "Adaptive",
    "Blend",
    "CaseDevelopment",
    "ChangingSettlement",
    "CrossClassified",
    "Family",
    "FamilyDerivatives",
    "GrowthCurve",
    "LinkRatio",
    "MackLinkRatio",
    "PaidIncurredChain",
    "Regression",
    "Response",
    "ScipyFamily",
    "Spline",
    "Tweedie",
]


@_extend.hookimpl
def lossweave_plugins() -> list[type[_extend.Plugin]]:
    """The classes that can be looked up by name."""
    regressions = [CaseDevelopment, CrossClassified, GrowthCurve, LinkRatio, Spline, Tweedie]
    others = [Adaptive, Blend, ChangingSettlement, MackLinkRatio, PaidIncurredChain]
    return [*regressions, *others, *map(type, _FAMILIES.values())]
