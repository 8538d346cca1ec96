"""Spreading independent tasks over processes or a cluster. Results never depend on how."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias, TypeVar

from lossweave._errors import LossweaveError, check_count
from lossweave._progress import track

T = TypeVar("T")
Workers: TypeAlias = Any
"""A number of processes (-1 for every core), a Dask client, or a Dask scheduler's address."""

# Starting processes costs about a second, so work expected to end within this stays at home.
_WORTH_STARTING = 3.0
_FIRST_LOOK = 0.2


def run(
    function: Callable[..., T],
    tasks: Sequence[Sequence[Any]],
    workers: Workers,
    label: str,
    folder: Any = None,
) -> list[T]:
    """`function(*task)` for each task, in order."""
    if isinstance(workers, str) or hasattr(workers, "scheduler_info"):
        raise LossweaveError("Clusters are not supported.")
    if workers == -1:
        workers = os.cpu_count() or 1
    check_count("workers", workers)
    return list(track(_locally(function, tasks, workers), len(tasks), label))


def _locally(
    function: Callable[..., T], tasks: Sequence[Sequence[Any]], workers: int
) -> Iterator[T]:
    started = time.monotonic()
    for done, task in enumerate(tasks):
        spent = time.monotonic() - started
        if (
            workers > 1
            and done
            and spent > _FIRST_LOOK
            and spent / done * (len(tasks) - done) > _WORTH_STARTING
        ):
            from joblib import Parallel, delayed, parallel_config

            with parallel_config("loky", inner_max_num_threads=1):
                pool = Parallel(workers, return_as="generator")
                results = pool(delayed(function)(*each) for each in tasks[done:])
            yield from results
            return
        yield function(*task)
