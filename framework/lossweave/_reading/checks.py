"""What must nearly always be true of triangles. A reading that breaks it is probably wrong."""

import itertools
from collections.abc import Iterator

import numpy as np

from lossweave._base.arrays import Array
from lossweave._data.portfolio import Portfolio
from lossweave._data.triangle import Triangle
from lossweave._reading.forms import apparent_form, closes_in_on

_SELDOM = 0.25
_MOST_COMPARED = 40


def plausibility_warnings(portfolio: Portfolio) -> Iterator[str]:
    """A sentence for each thing that looks wrong."""
    for triangle in portfolio.triangles:
        for warning in _line_warnings(triangle):
            yield f"Check line {triangle.name!r}: {warning}"
    sizes = {triangle.name: int(triangle.known.sum()) for triangle in portfolio.triangles}
    for name, size in sizes.items():
        if size == 1 and max(sizes.values()) >= 10:
            yield f"Check line {name!r}: it has one cell. Its name may be mistyped."
    if len(portfolio.lines) <= _MOST_COMPARED:
        for lower, upper in itertools.permutations(portfolio.triangles, 2):
            if closes_in_on(lower.cumulative, upper.cumulative):
                yield (
                    f"Check line {upper.name!r}: it looks like the incurred amounts of "
                    f"{lower.name!r}, and not a line. If so, name it with the incurred option."
                )


def _often_below(values: Array | None, floor: Array | None) -> str | None:
    """In how many cells some values are clearly below others, if that is more than seldom."""
    if values is None or floor is None:
        return None
    cells = int((~np.isnan(values - floor)).sum())
    below = int((values < floor - 0.005 * np.abs(floor)).sum())
    return f"{below:,} of {cells:,} cells" if below > max(_SELDOM * cells, 1) else None


def _line_warnings(triangle: Triangle) -> Iterator[str]:
    paid = triangle.cumulative
    if share := _often_below(paid[:, 1:], paid[:, :-1]):
        yield f"cumulative paid falls in {share}. The amounts may be incremental, or not payments."
    if apparent_form(triangle.incremental) == "cumulative":
        yield "its payments hardly ever fall from lag to lag. The amounts may be cumulative."
    if share := _often_below(triangle.incurred, paid):
        yield f"incurred is below paid in {share}. The two may be swapped, or in different units."
    if share := _often_below(triangle.reported, triangle.closed):
        yield f"more claims are closed than reported in {share}."
    diagonal = triangle.valuation - triangle.origins * triangle.grain.lags_per_origin + 1
    behind = triangle.latest_lag < np.minimum(diagonal, triangle.last_lag)
    if behind.any():
        first = triangle.grain.labels(triangle.origins[behind])[0]
        yield (
            f"the latest diagonal does not line up: {behind.sum()} of {len(behind)} origins, such "
            f"as {first}, stop short of it. The grain may be wrong."
        )
    if triangle.exposure is not None:
        premium = np.nansum(triangle.exposure)
        if 0 < np.nansum(triangle.incremental) < 0.005 * premium:
            yield "payments are under 0.5% of exposure. They may be ratios, or in another unit."
