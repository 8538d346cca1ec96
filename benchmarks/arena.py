"""A backtest's time on the panel's multi-line insurers, and its memory as the cases grow."""

import resource
import time

from joblib.externals.loky import get_reusable_executor
from measure import in_fresh_process, report

import lossweave as lw

VALUATIONS = [1999, 2001, 2003, 2005, 2007]
# The normal family takes payments of any sign, so that every case is fitted and refitted.
TWO_STAGE = "cross_classified(normal); pairwise(gaussian)", "two_stage", "bootstrap"


def processor_seconds() -> float:
    """Of this process and its workers. A worker's are counted once it has ended."""
    get_reusable_executor(reuse=True).shutdown()
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def race(name: str, entry: object, target: float) -> None:
    used, started = processor_seconds(), time.perf_counter()
    panel = lw.datasets.panel("schedule_p")
    result = lw.backtest(
        panel, {name: entry}, valuations=VALUATIONS, origins=10, cases="multi_line", workers=2
    )
    row = result.leaderboard().loc[name]
    seconds = time.perf_counter() - started
    figure = f"{seconds:.0f} s, and {processor_seconds() - used:.0f} s of processor time"
    label = f"{name}, {row.cases:.0f} cases, {row.answered:.0%} answered"
    report(label, figure, f"{target} s", seconds < target)


def on_one_worker(valuations: list[int]) -> None:
    panel = lw.datasets.panel("schedule_p")
    lw.backtest(panel, valuations=valuations, origins=10, cases="multi_line").leaderboard()


def main() -> None:
    race("The default", lw.reserve, 60)
    race("Two stages with a bootstrap", TWO_STAGE, 300)
    few, many = (in_fresh_process(on_one_worker, dates)[1] for dates in ([2007], VALUATIONS))
    figure = f"{few:.0f} MB at one valuation, {many:.0f} MB at five"
    report("Peak memory", figure, "within a tenth", many < 1.1 * few)


if __name__ == "__main__":
    main()
