"""Which of a block's columns has each role."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from typing import Any

import pandas as pd

from lossweave._base.errors import LossweaveError
from lossweave._reading import account, measures, names
from lossweave._reading.blocks import Block
from lossweave._reading.options import Options
from lossweave._reading.sheet import blank, marked, text_of
from lossweave._reading.stamps import COUNT, YEARS, any_stamp


def with_role(header: Sequence[Any], role: str | None) -> list[int]:
    """The columns whose heading gives them a role."""
    return [column for column, heading in enumerate(header) if names.role_of(heading) == role]


def only(header: Sequence[Any], candidates: list[int], role: str) -> int | None:
    """The one candidate, if any. Several are an error."""
    if len(candidates) > 1:
        listed = [str(header[column]) for column in candidates]
        raise LossweaveError(
            f"Columns {listed} could each be the {role}. Name one with the {role} option."
        )
    return candidates[0] if candidates else None


def preferring(header: Sequence[Any], candidates: list[int], *words: str) -> list[int]:
    """The candidates, narrowed by each word that some of their headings have."""
    for word in words:
        having = [column for column in candidates if word in names.plain(header[column])]
        candidates = having or candidates
    return candidates


def exposure_of(header: Sequence[Any], options: Options) -> int | None:
    """The column of premium: net and earned, if there are several."""
    if options.exposure:
        return names.locate(header, options.exposure, "exposure")
    if usual := with_role(header, "exposure"):
        return only(header, preferring(header, usual, "net", "earned"), "exposure")
    likely = [
        column
        for column in with_role(header, None)
        if measures.measure_of(header[column]) == "premium"
        and not measures.is_sideline(header[column])
        and not measures.is_ratio(header[column])
        and text_of(header[column]) not in options.covariate_names
    ]
    likely = preferring(header, likely, "net", "earned")
    return likely[0] if len(likely) == 1 else None


def lines_of(header: Sequence[Any], options: Options) -> list[int]:
    """The columns that make a line's name."""
    if options.line:
        given = [options.line] if isinstance(options.line, str) else options.line
        return [names.locate(header, name, "line") for name in given]
    column = only(header, with_role(header, "line"), "line")
    return [] if column is None else [column]


def keys_of(
    header: Sequence[Any], cells: pd.DataFrame, options: Options
) -> tuple[dict[str, Any], dict[str, int]]:
    """The line, insurer and exposure of each row, as far as there are any, and their columns."""
    lines = lines_of(header, options)
    columns = {"line" if column == lines[0] else f"line {column}": column for column in lines}
    if options.sum_over:
        columns["insurer"] = names.locate(header, options.sum_over, "sum_over")
    elif not set(insurers := with_role(header, "insurer")) & set(lines):
        for column in insurers:
            _check_one_insurer(text_of(header[column]), cells[column])
    if (exposure := exposure_of(header, options)) is not None:
        columns["exposure"] = exposure
        options.note(f"Premium is column {text_of(header[exposure])!r}.")
    keys = {role: cells[column] for role, column in columns.items()}
    if len(lines) > 1:
        keys["line"] = cells[lines].astype(object).map(text_of).agg(" / ".join, axis=1)
    return {"row": cells.index, **keys}, columns


def _check_one_insurer(heading: str, column: pd.Series[Any]) -> None:
    codes = set(names.respelled(list(map(text_of, column.unique())))) - {"", heading}
    if len({code for code in codes if not names.TOTAL.fullmatch(code)}) > 1:
        raise LossweaveError(
            f"Column {heading!r} has {len(codes)} insurers, such as {sorted(codes)[:3]}. Choose "
            "one with where, add them up with sum_over, or keep them apart by giving both columns "
            "as the line."
        )


def is_year(text: str) -> bool:
    """Whether a cell is a bare year."""
    stamp = any_stamp(text)
    return bool(stamp and stamp.kind == COUNT and stamp.value in YEARS)


def part_of_year(header: Sequence[Any], cells: pd.DataFrame, year: int) -> int | None:
    """The column beside a column of years that gives the quarter, half or month within them."""
    sample = cells.head(200)
    if not marked(sample[year], is_year).any():
        return None
    role = names.role_of(header[year])
    for column in (year + 1, year - 1, *with_role(header, role or "origin")):
        if not 0 <= column < len(header) or names.months_of(header[column]) not in (1, 3, 6):
            continue
        bare = re.fullmatch("quarter|qtr|q|month|half(year)?", names.plain(header[column]))
        if (bare and column > year) or (role != "lag" and names.role_of(header[column]) == role):
            parts = marked(sample[column], _part)
            if parts.sum() > (~marked(sample[column], blank)).sum() / 2:
                return column
    return None


def periods_of(
    header: Sequence[Any], cells: pd.DataFrame, year: int, part: int | None
) -> pd.Series[Any]:
    """A column of periods, or a year and a part of it joined as in 2023 Q1."""
    if part is None:
        return cells[year]
    letter = {1: "M", 3: "Q", 6: "H"}[names.months_of(header[part]) or 3]
    years = cells[year].astype(object).map(text_of).replace("", None).ffill().fillna("")
    years = years.map({text: _year(text) for text in years.unique()})
    parts = cells[part].astype(object).map(lambda cell: _part(text_of(cell), letter) or cell)
    return years + " " + parts.map(text_of)


def _year(text: str) -> str:
    stamp = any_stamp(text)
    return str(stamp.value) if stamp and stamp.kind == COUNT else text


def _part(text: str, letter: str = "Q") -> str | None:
    """Such as Q1 or March, if the text names part of a year."""
    stamp = any_stamp(text)
    if stamp and stamp.kind == COUNT and stamp.value <= 12:
        return f"{letter}{stamp.value}"
    return text if re.fullmatch(r"(?i)[qhm] ?\d\d?|\d[qh]|[a-z]{3,9}", text) else None


def account_for(
    block: Block, cells: pd.DataFrame, span: Sequence[int], used: Collection[int], options: Options
) -> None:
    """Claim a table's rows, and name its filled columns that are not used."""
    named = [c for c in span if c in used or not marked(cells[c].head(1000), blank).all()]
    unused = [
        text_of(block.header[column]) or f"column {block.sheet.column_name(column)}"
        for column in named
        if column not in used
    ]
    if unused:
        options.note(f"Set aside columns {unused}{block.sheet.mention}.")
    account.claim(block.sheet, cells.index.to_numpy(), named)
