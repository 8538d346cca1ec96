"""A heavy-tailed model of increments that takes zeros and negatives as they are."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import ClassVar, NamedTuple

import attrs
import numpy as np
from scipy import special

from lossweave.extend import (
    Array,
    Cells,
    Index,
    LossweaveError,
    Marginal,
    MarginalDerivatives,
    Mask,
    Parameter,
    Params,
    Plugin,
    Triangle,
    check_choice,
    priors,
)
from lossweave_marginals.adaptive.frame import frame, volumes
from lossweave_marginals.adaptive.learned import LEARNED

_RATE = ("log_rate", "rate_slope", "first_year", "pattern", "origin_speed", "calendar_speed")
_LEVEL = ("log_level", "cycle", "origin")
_EFFECTS = (*_RATE[3:], *_LEVEL[1:])
# Steps in loss ratio are sinh(0.6 z) / 0.6: about a Student t with 4 degrees of freedom.
_JUMPY = 0.6
# Errors grow as size^0.75, between the over-dispersed Poisson's 0.5 and the lognormal's 1.
_SIZE_POWER = 0.75
# Without premium, changes in volume add to those in loss ratio, and about double them.
_WITHOUT_PREMIUM = 2.2
# Heavier tails than this would let single draws sway the mean of ten thousand.
_HEAVIEST = 1.5
_LOG_ROOT_TWO_PI = 0.5 * float(np.log(2 * np.pi))


class _Law(NamedTuple):
    """payment = mean + scale * (sinh(skew + tail * score) - centre) / tail, cell by cell."""

    mean: Array
    scale: Array
    tail: Array
    skew: Array
    centre: Array
    pullback: Callable[[Array, Array], dict[str, Array]]

    def standardised(self, payments: Array) -> Array:
        return (payments - self.mean) / self.scale * self.tail + self.centre

    def amounts(self, standardised: Array) -> Array:
        return self.mean + self.scale * (standardised - self.centre) / self.tail


@attrs.frozen
class Adaptive(Marginal):
    """Heavy-tailed increments, with a smooth pattern, shared loss ratios and changing speed.

    An origin's ultimate is its premium times a loss ratio that follows a random walk, plus an
    effect of its own. Each lag pays the share 1 - exp(-hazard) of what is left. The log hazard is
    linear in log age, plus a random walk in lag, an effect of the origin and a random walk in
    calendar time. Errors are Johnson's SU, with a scale that is a power of the expected payment
    and normal scores that are AR(1) along the origin. Effects are standard normal, to be
    multiplied by their SD.

    Attributes:
        use_exposure: Use premium where the line has it.
        conditional_floor: The least scale of error holds for a payment given the one before.
            Without that, the density of a run of exact zeros grows without bound as the
            persistence nears one. False is for fits that were saved in format 1.
    """

    use_exposure: bool = attrs.field(default=True, kw_only=True)
    conditional_floor: bool = attrs.field(default=True, kw_only=True)
    extrapolates: ClassVar[bool] = True
    methods: ClassVar[tuple[str, ...] | None] = ("bayes", "two_stage_bayes")

    def __attrs_post_init__(self) -> None:
        for option in ("use_exposure", "conditional_floor"):
            check_choice(option, getattr(self, option), (True, False))

    @classmethod
    def variants(cls) -> Sequence[Plugin]:
        return [cls(), cls(use_exposure=False)]

    def cells(self, triangle: Triangle) -> Cells:
        if not np.nan_to_num(triangle.incremental).any():
            raise LossweaveError(f"Line {triangle.name!r} has no known payment that is not zero.")
        if triangle.last_lag < 2:
            raise LossweaveError(f"Line {triangle.name!r} has one lag, which shows no development.")
        dormant = volumes(triangle, self.use_exposure).dormant
        return triangle.cells(~np.isnan(triangle.incremental) & ~dormant[:, None])

    def notes(self, cells: Cells) -> Sequence[str]:
        triangle, found = cells.triangle, volumes(cells.triangle, self.use_exposure)
        idle = (
            "show no premium and no payments, so nothing is reserved for them"
            if found.priced
            else "have paid nothing for three years, so a model without premium reserves nothing"
        )
        cases = [
            (found.dormant, idle),
            (found.imputed, "have no positive premium, so their payments stand in for it"),
        ]
        notes = []
        for which, what in cases:
            if origins := ", ".join(map(str, triangle.grain.labels(triangle.origins[which]))):
                notes.append(f"Line {triangle.name!r}: origins {origins} {what}.")
        if self.use_exposure and not found.priced:
            notes.append(f"Line {triangle.name!r} has no usable premium, which widens its range.")
        return notes

    def parameters(self, cells: Cells) -> Sequence[Parameter]:
        laws, sizes = {"log_level": (0.0, 0.5), **LEARNED}, frame(cells).sizes
        return [
            Parameter(name, law[0], prior=priors.Normal(*law), modeless=name not in _RATE + _LEVEL)
            for name, law in laws.items()
        ] + [
            Parameter(name, 0.0, labels=range(1, sizes[name] + 1), prior=priors.Normal(0, 1))
            for name in _EFFECTS
            if sizes[name]
        ]

    def _law(self, params: Params, cells: Cells) -> _Law:
        bases, size = frame(cells), volumes(cells.triangle, self.use_exposure)
        plan, rows = _plan(cells, size.priced), len(params["skew"])
        raw = np.concatenate([params[name] for name in plan.slices], axis=1)
        log_sds = np.concatenate([params[f"log_{name}_sd"] for name in _EFFECTS], axis=1)
        sds, jumps = np.exp(log_sds @ plan.owners + plan.offsets), _JUMPY * raw[:, plan.jumpy]
        raw[:, plan.jumpy] = np.sinh(jumps) / _JUMPY
        terms = sds * raw
        log_hazard = terms[:, : len(bases.rate)] @ bases.rate
        hazard = bases.span * np.exp(log_hazard).reshape(rows, *bases.shape)
        at = cells.origin_index * bases.shape[1] + cells.lag - 1
        own = hazard.reshape(rows, -1)[:, at]
        paid = -np.expm1(-own)
        log_share = own - hazard.cumsum(axis=2).reshape(rows, -1)[:, at] + np.log(paid)
        levels = terms[:, len(bases.rate) :] @ bases.level
        log_size = (levels + np.log(size.ultimates / size.unit))[:, cells.origin_index]
        mean = size.unit * np.exp(log_size + log_share)
        # The noise is measured at a share of exp(-2), where the data say most about it.
        log_noise = params["log_noise"] + params["noise_power"] * (log_share + 2) - 1
        noise = size.unit * np.exp(_SIZE_POWER * log_size + log_noise)
        # Given the cell before, the scale shrinks by sqrt(1 - rho^2) = 1 / cosh(persistence).
        lift = params["persistence"] * self.conditional_floor
        floor = size.resolution * np.cosh(lift)

        def pullback(by_mean: Array, by_scale: Array) -> dict[str, Array]:
            through_mean, through_noise = by_mean * mean, by_scale * noise
            grids = np.zeros((2, rows, bases.shape[0] * bases.shape[1]))
            grids[0][:, at] = by_share = through_mean + params["noise_power"] * through_noise
            grids[1][:, at] = through_mean + _SIZE_POWER * through_noise
            shares, sizes = grids.reshape(2, *hazard.shape)
            by_hazard = (shares.cumsum(axis=2) - shares.sum(axis=2, keepdims=True)).reshape(
                rows, -1
            )
            by_hazard[:, at] += by_share * (1 - paid) / paid
            by_terms = np.concatenate(
                [
                    by_hazard * hazard.reshape(rows, -1) @ bases.rate.T,
                    sizes.sum(axis=2) @ bases.level.T,
                ],
                axis=1,
            )
            found = {
                "log_noise": _total(through_noise),
                "noise_power": _total(through_noise * (log_share + 2)),
                "persistence": _total(by_scale) * floor * np.tanh(lift),
            }
            by_log_sds, by_raw = (by_terms * terms) @ plan.owners.T, by_terms * sds
            by_raw[:, plan.jumpy] *= np.cosh(jumps)
            found |= {f"log_{name}_sd": by_log_sds[:, k : k + 1] for k, name in enumerate(_EFFECTS)}
            return found | {name: by_raw[:, columns] for name, columns in plan.slices.items()}

        tail, skew = _HEAVIEST * special.expit(params["tail"]), params["skew"]
        return _Law(mean, noise + floor, tail, skew, np.sinh(skew) * np.exp(tail**2 / 2), pullback)

    def logpdf(self, params: Params, cells: Cells, payments: Array) -> Array:
        return self.differentiate(params, cells, payments, uniforms=False).logpdf

    def uniforms(self, params: Params, cells: Cells, payments: Array) -> Array:
        return np.asarray(self.differentiate(params, cells, payments, uniforms=True).uniforms)

    def differentiate(
        self, params: Params, cells: Cells, payments: Array, uniforms: bool
    ) -> MarginalDerivatives:
        law, (follows, before, after) = self._law(params, cells), _neighbours(cells)
        standard, rho = law.standardised(payments), np.tanh(params["persistence"]) * follows
        scores, root, spread = (
            (np.arcsinh(standard) - law.skew) / law.tail,
            np.sqrt(1 + standard**2),
            np.sqrt(1 - rho**2),
        )
        earlier = scores[:, before]
        surprise = (scores - rho * earlier) / spread
        log_height = -0.5 * surprise**2 - _LOG_ROOT_TWO_PI

        def pullback(by_logpdf: Array, by_uniforms: Array | None) -> Params:
            by_surprise = -by_logpdf * surprise
            if by_uniforms is not None:
                by_surprise += by_uniforms * np.exp(log_height)
            pull = by_surprise / spread
            by_score = (pull - (pull * rho)[:, after]) / law.tail
            by_standard = (by_score - by_logpdf * standard / root) / root
            shifted, by_centre = standard - law.centre, _total(by_standard)
            found = law.pullback(
                -by_standard * law.tail / law.scale,
                -(by_standard * shifted + by_logpdf) / law.scale,
            )
            found["skew"] = by_centre * np.cosh(law.skew) * np.exp(law.tail**2 / 2) - _total(
                by_score
            )
            by_log_tail = (
                _total(by_standard * shifted - by_score * scores * law.tail)
                + by_centre * law.centre * law.tail**2
            )
            found["tail"] = by_log_tail * (1 - law.tail / _HEAVIEST)
            by_rho = rho * (by_surprise * surprise + by_logpdf) - by_surprise * earlier * spread
            return found | {"persistence": found["persistence"] + _total(by_rho * follows)}

        logpdf = log_height - np.log(law.scale * root * spread)
        return MarginalDerivatives(logpdf, special.ndtr(surprise) if uniforms else None, pullback)

    def _carry(self, params: Params, cells: Cells, surprises: Array) -> tuple[Array, Array]:
        """Scores from surprises, and their variances, going on from any observed score."""
        observed, links = _observed(self, cells.triangle), _links(self, cells)
        law, rho = self._law(params, observed), np.tanh(params["persistence"])
        rows = max(len(rho), len(surprises))
        # Columns: the cells, then the observed cells, then a blank for those that follow nothing.
        scores, variances = np.zeros((2, rows, len(cells) + len(observed) + 1))
        scores[:, len(cells) : -1] = (
            np.arcsinh(law.standardised(observed.payments)) - law.skew
        ) / law.tail
        variances = variances[: len(rho)]
        for lag in np.unique(cells.lag):
            at = np.flatnonzero(cells.lag == lag)
            own = rho * (links[at] >= 0)
            scores[:, at] = own * scores[:, links[at]] + np.sqrt(1 - own**2) * surprises[:, at]
            variances[:, at] = own**2 * (variances[:, links[at]] - 1) + 1
        return scores[:, : len(cells)], variances[:, : len(cells)]

    def _active(self, cells: Cells) -> Mask:
        return ~volumes(cells.triangle, self.use_exposure).dormant[cells.origin_index]

    def payments(self, params: Params, cells: Cells, uniforms: Array) -> Array:
        law, scores = (
            self._law(params, cells),
            self._carry(params, cells, special.ndtri(uniforms))[0],
        )
        return law.amounts(np.sinh(law.skew + law.tail * scores)) * self._active(cells)

    def expected(self, params: Params, cells: Cells) -> Array:
        law, (scores, variances) = (
            self._law(params, cells),
            self._carry(params, cells, np.zeros((1, len(cells)))),
        )
        standard = np.sinh(law.skew + law.tail * scores) * np.exp(law.tail**2 * variances / 2)
        return law.amounts(standard) * self._active(cells)


def _total(terms: Array) -> Array:
    return np.asarray(terms.sum(axis=1, keepdims=True))


class _Plan(NamedTuple):
    """All coefficients in one row: their columns, which SD scales each, and any log factor."""

    slices: dict[str, slice]
    owners: Array
    offsets: Array
    jumpy: slice


@lru_cache(maxsize=128)
def _plan(cells: Cells, priced: bool) -> _Plan:
    sizes = frame(cells).sizes
    names, ends = np.repeat(list(sizes), list(sizes.values())), np.cumsum(list(sizes.values()))
    slices = {
        name: slice(end - n, end) for (name, n), end in zip(sizes.items(), ends, strict=True) if n
    }
    jumpy, offsets = slice(slices["log_level"].stop, None), np.zeros(len(names))
    offsets[jumpy] = 0 if priced else np.log(_WITHOUT_PREMIUM)
    return _Plan(slices, 1.0 * (np.array(_EFFECTS)[:, None] == names), offsets, jumpy)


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
