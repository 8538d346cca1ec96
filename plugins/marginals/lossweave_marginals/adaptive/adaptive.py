"""A heavy-tailed model of increments that takes zeros and negatives as they are."""

from collections.abc import Sequence
from functools import lru_cache

import attrs
import numpy as np
from scipy import special

from lossweave import LossweaveError, Marginal, Portfolio, extend, priors
from lossweave.extend import (
    Array,
    Cells,
    Family,
    Index,
    MarginalDerivatives,
    Mask,
    Parameter,
    Params,
    Plugin,
    Triangle,
)
from lossweave_marginals.adaptive.frame import frame, volumes
from lossweave_marginals.adaptive.law import EFFECTS, HEAVIEST, LEVEL, RATE, Law, payment_law, total
from lossweave_marginals.adaptive.learned import LEARNED
from lossweave_marginals.families.normal import LOG_ROOT_TWO_PI


@attrs.frozen
class Adaptive(Marginal):
    """Heavy-tailed increments, with a smooth pattern, shared loss ratios and changing speed.

    An origin's ultimate is its premium times a loss ratio that follows a random walk, plus an
    effect of its own. Each lag pays the share 1 - exp(-hazard) of what is left. The log hazard is
    linear in log age, plus a random walk in lag, an effect of the origin and a random walk in
    calendar time. Errors are Johnson's SU, with a scale that is a power of the expected payment
    and normal scores that are AR(1) along the origin. Effects are standard normal, to be
    multiplied by their SD.

    Args:
        use_exposure: Use premium where the line has it.
        conditional_floor: The least scale of error holds for a payment given the one before.
            Without that, the density of a run of exact zeros grows without bound as the
            persistence nears one. False is for fits that were saved in format 1.
    """

    use_exposure: bool = attrs.field(default=True, kw_only=True)
    conditional_floor: bool = attrs.field(default=True, kw_only=True)
    capabilities = attrs.evolve(
        Marginal.capabilities,
        extrapolates=True,
        assumptions=("exclude", "last"),
        estimators=("bayes", "two_stage_bayes"),
    )

    def __attrs_post_init__(self) -> None:
        for option in ("use_exposure", "conditional_floor"):
            extend.check_choice(option, getattr(self, option), (True, False))

    @classmethod
    def variants(cls) -> Sequence[Plugin]:
        return [cls(), cls(use_exposure=False)]

    @classmethod
    def worth_trying(cls, portfolio: Portfolio, parts: Sequence[Family]) -> Sequence[Plugin]:
        raise LossweaveError(
            "Only its posterior can judge it, and that may take minutes. List it to have it tried."
        )

    def cells(self, triangle: Triangle) -> Cells:
        if not triangle.cells().payments.any():
            raise LossweaveError(f"Line {triangle.name!r} has no known payment that is not zero.")
        if triangle.last_lag < 2:
            raise LossweaveError(f"Line {triangle.name!r} has one lag, which shows no development.")
        dormant = volumes(triangle, self.use_exposure).dormant
        return triangle.cells(
            ~np.isnan(triangle.incremental) & triangle.learned & ~dormant[:, None]
        )

    def notes(self, cells: Cells) -> Sequence[str]:
        triangle = cells.triangle
        volume = volumes(triangle, self.use_exposure)
        idle = (
            "show no premium and no payments, so nothing is reserved for them"
            if volume.priced
            else "have paid nothing for three years, so a model without premium reserves nothing"
        )
        cases = [
            (volume.dormant, idle),
            (volume.imputed, "have no positive premium, so their payments stand in for it"),
        ]
        notes = []
        for which, what in cases:
            if origins := ", ".join(map(str, triangle.grain.labels(triangle.origins[which]))):
                notes.append(f"Line {triangle.name!r}: origins {origins} {what}.")
        if self.use_exposure and not volume.priced:
            notes.append(f"Line {triangle.name!r} has no usable premium, which widens its range.")
        return notes

    def parameters(self, cells: Cells) -> Sequence[Parameter]:
        parameters = [
            Parameter(name, mean, prior=priors.Normal(mean, sd), modeless=name not in RATE + LEVEL)
            for name, (mean, sd) in {"log_level": (0.0, 0.5), **LEARNED}.items()
        ]
        for name in EFFECTS:
            if labels := range(1, frame(cells).sizes[name] + 1):
                parameters.append(Parameter(name, 0.0, labels=labels, prior=priors.Normal(0, 1)))
        return parameters

    def _law(self, params: Params, cells: Cells) -> Law:
        volume = volumes(cells.triangle, self.use_exposure)
        return payment_law(params, cells, volume, self.conditional_floor)

    def logpdf(self, params: Params, cells: Cells, payments: Array) -> Array:
        return self.differentiate(params, cells, payments, uniforms=False).logpdf

    def uniforms(self, params: Params, cells: Cells, payments: Array) -> Array:
        return np.asarray(self.differentiate(params, cells, payments, uniforms=True).uniforms)

    def differentiate(
        self, params: Params, cells: Cells, payments: Array, uniforms: bool
    ) -> MarginalDerivatives:
        law = self._law(params, cells)
        follows, before, after = _neighbours(cells)
        standard = law.standardised(payments)
        rho = np.tanh(params["persistence"]) * follows
        scores = law.scores(standard)
        root = np.sqrt(1 + standard**2)
        spread = np.sqrt(1 - rho**2)
        earlier = scores[:, before]
        surprise = (scores - rho * earlier) / spread
        log_height = -0.5 * surprise**2 - LOG_ROOT_TWO_PI

        def pullback(by_logpdf: Array, by_uniforms: Array | None) -> Params:
            by_surprise = -by_logpdf * surprise
            if by_uniforms is not None:
                by_surprise += by_uniforms * np.exp(log_height)
            pull = by_surprise / spread
            by_score = (pull - (pull * rho)[:, after]) / law.tail
            by_standard = (by_score - by_logpdf * standard / root) / root
            shifted = standard - law.centre
            by_centre = total(by_standard)
            by_mean = -by_standard * law.tail / law.scale
            by_scale = -(by_standard * shifted + by_logpdf) / law.scale
            gradient = law.pullback(by_mean, by_scale)
            through_centre = by_centre * np.cosh(law.skew) * np.exp(law.tail**2 / 2)
            gradient["skew"] = through_centre - total(by_score)
            by_log_tail = total(by_standard * shifted - by_score * scores * law.tail)
            by_log_tail = by_log_tail + by_centre * law.centre * law.tail**2
            gradient["tail"] = by_log_tail * (1 - law.tail / HEAVIEST)
            by_rho = rho * (by_surprise * surprise + by_logpdf) - by_surprise * earlier * spread
            return gradient | {"persistence": gradient["persistence"] + total(by_rho * follows)}

        logpdf = log_height - np.log(law.scale * root * spread)
        return MarginalDerivatives(logpdf, special.ndtr(surprise) if uniforms else None, pullback)

    def _carry(self, params: Params, cells: Cells, surprises: Array) -> tuple[Array, Array]:
        """Scores from surprises, and their variances, going on from any observed score."""
        observed = _observed(self, cells.triangle)
        links = _links(self, cells)
        law = self._law(params, observed)
        rho = np.tanh(params["persistence"])
        rows = max(len(rho), len(surprises))
        # Columns: the cells, then the observed cells, then a blank for those that follow nothing.
        scores, variances = np.zeros((2, rows, len(cells) + len(observed) + 1))
        scores[:, len(cells) : -1] = law.scores(law.standardised(observed.payments))
        variances = variances[: len(rho)]
        for lag in np.unique(cells.lag):
            now = np.flatnonzero(cells.lag == lag)
            before = links[now]
            kept = rho * (before >= 0)
            scores[:, now] = kept * scores[:, before] + np.sqrt(1 - kept**2) * surprises[:, now]
            variances[:, now] = kept**2 * (variances[:, before] - 1) + 1
        return scores[:, : len(cells)], variances[:, : len(cells)]

    def _active(self, cells: Cells) -> Mask:
        return ~volumes(cells.triangle, self.use_exposure).dormant[cells.origin_index]

    def payments(self, params: Params, cells: Cells, uniforms: Array) -> Array:
        law = self._law(params, cells)
        scores = self._carry(params, cells, special.ndtri(uniforms))[0]
        return law.amounts(np.sinh(law.skew + law.tail * scores)) * self._active(cells)

    def expected(self, params: Params, cells: Cells) -> Array:
        law = self._law(params, cells)
        scores, variances = self._carry(params, cells, np.zeros((1, len(cells))))
        standard = np.sinh(law.skew + law.tail * scores) * np.exp(law.tail**2 * variances / 2)
        return law.amounts(standard) * self._active(cells)


@lru_cache(maxsize=128)
def _neighbours(cells: Cells) -> tuple[Mask, Index, Index]:
    """Which cells directly follow the one before them, and each one's two neighbours."""
    follows = (np.diff(cells.origin_index, prepend=-1) == 0) & (np.diff(cells.lag, prepend=0) == 1)
    return follows, np.roll(np.arange(len(cells)), 1), np.roll(np.arange(len(cells)), -1)


@lru_cache(maxsize=128)
def _observed(marginal: Adaptive, triangle: Triangle) -> Cells:
    return marginal.cells(triangle)


@lru_cache(maxsize=128)
def _links(marginal: Adaptive, cells: Cells) -> Index:
    """Each cell's predecessor among the cells, else after them among the observed, else -1."""
    observed = _observed(marginal, cells.triangle)
    places = np.full((len(cells.triangle.origins), frame(cells).shape[1] + 1), -1)
    places[observed.origin_index, observed.lag] = len(cells) + np.arange(len(observed))
    places[cells.origin_index, cells.lag] = np.arange(len(cells))
    return places[cells.origin_index, cells.lag - 1]
