"""Gamma errors."""

from collections.abc import Sequence
from typing import ClassVar

import attrs
import numpy as np
from scipy import special

from lossweave.extend import (
    PREDICTOR,
    Array,
    Family,
    FamilyDerivatives,
    Interval,
    Parameter,
    Params,
)
from lossweave_marginals.families.gamma_cdf import cdf_and_slope
from lossweave_marginals.families.gamma_quantile import log_relative_quantile


@attrs.frozen
class Gamma(Family):
    """response ~ Gamma(shape), with mean exp(predictor), or by the inverse link 1 / predictor."""

    link: str = "log"
    name: ClassVar[str] = "gamma"
    links: ClassVar[tuple[str, ...]] = ("log", "inverse")
    support: ClassVar[str] = "positive"

    def _log_mean(self, predictor: Array) -> Array:
        if self.link == "log":
            return predictor
        return -np.log(np.where(predictor > 0, predictor, np.nan))

    def linked(self, response: Array) -> Array:
        return np.log(response) if self.link == "log" else 1 / response

    def parameters(self, response: Array, predictor: Array) -> Sequence[Parameter]:
        logs = np.log(response) - self._log_mean(predictor)
        deviance = 2 * np.mean(np.expm1(logs) - logs)
        start = np.fmin(1 / np.fmax(deviance, 1e-8) + 0.2, 1e8)
        return [Parameter("shape", start, Interval(0), dispersion=-1)]

    def logpdf(self, params: Params, predictor: Array, response: Array) -> Array:
        return self.differentiate(params, predictor, response, cdf=False).logpdf

    def cdf(self, params: Params, predictor: Array, response: Array) -> Array:
        shape = params["shape"]
        return special.gammainc(shape, shape * response / self.mean(params, predictor))

    def quantile(self, params: Params, predictor: Array, uniforms: Array) -> Array:
        return self.at_scores(params, predictor, special.ndtri(uniforms))

    def at_scores(self, params: Params, predictor: Array, scores: Array) -> Array:
        return np.exp(self._log_mean(predictor) + log_relative_quantile(params["shape"], scores))

    def mean(self, params: Params, predictor: Array) -> Array:
        return np.exp(self._log_mean(predictor))

    def differentiate(
        self, params: Params, predictor: Array, response: Array, cdf: bool
    ) -> FamilyDerivatives:
        shape = params["shape"]
        log_response = np.log(response)
        logs = log_response - self._log_mean(predictor)
        excess = np.expm1(logs)
        log_shape = np.log(shape)
        gap = logs - excess
        fall = shape * gap
        log_height = fall + (shape * (log_shape - 1) - special.gammaln(shape))
        chain = 1.0 if self.link == "log" else -1 / predictor
        by_shape = gap + (log_shape - special.psi(shape))
        slopes = {PREDICTOR: shape * chain * excess, "shape": by_shape}
        if not cdf:
            return FamilyDerivatives(log_height - log_response, slopes)
        height = np.exp(log_height)
        level, cdf_by_shape = cdf_and_slope(shape, logs, fall, height)
        cdf_slopes = {PREDICTOR: -chain * height, "shape": cdf_by_shape}
        return FamilyDerivatives(log_height - log_response, slopes, level, cdf_slopes)
