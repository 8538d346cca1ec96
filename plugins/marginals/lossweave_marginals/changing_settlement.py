"""Meyers' changing settlement rate model."""

from collections.abc import Sequence
from functools import lru_cache

import attrs
import numpy as np

from lossweave import LossweaveError, Marginal, Portfolio, priors
from lossweave.extend import (
    PREDICTOR,
    Array,
    Cells,
    Family,
    Interval,
    LinearForm,
    MarginalDerivatives,
    Parameter,
    Params,
    Plugin,
    Triangle,
)
from lossweave_marginals.families.normal import Lognormal
from lossweave_marginals.responses import Incremental, check_cumulative

_ERRORS = Lognormal()
_VAGUE = float(np.sqrt(10))


@attrs.frozen
class ChangingSettlement(Marginal):
    """Lognormal cumulative payments whose development speeds up or slows across origins.

    log C[i, j] ~ N(log premium[i] + log_loss_ratio + origin[i] + lag[j] (1 - speedup)^i,
    variance[j] + ... + variance[last]), with i from 0, and the first origin and last lag at zero.
    The model and its priors are those of Meyers, CAS Monograph 8. It needs premium.
    """

    capabilities = attrs.evolve(Marginal.capabilities, estimators=("bayes", "two_stage_bayes"))

    @classmethod
    def worth_trying(cls, portfolio: Portfolio, parts: Sequence[Family]) -> Sequence[Plugin]:
        raise LossweaveError(
            "Its posterior under a copula may take minutes. List it to have it tried."
        )

    @property
    def needs(self) -> tuple[str, ...]:
        return ("exposure",)

    def cells(self, triangle: Triangle) -> Cells:
        if triangle.exposure is None:
            raise LossweaveError(f"Line {triangle.name!r} has no premium, and {self} needs it.")
        Incremental().cells(triangle)
        check_cumulative(triangle)
        return triangle.cells(~np.isnan(triangle.incremental + triangle.cumulative))

    def parameters(self, cells: Cells) -> Sequence[Parameter]:
        triangle = cells.triangle
        origins = triangle.origins
        lags = np.arange(1, triangle.last_lag + 1)
        if min(len(origins), len(lags)) < 2:
            raise LossweaveError(
                f"Line {triangle.name!r} needs two origins and two lags for {self}."
            )
        columns = _indicators(cells)
        design = np.hstack([columns["level"], columns["lag"]])
        logs = np.log(self._cumulative(cells, cells.payments[None])[0] / cells.exposure)
        level, origin, lag = np.split(np.linalg.lstsq(design, logs)[0], [1, len(origins)])
        vague = priors.Normal(0, _VAGUE)
        return [
            Parameter("log_loss_ratio", level, prior=priors.Normal(-0.4, _VAGUE)),
            Parameter("origin", origin, labels=origins[1:], prior=vague),
            Parameter("lag", lag, labels=lags[:-1], prior=vague),
            Parameter("speedup", 0.0, Interval(scale=0.05), prior=priors.Normal(0, 0.05)),
            Parameter("variance", 0.002, Interval(0, 1), labels=lags),
        ]

    def _cumulative(self, cells: Cells, payments: Array) -> Array:
        return cells.paid_at_start + cells.sum_before(payments) + payments

    def _increments(self, cells: Cells, cumulative: Array) -> Array:
        follows = (np.diff(cells.origin, prepend=-1) == 0) & (np.diff(cells.lag, prepend=0) == 1)
        return cumulative - np.where(follows, np.roll(cumulative, 1, axis=1), cells.paid_at_start)

    def _law(self, params: Params, cells: Cells) -> tuple[Params, Array, Array]:
        """Each cell's sigma and location, and the factor on its lag."""
        rate = (1 - params["speedup"]) ** (cells.origin - cells.triangle.origins[0])
        columns = _indicators(cells)
        origin = params["origin"] @ columns["origin"].T
        level = np.log(cells.exposure) + params["log_loss_ratio"] + origin
        sigma = np.sqrt(params["variance"] @ columns["variance"].T)
        return {"sigma": sigma}, level + params["lag"] @ columns["lag"].T * rate, rate

    def logpdf(self, params: Params, cells: Cells, payments: Array) -> Array:
        return _ERRORS.logpdf(*self._law(params, cells)[:2], self._cumulative(cells, payments))

    def uniforms(self, params: Params, cells: Cells, payments: Array) -> Array:
        return _ERRORS.cdf(*self._law(params, cells)[:2], self._cumulative(cells, payments))

    def payments(self, params: Params, cells: Cells, uniforms: Array) -> Array:
        return self._increments(cells, _ERRORS.quantile(*self._law(params, cells)[:2], uniforms))

    def expected(self, params: Params, cells: Cells) -> Array:
        return self._increments(cells, _ERRORS.mean(*self._law(params, cells)[:2]))

    def differentiate(
        self, params: Params, cells: Cells, payments: Array, uniforms: bool
    ) -> MarginalDerivatives:
        spread, location, rate = self._law(params, cells)
        columns = _indicators(cells)
        cumulative = self._cumulative(cells, payments)
        derivatives = _ERRORS.differentiate(spread, location, cumulative, uniforms)

        def pullback(by_logpdf: Array, by_uniforms: Array | None) -> Params:
            slopes = derivatives.weigh(by_logpdf, by_uniforms)
            slope = slopes[PREDICTOR]
            steps = cells.origin - cells.triangle.origins[0]
            through_rate = slope * (params["lag"] @ columns["lag"].T) * rate @ steps[:, None]
            return {
                "log_loss_ratio": slope.sum(axis=1, keepdims=True),
                "origin": slope @ columns["origin"],
                "lag": slope * rate @ columns["lag"],
                "speedup": through_rate / (params["speedup"] - 1),
                "variance": slopes["sigma"] / (2 * spread["sigma"]) @ columns["variance"],
            }

        return MarginalDerivatives(derivatives.logpdf, derivatives.cdf, pullback)

    def linear_form(self, params: Params, cells: Cells, payments: Array) -> LinearForm:
        columns = _indicators(cells)
        steps = cells.origin - cells.triangle.origins[0]
        variance = params["variance"] @ columns["variance"].T
        weight = variance**-0.5
        lags = columns["lag"] * (weight * (1 - params["speedup"]) ** steps)[..., None]
        levels = columns["level"] * weight[..., None]
        design = np.concatenate([levels, lags], axis=2)
        target = weight * np.log(self._cumulative(cells, payments) / cells.exposure)

        def pullback(by_design: Array, by_target: Array) -> Params:
            by_log_weight = np.einsum("bck,bck->bc", by_design, design) + by_target * target
            by_log_rate = np.einsum("bck,bck->bc", by_design[..., levels.shape[2] :], lags)
            return {
                "speedup": by_log_rate @ steps[:, None] / (params["speedup"] - 1),
                "variance": -by_log_weight / (2 * variance) @ columns["variance"],
            }

        return LinearForm(("log_loss_ratio", "origin", "lag"), design, target, pullback)


@lru_cache(maxsize=128)
def _indicators(cells: Cells) -> dict[str, Array]:
    lags = np.arange(1, cells.triangle.last_lag + 1)
    origin = 1.0 * (cells.origin[:, None] == cells.triangle.origins[1:])
    return {
        "origin": origin,
        "level": np.column_stack([np.ones(len(cells)), origin]),
        "lag": 1.0 * (cells.lag[:, None] == lags[:-1]),
        "variance": 1.0 * (cells.lag[:, None] <= lags),
    }
