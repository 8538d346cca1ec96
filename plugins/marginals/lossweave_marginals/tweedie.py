"""Origin and lag factors for triangles with exact zeros."""

from collections.abc import Sequence
from functools import cached_property
from numbers import Real

import attrs

from lossweave import Portfolio
from lossweave.extend import Family, LossweaveError, Marginal, Plugin
from lossweave_marginals.cross_classified import CrossClassified
from lossweave_marginals.families.tweedie import POWERS, CompoundPoisson
from lossweave_marginals.responses import Incremental, Response


@attrs.frozen
class Tweedie(CrossClassified):
    """Origin and lag factors with compound Poisson errors, which give a zero a probability.

    The response is measured against the line's mean, so that the dispersion and the power do not
    depend on the currency unit.

    Args:
        power: Of the mean in the variance, from 1.1 to 1.9. By default it is estimated.
        use_exposure: Model payment over premium, where the line has premium.
        covariates: As in `CrossClassified`.
        calendar_trend: As in `CrossClassified`.
        calendar_effects: As in `CrossClassified`.
        development: "factors" or "hoerl", as in `CrossClassified`.
    """

    power: float | None = None
    family: str | Family = attrs.field(default=CompoundPoisson(), init=False, repr=False)
    link: str | None = attrs.field(default=None, init=False, repr=False)
    capabilities = attrs.evolve(CrossClassified.capabilities, assumptions=("exclude", "last"))

    @cached_property
    def errors(self) -> Family:
        power = self.power
        least, most = POWERS
        if power is not None and not (isinstance(power, Real) and least <= power <= most):
            raise LossweaveError(f"power must lie between {least} and {most}, not be {power!r}.")
        return CompoundPoisson(power=power)

    @property
    def response(self) -> Response:
        return Incremental(self.use_exposure, relative=True)

    @classmethod
    def variants(cls) -> Sequence[Plugin]:
        return [cls(), cls(1.5)]

    @classmethod
    def worth_trying(cls, portfolio: Portfolio, parts: Sequence[Family]) -> Sequence[Plugin]:
        raise LossweaveError(
            "It is slow, and the signed family takes zeros too. List it to have it tried."
        )

    def nests(self, other: Marginal) -> bool:
        if self.power is None and isinstance(other, Tweedie):
            other = attrs.evolve(other, power=None)
        return super().nests(other)
