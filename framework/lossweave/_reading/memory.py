"""The limits on rows and fields, which grow with the memory that there is to read a file in."""

import os
import sys
from contextlib import suppress
from pathlib import Path

from lossweave._reading.options import check_size

# What can be read in this much memory, or is allowed where there is less.
_MEMORY = 2**32
_MOST = {"rows": 10_000_000, "fields": 60_000_000}
_CONTAINER_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"


def memory() -> int:
    """The bytes that this process may use: the least of the machine's and any cap."""
    if sys.platform == "win32":
        return _MEMORY
    import resource

    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    limits += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    for file in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(file).read_text()))
    return min(limit for limit in limits if limit > 0)


def check_memory(count: int, what: str) -> None:
    """Refuse more "rows" or "fields" than the memory can be trusted to hold."""
    if count > _MOST[what]:
        check_size(count, _MOST[what] * max(memory() // _MEMORY, 1), what)
