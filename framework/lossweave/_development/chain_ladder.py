"""The volume-weighted chain ladder, shown beside every model's reserve."""

import numpy as np

from lossweave._base.arrays import Array
from lossweave._data.layout import Layout
from lossweave._data.portfolio import Portfolio
from lossweave._data.triangle import Triangle
from lossweave._development.factors import development_factors, has_link_ratio, volumes


def chain_ladder_factors(triangle: Triangle) -> Array:
    """The volume-weighted factors, under the triangle's assumptions. NaN where there is none.

    A lag that goes from nothing to nothing, or whose ratios are all left out, has a factor of one.
    """
    cumulative, learned = triangle.cumulative, triangle.learned[:, 1:]
    unchanged = has_link_ratio(cumulative).any(axis=0) & (volumes(cumulative, learned)[1] == 0)
    return development_factors(cumulative, learned, fill=np.where(unchanged, 1.0, np.nan))


def completed(triangle: Triangle) -> Array:
    """Cumulative payments, with each origin's latest developed to the last lag."""
    square = triangle.cumulative.copy()
    for lag, factor in enumerate(chain_ladder_factors(triangle), start=1):
        ahead = triangle.latest_lag <= lag
        square[ahead, lag] = square[ahead, lag - 1] * factor
    return square


def chain_ladder_payments(portfolio: Portfolio, layout: Layout) -> Array:
    """The chain ladder's payment for each future cell. It has no tail past the triangle."""
    payments = np.zeros(len(layout))
    for position, triangle in enumerate(portfolio.triangles):
        square = completed(triangle)
        in_line = (layout.line == position) & (layout.lag <= triangle.last_lag)
        rows = np.searchsorted(triangle.origins, layout.origin[in_line])
        payments[in_line] = np.diff(square, prepend=0.0)[rows, layout.lag[in_line] - 1]
    return payments
