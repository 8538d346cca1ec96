"""Amounts as people write them."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lossweave._base.arrays import Array, Mask

Refuse = Callable[[int, str], None]
"""Raises the error for a position in a column, given what is wrong with its value."""

_BLOCK = 2**14
_CROSSES = ("x", "xx", "xxx", "xxxx")
BLANKS = {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "none", *_CROSSES}
UNCALCULATED = "#FORMULA"
"""Stands in a workbook's cell whose formula has no stored value."""
FOOTNOTE_MARK = re.compile(r"(?<=\S)\s*([*†‡¹²³⁴⁵⁶⁷⁸⁹]+|[(\[]([a-z]|[1-9])[)\]])$")
_FAULT = re.compile(r"#[A-Z][A-Z/0_]+[!?]?|Err:\d+")
_CURRENCY = re.compile(
    r"(US|CA?|AU?|NZ|HK|R)?\$|[€£¥₹₩]|USD|EUR|GBP|CHF|CAD|AUD|JPY|SEK|NOK|DKK|kr\.?", re.I
)
_TYPOGRAPHY = {0x2212: "-", 0x2013: "-", 0x2014: "-", 0x2019: "'"}
_NUMBER = re.compile(r"(\d[\d.,' ]*|[.,]\d+)(e[+-]?\d+)?", re.I)


def refuse_first(bad: Mask, refuse: Refuse, fault: str) -> None:
    """Refuse the first of a column's bad values, if there is one."""
    if bad.any():
        refuse(int(bad.argmax()), fault)


def is_fault(text: str) -> bool:
    """Whether a cell shows a spreadsheet's error, such as #REF!."""
    return bool(_FAULT.fullmatch(text)) and text.lower() not in BLANKS


def is_figure(text: str) -> bool:
    """Whether a cell is a number, and not a unit such as $000."""
    digits = _bare(text)[1]
    return bool(_NUMBER.fullmatch(digits)) and not re.fullmatch("0{3}|000[,.' ]000", digits)


def _bare(text: str) -> tuple[float, str]:
    """The sign, and the text without it or any currency, per cent sign or footnote mark."""
    text = _CURRENCY.sub("", text).strip()
    text = re.sub(r"^\.{2,}|\s*%(?=\)?$)", "", FOOTNOTE_MARK.sub("", text))
    text = re.sub(r"\s+", " ", text.translate(_TYPOGRAPHY)).strip()
    if text.startswith("(") and text.endswith(")"):
        return -1.0, text[1:-1].strip()
    if text.startswith("-") or text.endswith("-"):
        return -1.0, (text[1:] if text.startswith("-") else text[:-1]).strip()
    return 1.0, text.removeprefix("+").strip()


def _evidence(digits: str) -> str | None:
    """The decimal mark that a number proves, "?" if it could have either, or None if none."""
    marks = re.findall("[.,]", digits)
    if not marks or not _NUMBER.fullmatch(digits):
        return None
    if marks.count(marks[-1]) > 1:
        return "," if marks[-1] == "." else "."
    return "?" if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", digits) else str(marks[-1])


def _with_marks(column: pd.Series[Any]) -> Iterator[tuple[int, Any]]:
    """The cells that may have a point or a comma, with their positions."""
    if isinstance(column.dtype, pd.StringDtype):
        for start in range(0, len(column), _BLOCK):
            part = column.iloc[start : start + _BLOCK]
            marked = part.str.contains("[.,]", na=False).to_numpy(dtype=bool)
            yield from zip((start + np.flatnonzero(marked)).tolist(), part[marked], strict=True)
    elif column.dtype.kind not in "iuf":
        yield from enumerate(column.to_numpy())


def decimal_mark(columns: Sequence[pd.Series[Any]], doubtful: str, refuse: Refuse) -> str:
    """The mark that the first telling number shows. Any that disagree will fail to parse."""
    doubt = None
    seen = set()
    for column in columns:
        for position, value in _with_marks(column):
            if isinstance(value, str) and value not in seen and ("." in value or "," in value):
                seen.add(value)
                mark = _evidence(_bare(value)[1])
                if mark in (".", ","):
                    return mark
                if mark and doubt is None and "%" not in value and set(doubtful) & set(value):
                    doubt = position if column is columns[0] else -1
    if doubt is not None:
        refuse(doubt, "could have a decimal mark or a thousands separator. Give the decimal option")
    return "."


def _parse(value: Any, decimal: str) -> float:
    """NaN for a blank, minus zero for a dash, and infinity for what is not a number."""
    if isinstance(value, bool):
        return np.inf
    if not isinstance(value, str):
        try:
            return np.nan if pd.isna(value) else float(value) + 0.0
        except (TypeError, ValueError):
            return np.inf
    if value.strip().lower() in BLANKS or re.fullmatch(r"[. ]*(?i:x{3,})[. ]*", value):
        return np.nan
    sign, digits = _bare(value)
    if sign < 0 and digits in ("", "-"):
        return -0.0
    group = "[" + ("," if decimal == "." else ".") + "' ]"
    whole = rf"(\d*|[1-9]\d{{0,2}}({group}\d{{2,3}})*{group}\d{{3}})"
    pattern = rf"{whole}([{decimal}]\d*)?(e[+-]?\d+)?"
    if not (_NUMBER.fullmatch(digits) and re.fullmatch(pattern, digits, re.I)):
        return np.inf
    return sign * float(re.sub(group, "", digits).replace(",", ".")) + 0.0


def parse_numbers(column: pd.Series[Any], decimal: str, refuse: Refuse) -> tuple[Array, Mask]:
    """The numbers, with NaN for blanks, and which of them were written as a dash."""
    if column.dtype == object and not {bool, np.bool_}.isdisjoint(map(type, column.to_numpy())):
        truths = [isinstance(cell, bool | np.bool_) for cell in column.to_numpy()]
        refuse_first(np.array(truths), refuse, "is not a number")
    try:
        if column.dtype.kind not in "iuf" and (decimal != "." or column.dtype.kind != "O"):
            raise ValueError
        if isinstance(column.dtype, pd.StringDtype):
            values = column.astype("float64[pyarrow]").to_numpy(float, na_value=np.nan) + 0.0
        else:
            values = np.asarray(column).astype(float) + 0.0
    except (TypeError, ValueError):
        codes, distinct = pd.factorize(column.to_numpy(dtype=object))
        values = np.array([*(_parse(cell, decimal) for cell in distinct), np.nan])[codes]
    hint = ", where the decimal mark is a comma" if decimal == "," else ""
    if np.isinf(values).any() and column.iloc[int(np.isinf(values).argmax())] == UNCALCULATED:
        hint = ": the formula has no stored value. Open the workbook in Excel, and save it"
    refuse_first(np.isinf(values), refuse, f"is not a number{hint}")
    return values + 0.0, (values == 0) & np.signbit(values)
