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
from joblib.externals.loky import get_reusable_executor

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
    # Idle workers would keep this process alive for five minutes.
    get_reusable_executor(reuse=True).shutdown()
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


def squares(lines: int, size: int, seed: int, correlation: float = 0.0) -> lw.Portfolio:
    """Complete lognormal squares, sigma 0.3, with origins from 1 and this much between lines."""
    index = pd.MultiIndex.from_product(
        [[f"line{at}" for at in range(lines)], range(1, size + 1), range(1, size + 1)],
        names=["line", "origin", "lag"],
    )
    table, rng = index.to_frame(index=False), np.random.default_rng(seed)
    errors = np.sqrt(1 - correlation) * rng.standard_normal(len(table))
    errors += np.sqrt(correlation) * np.tile(rng.standard_normal(size * size), lines)
    level = 6 + (0.3 * table.origin - 4 * table.lag) / size
    return lw.read(table.assign(incremental=np.exp(level + 0.3 * errors)))


def faster(name: str, ours: float, peer: str, theirs: float, target: float) -> None:
    """One line for a race in seconds."""
    figure = f"{ours:.3f} s, {peer} {theirs:.3g} s, {theirs / ours:.1f} times faster"
    report(name, figure, f"{target} times", theirs / ours >= target)
