"""Finished tasks kept in a folder, under a hash of everything that could change them."""

import hashlib
import pickle
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from lossweave._base.errors import LossweaveError, LossweaveWarning
from lossweave._base.files import Location, replacing
from lossweave._base.workers.tasks import Task, Workers, as_finished
from lossweave._registry.discovery import all_registered
from lossweave._registry.provenance import versions
from lossweave._studies.fingerprint import Fingerprints, UnhashableError
from lossweave._studies.libraries import environment

T = TypeVar("T")


def _paths(
    folder: Location, function: Callable[..., Any], tasks: Sequence[Task]
) -> dict[int, Path]:
    """Where each task's result is kept, by its number. One with no sure hash has no place."""
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise LossweaveError(f"Cannot use {folder} for finished fits: {error.strerror}.") from error
    # Any task may look a plugin up by its name.
    plugins = [entry.plugin for entry in all_registered()]
    fingerprint = Fingerprints()
    paths = {}
    reasons = []
    try:
        setting = fingerprint([versions(), environment(), function, plugins])
    except UnhashableError as error:
        reasons.append(error)
    else:
        for number, task in enumerate(tasks):
            try:
                paths[number] = Path(folder, f"{fingerprint([setting, task])}.pickle")
            except UnhashableError as error:
                reasons.append(error)
    if reasons and tasks:
        warnings.warn(
            f"{len(tasks) - len(paths):,} of {len(tasks):,} results will not be kept in {folder}, "
            f"because a change to their code or data could go unseen: {reasons[0]}.",
            LossweaveWarning,
            stacklevel=4,
        )
    return paths


def _kept(paths: dict[int, Path]) -> dict[int, Any]:
    """The results that are whole, and whose classes can still be found."""
    results = {}
    for number, path in paths.items():
        with suppress(OSError, ImportError, AttributeError):
            raw = path.read_bytes()
            if raw[:32] == hashlib.sha256(raw[32:]).digest():
                results[number] = pickle.loads(raw[32:])
    return results


def _keep(result: object, path: Path) -> None:
    import cloudpickle

    raw = cloudpickle.dumps(result)
    with replacing(path) as scratch:
        scratch.write_bytes(hashlib.sha256(raw).digest() + raw)


def run(
    function: Callable[..., T],
    tasks: Sequence[Task],
    label: str,
    folder: Location | None = None,
    workers: Workers = None,
    slow: bool = False,
) -> list[T]:
    """Call a function for each task, on the workers that the user asked for.

    Args:
        function: What to call. It must pickle.
        tasks: The arguments of each call.
        label: Names the progress bar.
        folder: Results that are already here are not computed again, and new ones are kept here.
        workers: As in `lw.compare`. By default, those of the call that this one is part of.
        slow: Say so if each task takes seconds, and processes start without waiting to see that.

    Returns:
        The results, in the order of the tasks.
    """
    paths = {} if folder is None else _paths(folder, function, tasks)
    results: dict[int, T] = _kept(paths)
    left = [number for number in range(len(tasks)) if number not in results]
    for place, result in as_finished(function, [tasks[k] for k in left], label, workers, slow):
        results[left[place]] = result
        if left[place] in paths:
            _keep(result, paths[left[place]])
    return [results[number] for number in range(len(tasks))]
