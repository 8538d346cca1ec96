"""A row for each cell, or a listing with a row for each payment or claim."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lossweave._base.errors import LossweaveError
from lossweave._reading import measures, names
from lossweave._reading.blocks import Block, BlockLayout
from lossweave._reading.layouts import columns
from lossweave._reading.layouts.body import Shape, bodies
from lossweave._reading.numbers import is_figure
from lossweave._reading.options import Options
from lossweave._reading.raw_table import RawTable
from lossweave._reading.sheet import blank, marked, text_of, texts_of
from lossweave._reading.stamps import DATE, any_stamp

_SAMPLE = 20_000
_CLAIM_ROLES = ("report date", "close date", "status")


def _candidates(header: Sequence[Any], role: str, options: Options) -> list[int]:
    if given := getattr(options, role):
        plain = names.plain(given)
        return [
            column for column, name in enumerate(header) if plain and names.plain(name) == plain
        ]
    spare = columns.with_role(header, "valuation") if role == "lag" else []
    return columns.with_role(header, role) or spare


def _keys(row: Sequence[Any], options: Options) -> list[int]:
    origins = _candidates(row, "origin", options)
    lags = _candidates(row, "lag", options)
    return [*origins, *lags] if origins and lags else []


def _axis(block: Block, role: str, options: Options) -> tuple[int, int | None]:
    """The column of origins or of lags, and any that gives the part of its years."""
    header = block.header
    if given := getattr(options, role):
        candidates = [names.locate(header, given, role)]
    else:
        candidates = _candidates(header, role, options)
    if role == "origin":
        candidates = [c for c in candidates if names.plain(header[c]) != "year"] or candidates
    candidates = columns.preferring(header, candidates, "lag")
    parts = {year: columns.part_of_year(header, block.cells, year) for year in candidates}
    candidates = [column for column in candidates if column not in parts.values()]
    one_event = len({names.event_of(header[column]) for column in candidates}) == 1
    if one_event and not columns.with_role([header[column] for column in candidates], "lag"):
        candidates = columns.preferring(header, candidates, "date", "dol", "month", "quarter")
    column = columns.only(header, candidates, role)
    if column is None:
        raise LossweaveError(
            f"There is no column {role!r}; the columns are {texts_of(header)}. "
            f"Name the right one with the {role} option."
        )
    return column, parts[column]


def _interim_dates(block: Block, lag: int, options: Options) -> int | None:
    """A column of valuation dates which shows that the last of the lags is cut short."""
    for column in columns.with_role(block.header, "valuation"):
        of_payments = names.PAYMENT_DATE.fullmatch(names.plain(block.header[column]))
        if column == lag or options.lag or of_payments:
            continue
        stamps = filter(None, map(any_stamp, block.cells[column].unique().tolist()))
        ends = {stamp.value + max(stamp.kind, 1) for stamp in stamps if stamp.kind >= DATE}
        steps = np.diff(sorted(ends))
        if len(steps) > 1 and steps[-1] < steps[:-1].min():
            return column
        if len(ends) == 1 and min(ends) % 12 != (options.first_month or 1) - 1:
            options.note(
                f"Column {text_of(block.header[column])!r} is not at a year end, so the last "
                "diagonal may be an interim one. If so, leave it out with valuation."
            )
    return None


def _is_numeric(cells: pd.DataFrame, column: int) -> bool:
    sample = cells[column].head(200)
    filled = ~marked(sample, blank)
    return bool(2 * marked(sample, is_figure).sum() >= filled.sum() - 1)


def _amounts(block: Block, spare: list[int], options: Options) -> dict[str | None, int]:
    """The column of amounts, or a cumulative and an incremental one, by form."""
    header = block.header
    named: dict[str | None, int] = {}
    for option in ("cumulative", "incremental", "amount"):
        name = getattr(options, option)
        if isinstance(name, str) and not (option == "amount" and _names_block(block, name)):
            column = names.locate(header, name, option)
            named[names.form_of(header[column]) if option == "amount" else option] = column
    if named:
        return named
    ranks = {column: _rank(header[column], _is_numeric(block.cells, column)) for column in spare}
    if not ranks:
        raise LossweaveError(f"There is no column of amounts among {list(map(text_of, header))}.")
    best = [column for column in spare if ranks[column] == min(ranks.values())]
    forms = {names.form_of(header[column]): column for column in best}
    if len(best) == 2 and set(forms) == {"cumulative", "incremental"}:
        return {options.form: forms[options.form]} if options.form else forms
    if len(best) == 2 and "cumulative" in forms and None in forms and _is_listing(header):
        return {"incremental": forms[None]}
    columns.only(header, best, "amount")
    return forms


def _names_block(block: Block, name: str) -> bool:
    """Whether the amount option is about a sheet, a title or a value of a measure column."""
    if names.plain(name) in map(names.plain, block.header):
        return False
    top = block.cells.head(1000).to_numpy(dtype=object).ravel().tolist()
    texts = [block.sheet.name, *top, *(cell for row in block.captions for cell in row)]
    return bool(block.sheet.name) or name in map(text_of, texts)


def _is_listing(header: Sequence[Any]) -> bool:
    dated = any(names.PAYMENT_DATE.fullmatch(names.plain(heading)) for heading in header)
    return dated or bool(columns.with_role(header, "claim"))


def _rank(heading: Any, numeric: bool) -> tuple[bool, int, bool]:
    """Lowest for the likeliest column of payments."""
    usual = names.role_of(heading) == "amount"
    measure = measures.measure_of(heading)
    if measures.is_ratio(heading) or measures.is_sideline(heading):
        order = 2 if measure == "paid" else 5
    elif measures.may_be_paid(heading):
        order = 2
    else:
        order = {"paid": 0, None: 1 if usual else 4, "incurred": 3}.get(measure, 6)
    return not (numeric or (usual and measure in ("paid", None))), order, not usual


def _others(block: Block, spare: list[int], paid: Any, options: Options) -> dict[str, int]:
    """The columns of incurred amounts, case reserves and counts, by their measure."""
    header = block.header
    given = {name: getattr(options, name) for name in measures.OPTIONS}
    chosen = {
        measure: names.locate(header, name, measure)
        for measure, name in given.items()
        if name and not _names_block(block, name)
    }
    given_amount = any(
        isinstance(name, str) for name in (options.amount, options.cumulative, options.incremental)
    )
    if given_amount and measures.measure_of(paid) not in ("paid", None):
        return chosen
    plain = set(map(names.plain, header))
    candidates: dict[str, list[int]] = {}
    for column in spare:
        heading = header[column]
        measure = measures.measure_of(heading)
        if names.plain(heading) == "reported" and plain & {"incurred", "closed", "incremental"}:
            measure = "reported"
        unlike = measures.is_sideline(heading) or measures.is_ratio(heading)
        unlike = unlike or measures.bases_differ(heading, paid)
        if measure in measures.KEPT and not unlike and _is_numeric(block.cells, column):
            candidates.setdefault(measure, []).append(column)
    for measure, several in candidates.items():
        several = columns.preferring(header, several, "case", "cum")
        if len(several) == 1:
            chosen.setdefault(measure, several[0])
    return chosen


def _claim_columns(block: Block, keys: list[int], amount: int, options: Options) -> dict[str, int]:
    """The columns that tell of single claims, if the rows are of claims.

    In a table with one row for each cell, a numeric "claim number" is no claim's name.
    """
    header = block.header
    by_payment = _is_listing([header[keys[1]]])
    ids = columns.with_role(header, "claim") or (
        columns.with_role(header, "id") if by_payment else []
    )
    if not ids or ids[0] == amount:
        return {}
    if not by_payment and _is_numeric(block.cells, ids[0]):
        sample = block.cells.head(_SAMPLE)
        days = {stamp.day for stamp in map(any_stamp, sample[keys[0]].unique().tolist()) if stamp}
        words = [column for column in range(len(header)) if not _is_numeric(sample, column)]
        words += [*columns.lines_of(header, options), *columns.with_role(header, "insurer")]
        labelled = sample[marked(sample[keys[0]], any_stamp)]
        if len(days) == 1 and not labelled.duplicated(list({*keys, *words})).any():
            return {}
    named = {role: columns.with_role(header, role) for role in _CLAIM_ROLES}
    return {"claim": ids[0]} | {role: given[0] for role, given in named.items() if given}


def _check_width(block: Block) -> None:
    last = max(column for column, name in enumerate(block.header) if text_of(name))
    for column in range(last + 1, len(block.header)):
        overlong = block.cells.index[~marked(block.cells[column], blank)]
        if len(overlong):
            raise LossweaveError(
                f"Row {block.sheet.row_names[overlong[0]]} has more fields than the header. "
                "Quote numbers that hold commas."
            )


def _tables(block: Block, options: Options) -> Iterator[RawTable]:
    header = block.header
    span = range(len(header))
    origin, origin_part = _axis(block, "origin", options)
    lag, lag_part = _axis(block, "lag", options)
    lag = _interim_dates(block, lag, options) or lag
    if not block.sheet.name:
        _check_width(block)
    parts = [part for part in (origin_part, lag_part) if part is not None]
    given = [options.sum_over, *(options.where or {}), *options.covariate_names]
    given += [name for name in map(options.column_for, measures.OPTIONS) if name in header]
    taken = {origin, lag, *parts, *columns.lines_of(header, options)}
    taken |= {names.locate(header, name, "an option") for name in given if name}
    spare = [
        column
        for column in span
        if text_of(header[column]) and names.role_of(header[column]) in (None, "amount")
        if column not in {*taken, columns.exposure_of(header, options)}
    ]
    amounts = _amounts(block, spare or columns.with_role(header, "claim"), options)
    form = "cumulative" if len(amounts) > 1 else next(iter(amounts))
    spare = [column for column in spare if column not in amounts.values()]
    others = _others(block, spare, header[amounts[form]], options)
    roles = {"origin": origin, "lag": lag, "amount": amounts[form], **others}
    if len(amounts) > 1:
        roles["incremental"] = amounts["incremental"]
    for name in options.covariate_names:
        roles[f"covariate {name}"] = names.locate(header, name, "covariates")
    roles |= _claim_columns(block, [origin, lag, *parts], amounts[form], options)
    words = [column for column in spare if not _is_numeric(block.cells, column)]
    words += [*columns.lines_of(header, options), *columns.with_role(header, "insurer")]
    words += columns.with_role(header, "status")
    shape = Shape([origin, lag], [amounts[form], *others.values()], words, span)
    captions = [text for row in block.captions for text in texts_of(row)]
    for labels, cells in bodies(block, shape, options):
        values, key_columns = columns.keys_of(header, cells, options)
        values |= {role: cells[column] for role, column in roles.items()}
        values["origin"] = columns.periods_of(header, cells, origin, origin_part)
        values["lag"] = columns.periods_of(header, cells, lag, lag_part)
        used = {*taken, *roles.values(), *key_columns.values()}
        if len(cells):
            used |= {column for column in words if text_of(cells[column].iloc[0]) in labels}
        columns.account_for(block, cells, span, used, options)
        yield RawTable(
            sheet=block.sheet,
            rows=pd.DataFrame({role: cell.array for role, cell in values.items()}, copy=False),
            columns=key_columns | roles,
            labels=(*labels, *captions),
            heading=text_of(header[amounts[form]]),
            others={measure: text_of(header[column]) for measure, column in others.items()},
            listing="claim" in roles or _is_listing([header[lag]]),
            calendar=names.role_of(header[lag]) == "valuation",
            origin_months=names.months_of(header[origin]),
            lag_months=names.months_of(header[lag]),
            form=form,
        )


LONG = BlockLayout(_keys, _tables, repeats=True)
