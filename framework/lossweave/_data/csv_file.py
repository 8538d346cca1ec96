"""A CSV file as a table of text, indexed by the file's own row numbers."""

import bz2
import codecs
import csv
import gzip
import io
import lzma
import os
import zlib
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from lossweave._errors import LossweaveError

_UNPACK: dict[str, Callable[[bytes], bytes]] = {
    ".gz": gzip.decompress,
    ".bz2": bz2.decompress,
    ".xz": lzma.decompress,
}


def read_csv(source: str | os.PathLike[str]) -> pd.DataFrame:
    """Every field as text. The first row that is not empty is the header."""
    path = Path(source)
    text = _text(path)
    header = text.lstrip().partition("\n")[0]
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=max(",;\t|", key=header.count))
    try:
        rows = {at: row for at, row in enumerate(reader, 1) if any(map(str.strip, row))}
    except csv.Error as error:
        raise LossweaveError(f"{path}, row {reader.line_num}, is not CSV: {error}.") from error
    if not rows:
        raise LossweaveError(f"{path} is empty.")
    names = rows.pop(next(iter(rows)))
    for number, row in rows.items():
        if any(field.strip() for field in row[len(names) :]):
            raise LossweaveError(
                f"{path}, row {number}, has {len(row)} fields but the header has {len(names)}. "
                "Put the header on the first row, and write numbers without separators."
            )
        rows[number] = (row + [""] * len(names))[: len(names)]
    return pd.DataFrame(list(rows.values()), index=list(rows), columns=names, dtype=object)


def _text(path: Path) -> str:
    try:
        raw = _UNPACK.get(path.suffix.lower(), bytes)(path.read_bytes())
    except (OSError, EOFError, ValueError, lzma.LZMAError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise LossweaveError(f"Cannot read {path}: {reason}.") from error
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return raw.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        raise LossweaveError(f"{path} is not UTF-8 text. Save it as CSV UTF-8.") from error
