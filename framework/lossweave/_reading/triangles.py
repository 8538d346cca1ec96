"""One line's triangle, from its payments and whatever stands beside them."""

from collections.abc import Mapping

import attrs
import numpy as np
import pandas as pd

from lossweave._base.arrays import Array, Index
from lossweave._base.errors import LossweaveError
from lossweave._data.triangle import Triangle, complete
from lossweave._reading import account, measures
from lossweave._reading.extract import Extract, Measure
from lossweave._reading.forms import falls_away
from lossweave._reading.options import Options

_LARGEST_FRACTION = 5
"""Loss ratios that mostly stay below this are fractions, and others are percentages."""


def triangle_of(
    name: str, extract: Extract, beside: Mapping[str, Extract], options: Options
) -> Triangle:
    """`beside` holds the extracts of other tables that belong to the line, by their measure."""
    if np.isnan(extract.amounts).all() and (
        extract.increments is None or np.isnan(extract.increments).all()
    ):
        raise LossweaveError(f"Line {name!r} has no amounts. Fill them in, or remove its rows.")
    paid = _payments(name, extract, _exposure(extract, beside), options)
    others = {
        measure: other.as_measure() for measure, other in beside.items() if measure != "premium"
    }
    for other in (*beside.values(), extract):
        others |= other.others
    grids = {
        measure: _on_cells_of(paid, measure, values, options)
        for measure, values in others.items()
        if not np.isnan(values.grid).all()
    }
    by_heading = measures.measure_of(extract.table.heading)
    if extract.table.measure == "incurred" and "outstanding" in grids:
        grids["incurred"] = paid.cumulative
        cumulative = paid.cumulative - grids["outstanding"]
        paid = attrs.evolve(
            paid, incremental=np.diff(cumulative, prepend=0.0), cumulative=cumulative
        )
        options.note("Payments are incurred amounts less case reserves.")
    elif extract.table.measure != "paid" or by_heading not in ("paid", None):
        options.note("These do not look like payments, so the reserve is their future change.")
    label = others["incurred"].label if "incurred" in others else "case"
    return attrs.evolve(
        paid,
        incurred=_incurred(paid, grids, label, options),
        reported=_count(grids, "reported", "closed", 1),
        closed=_count(grids, "closed", "reported", -1),
        covariates=extract.covariates,
    )


def _exposure(extract: Extract, beside: Mapping[str, Extract]) -> Array | None:
    """The extract's own, or else that of a table of premium or of another measure."""
    if extract.exposure is not None:
        return extract.exposure
    given = [
        (other.origins, other.exposure) for other in beside.values() if other.exposure is not None
    ]
    if premium := beside.get("premium"):
        latest = pd.DataFrame(premium.as_cumulative()).ffill(axis=1).to_numpy()[:, -1]
        given.insert(0, (premium.origins, latest))
    if not given:
        return None
    origins, exposure = given[0]
    return np.asarray(pd.Series(exposure, origins).reindex(extract.origins).to_numpy(float))


def _payments(name: str, extract: Extract, exposure: Array | None, options: Options) -> Triangle:
    amounts = extract.amounts.copy()
    other = np.full_like(amounts, np.nan) if extract.increments is None else extract.increments
    if extract.table.ratio:
        scale = _money_per_unit(str(extract), amounts, exposure, options)
        amounts *= scale
        other = other * scale
    elif extract.table.wide and exposure is not None and not np.isnan(exposure).all():
        largest = np.nanmax(np.abs(amounts))
        small = largest < _LARGEST_FRACTION and np.nanmedian(exposure) > 100 * largest
        if small and not options.exposure:
            raise LossweaveError(
                f"The amounts in {extract} are so small beside premium that they look like loss "
                "ratios. Title them so, or if they are money, give the exposure option."
            )
    calendar = _calendar(extract.origins, amounts.shape[1], extract.grain.lags_per_origin)
    cumulative = extract.form == "cumulative"
    _fill_absent(amounts, calendar, extract.now, cumulative, options)
    forms = (other, amounts) if cumulative else (amounts, other)
    triangle = Triangle(name, extract.origins, *complete(*forms), exposure, extract.grain)
    _check_agreement(triangle)
    return triangle.as_of(min(triangle.valuation, extract.now))


def _calendar(origins: Index, lags: int, lags_per_origin: int) -> Index:
    return origins[:, None] * lags_per_origin + np.arange(lags)


def _money_per_unit(what: str, ratios: Array, exposure: Array | None, options: Options) -> Array:
    """What turns each origin's loss ratios into money, (origins, 1)."""
    if exposure is None or np.isnan(exposure[~np.isnan(ratios).all(axis=1)]).any():
        raise LossweaveError(
            f"The amounts in {what} are loss ratios or percentages, and some origins have no "
            "premium to turn them into money. Add a column of premium, or give the amounts."
        )
    percent = np.nanmedian(np.fmax.reduce(np.abs(ratios), axis=1)) >= _LARGEST_FRACTION
    kind = "percentages" if percent else "fractions"
    options.note(
        f"The amounts in {what} are loss ratios, as {kind}, and were multiplied by premium."
    )
    return exposure[:, None] / (100 if percent else 1)


def _fill_absent(
    grid: Array, calendar: Index, now: int, cumulative: bool, options: Options
) -> None:
    """Nothing was paid in an absent cell, if the options say so and its diagonal is not absent."""
    if options.absent != "zero" and not options.zeros_unstored:
        return
    gaps = np.isnan(grid) & (calendar <= now)
    if not cumulative:
        grid[gaps] = 0
        return
    gaps &= calendar >= calendar[~np.isnan(grid)].min(initial=now)
    started = np.isnan(grid[:, :1]) & ~gaps[:, :1]
    carried = pd.DataFrame(grid).ffill(axis=1).to_numpy()
    if options.zeros_unstored:
        gaps &= np.isnan(carried) & ~started
        if gaps.any():
            options.note("Empty cells before an origin's first amount were taken as zeros.")
    grid[gaps] = np.where(np.isnan(carried) & ~started, 0, carried)[gaps]


def _check_agreement(triangle: Triangle) -> None:
    steps = np.diff(triangle.cumulative, prepend=0.0)
    tolerance = 1e-9 * (np.abs(triangle.cumulative) + np.abs(steps))
    clash = triangle.cells(np.abs(steps - triangle.incremental) > tolerance)
    if len(clash):
        raise LossweaveError(
            f"{clash.name(0)}: the incremental and cumulative amounts disagree. Correct them, "
            "or choose one column with the incremental or cumulative option."
        )


def _on_cells_of(paid: Triangle, name: str, measure: Measure, options: Options) -> Array:
    """A measure as it stood at the end of each cell of the payments."""
    grid = np.full(paid.cumulative.shape, np.nan)
    shared = np.isin(measure.origins, paid.origins)
    lags = min(paid.last_lag, measure.grid.shape[1])
    rows = np.searchsorted(paid.origins, measure.origins[shared])
    grid[rows, :lags] = measure.grid[shared, :lags]
    calendar = _calendar(paid.origins, paid.last_lag, paid.grain.lags_per_origin)
    grid[calendar > paid.valuation] = np.nan
    lost = np.count_nonzero(np.nan_to_num(measure.grid)) - np.count_nonzero(np.nan_to_num(grid))
    if lost:
        options.note(
            f"Set aside {account.counted(int(lost))} of {measure.label!r}: outside the "
            f"payments of line {paid.name!r}."
        )
    if measure.ratio:
        grid *= _money_per_unit(repr(measure.label), grid, paid.exposure, options)
    form = measure.form
    floor = paid.cumulative if name == "incurred" else None
    if form is None and name not in measures.BALANCES and falls_away(grid, floor):
        form = "incremental"
        options.note(f"{measure.label!r} looks incremental, and was accumulated.")
    empty = np.isnan(grid).all(axis=1) & (np.nansum(np.abs(paid.cumulative), axis=1) > 0)
    running = form != "incremental" and name not in measures.BALANCES
    _fill_absent(grid, calendar, paid.valuation, running, options)
    if running:
        grid[empty] = np.nan
    if options.zeros_unstored:
        grid[~paid.known & (grid == 0)] = np.nan
    return grid.cumsum(axis=1) if form == "incremental" else grid


def _incurred(
    paid: Triangle, grids: Mapping[str, Array], label: str, options: Options
) -> Array | None:
    """Payments plus case reserves."""
    incurred = grids.get("incurred")
    if "outstanding" in grids:
        summed = paid.cumulative + grids["outstanding"]
        if incurred is None:
            options.note("Incurred amounts are payments plus case reserves.")
            return np.asarray(summed)
    if incurred is None:
        return None
    if "bulk" in grids and not measures.excludes_bulk(label):
        case_only = "outstanding" in grids and not _differ(incurred, summed)
        if not case_only:
            incurred = incurred - np.nan_to_num(grids["bulk"])
            options.note("Bulk and IBNR reserves were taken out of the incurred amounts.")
    elif measures.includes_bulk(label):
        if "outstanding" in grids:
            options.note(f"{label!r} includes IBNR, so incurred is payments plus case reserves.")
            return np.asarray(summed)
        options.note(f"Check: {label!r} includes IBNR, and the source gives none to take out.")
    if "outstanding" in grids and _differ(incurred, summed):
        options.note(f"Check: {label!r} of line {paid.name!r} is not payments plus case reserves.")
    return incurred


def _differ(first: Array, second: Array) -> bool:
    return bool(np.nansum(np.abs(first - second)) > 0.002 * np.nansum(np.abs(first)))


def _count(grids: Mapping[str, Array], wanted: str, other: str, sign: int) -> Array | None:
    """Reported claims are the closed and the open together."""
    if wanted not in grids and other in grids and "open" in grids:
        return grids[other] + sign * grids["open"]
    return grids.get(wanted)
