"""Timing, memory and reporting for the benchmark scripts."""

import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any, TypeVar

import numpy as np
import pandas as pd

import lossweave as lw

T = TypeVar("T")


def timed(work: Callable[[], T], repeats: int = 3) -> tuple[float, T]:
    """The shortest of a few runs in seconds, and the last run's result."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - started)
    return min(times), result


def _measured(work: Callable[..., object], *arguments: Any) -> tuple[float, float]:
    seconds, _ = timed(lambda: work(*arguments), 1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e3)


def in_fresh_process(work: Callable[..., object], *arguments: Any) -> tuple[float, float]:
    """Seconds for the work, and the whole process's peak memory in MB."""
    with ProcessPoolExecutor(1, mp_context=get_context("forkserver")) as pool:
        return pool.submit(_measured, work, *arguments).result()


def report(name: str, figure: str, target: str = "", met: bool = True) -> None:
    """One line of results."""
    verdict = f"  [target {target}: {'met' if met else 'MISSED'}]" if target else ""
    print(f"{name}: {figure}{verdict}", flush=True)


def auto_model(structure: str) -> lw.Model:
    """Shi and Frees's marginals: lognormal personal auto and gamma commercial auto."""
    marginals = {"personal_auto": "cross_classified", "commercial_auto": "cross_classified(gamma)"}
    return lw.Model(marginals, structure)


def squares(lines: int, size: int, seed: int) -> lw.Portfolio:
    """Complete lognormal squares of independent cells, sigma 0.3, with origins from 1."""
    index = pd.MultiIndex.from_product(
        [[f"line{at}" for at in range(lines)], range(1, size + 1), range(1, size + 1)],
        names=["line", "origin", "lag"],
    )
    table = index.to_frame(index=False)
    level = 6 + (0.3 * table.origin - 4 * table.lag) / size
    return lw.read(table.assign(incremental=np.random.default_rng(seed).lognormal(level, 0.3)))
