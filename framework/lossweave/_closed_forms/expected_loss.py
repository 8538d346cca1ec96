"""Reserves from premium, a loss ratio and the chain ladder's pattern."""

from collections.abc import Mapping
from numbers import Real

import numpy as np
import pandas as pd

from lossweave._assumptions.assumptions import Assumptions
from lossweave._assumptions.lines import check_taken
from lossweave._assumptions.run_off import RunOff
from lossweave._base.arrays import Array
from lossweave._base.errors import LossweaveError
from lossweave._closed_forms.tables import By, ladder, latest, tabulate, with_total
from lossweave._data.portfolio import Portfolio
from lossweave._data.triangle import Triangle
from lossweave._development.exposure import bornhuetter_ferguson_increments, cape_cod_ratios
from lossweave._development.factors import to_last_lag

_TAKEN = ("exclude", "last", "tail", "inflation")


def _figures(triangle: Triangle, loss_ratios: Array | None) -> dict[str, Array]:
    premium = triangle.exposure
    factors = ladder(triangle)[0]
    if premium is None or np.isnan(premium).any():
        raise LossweaveError(f"Line {triangle.name!r} needs a premium for every origin.")
    tail = triangle.assumptions.tail or 1
    to_ultimate = tail * to_last_lag(factors)
    current = to_ultimate[triangle.latest_lag - 1]
    if (current <= 0).any() or (loss_ratios is None and premium @ (1 / current) <= 0):
        raise LossweaveError(f"Line {triangle.name!r} has no positive pattern or premium to use.")
    if loss_ratios is None:
        loss_ratios = cape_cod_ratios(latest(triangle), premium, 1 / current)
    overall = loss_ratios[0]
    if np.ptp(loss_ratios) > 0:
        overall = loss_ratios @ premium / premium.sum()
    prior = loss_ratios * premium
    # A factor of zero can lie only before the youngest origin's lag, where no share is needed.
    developed = 1 / np.where(to_ultimate == 0, np.nan, to_ultimate)
    within = bornhuetter_ferguson_increments(prior, developed, triangle.latest_lag)
    run_off = RunOff(triangle)
    reserves = (within * run_off.prices[:, : triangle.last_lag]).sum(axis=1)
    reserves += prior / tail * run_off.inflated_tail
    return {
        "paid": with_total(latest(triangle)),
        "loss_ratio": np.append(loss_ratios, overall),
        "reserve": with_total(reserves),
    }


def bornhuetter_ferguson(
    portfolio: Portfolio,
    loss_ratio: float | Mapping[str, float] | None = None,
    by: By = "line",
    *,
    assumptions: Assumptions | None = None,
) -> pd.DataFrame:
    """Reserves as premium times a given loss ratio times the chain ladder's share unpaid.

    Args:
        portfolio: The triangles, with a premium for every origin.
        loss_ratio: The expected ultimate over premium, such as 0.7: one number, or one by line.
        by: "line" or "origin".
        assumptions: Any of exclude, last, tail, inflation and loss_ratios. Those take the place
            of `loss_ratio` in the origins that they cover.

    Returns:
        Columns paid, loss_ratio and reserve, indexed by line, or by line and origin with a
            "total" row for each line.
    """
    check_taken(assumptions, "bornhuetter_ferguson", (*_TAKEN, "loss_ratios"))

    def figures(triangle: Triangle) -> dict[str, Array]:
        ratio = loss_ratio.get(triangle.name) if isinstance(loss_ratio, Mapping) else loss_ratio
        assumed = triangle.assumptions.loss_ratios
        lacking = [origin for origin in triangle.origins if origin not in assumed]
        if lacking and not (isinstance(ratio, Real) and 0 <= ratio < 10):
            where = f" for origin {triangle.grain.labels(lacking)[0]}" if assumed else ""
            raise LossweaveError(
                f"Line {triangle.name!r} needs a loss ratio such as 0.7{where}, not {ratio!r}."
            )
        ratios = [assumed.get(origin, ratio) for origin in triangle.origins]
        return _figures(triangle, np.array(ratios, dtype=float))

    return tabulate(portfolio, by, figures, assumptions)


def cape_cod(
    portfolio: Portfolio, by: By = "line", *, assumptions: Assumptions | None = None
) -> pd.DataFrame:
    """As `bornhuetter_ferguson`, with each line's loss ratio estimated from its triangle.

    The ratio is the payments to date over the premium used up, which is each origin's premium
    times the chain ladder's share paid.

    Args:
        portfolio: The triangles, with a premium for every origin.
        by: "line" or "origin".
        assumptions: Any of exclude, last, tail and inflation.

    Returns:
        Columns paid, loss_ratio and reserve, indexed by line, or by line and origin with a
            "total" row for each line.
    """
    check_taken(assumptions, "cape_cod", _TAKEN)
    return tabulate(portfolio, by, lambda triangle: _figures(triangle, None), assumptions)
