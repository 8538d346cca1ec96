"""Invented data for a marginal that needs more than the bundled payments and premium."""

import attrs
import numpy as np

from lossweave._data.portfolio import Portfolio
from lossweave._data.triangle import MEASURES
from lossweave._development.chain_ladder import completed
from lossweave._interfaces.line_model import LineModel

TAIL = 5
"""How many lags past the last the checks project."""


def with_needs(portfolio: Portfolio, marginal: LineModel) -> Portfolio:
    """The first line gains incurred amounts, counts and the covariates that the marginal needs.

    Every marginal gets the incurred amounts and counts, since it may use them without needing them.
    """
    rng = np.random.default_rng(0)
    triangle = portfolio.triangles[0]
    paid = triangle.cumulative
    ultimate = 1.02 * completed(triangle)[:, -1:]
    adequacy = rng.lognormal(-0.2, 0.1, paid.shape)
    reported = np.cumsum(
        rng.poisson(2000 * 0.4 ** np.arange(paid.shape[1]) + 3, paid.shape), axis=1
    )
    triangle = attrs.evolve(
        triangle,
        incurred=paid + adequacy * (ultimate - paid),
        reported=np.where(np.isnan(paid), np.nan, reported),
        closed=np.floor(reported * paid / ultimate),
    )
    line = attrs.evolve(portfolio, triangles=(triangle, *portfolio.triangles[1:]))
    lags = range(1, triangle.last_lag + TAIL + 1)
    cells = [(origin, lag) for origin in triangle.grain.labels(triangle.origins) for lag in lags]
    for name in [marginal.needs] if isinstance(marginal.needs, str) else marginal.needs:
        if name != "exposure" and name not in MEASURES:
            values = dict(zip(cells, rng.lognormal(0, 0.1, len(cells)), strict=True))
            line = line.with_covariate(name, values, by="cell")
    return line
