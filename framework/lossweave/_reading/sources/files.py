"""Whatever `lw.read` is given, as sheets."""

import bz2
import gzip
import io
import lzma
import os
import zlib
from pathlib import Path
from typing import Any

import pandas as pd

from lossweave._base.errors import LossweaveError
from lossweave._reading.options import MOST_BYTES, Options, check_size
from lossweave._reading.sheet import Sheet
from lossweave._reading.sources.chainladder import from_chainladder
from lossweave._reading.sources.frames import from_frame, from_parquet
from lossweave._reading.sources.text import from_text
from lossweave._reading.sources.workbook import from_workbook

_OPENERS: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_CHUNK = 2**24


def sheets_of(source: Any, options: Options) -> list[Sheet]:
    """The sheets of a file, a DataFrame or a chainladder `Triangle`."""
    if isinstance(source, str | os.PathLike):
        return _from_file(Path(source), options)
    if type(source).__module__.startswith("chainladder."):
        source = from_chainladder(source, options)
    if not isinstance(source, pd.DataFrame):
        raise LossweaveError(
            f"Give a path, a DataFrame or a chainladder Triangle, not {type(source).__name__}."
        )
    return [from_frame(source)]


def _from_file(path: Path, options: Options) -> list[Sheet]:
    """A CSV, Excel or Parquet file is known by its content."""
    try:
        raw = _content(path)
    except (OSError, EOFError, ValueError, lzma.LZMAError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise LossweaveError(f"Cannot read {path}: {reason}.") from error
    if not raw.startswith((*_WORKBOOKS, b"PAR1")):
        return [from_text(raw, path, options)]
    try:
        return [from_parquet(raw)] if raw.startswith(b"PAR1") else from_workbook(raw, options)
    except (LossweaveError, MemoryError):
        raise
    except Exception as error:
        raise LossweaveError(
            f"{path} is damaged, or is no workbook or Parquet file: {error}"
        ) from error


def _content(path: Path) -> bytes:
    check_size(path.stat().st_size, MOST_BYTES, "bytes")
    if path.suffix.lower() not in _OPENERS:
        return path.read_bytes()
    content = io.BytesIO()
    with _OPENERS[path.suffix.lower()](path, "rb") as stream:
        while chunk := stream.read(_CHUNK):
            check_size(content.tell() + len(chunk), MOST_BYTES, "bytes or more when unpacked")
            content.write(chunk)
    return content.getvalue()
