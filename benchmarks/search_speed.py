"""What a study with no arguments costs."""

import time
from collections.abc import Callable

from measure import auto_model, in_fresh_process, report

import lossweave as lw


def seconds(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


def search_on_every_core(portfolio: lw.Portfolio) -> None:
    lw.compare(portfolio, workers=-1)


def main() -> None:
    three = lw.datasets.load("penn_national")
    shared, _ = in_fresh_process(search_on_every_core, three)
    report("Three lines by AIC, on every core", f"{shared:.1f} s elapsed", "20 s", shared < 20)
    alone = seconds(lambda: lw.compare(three))
    report("Three lines by AIC, on one core", f"{alone:.1f} s", "20 s", alone < 20)

    two = lw.datasets.load("shi_frees_auto")
    model = auto_model("pairwise(clayton)")
    model.fit(two, "bayes")  # Its imports are not counted.
    one = seconds(lambda: model.fit(two, "bayes").dic)
    by_dic = seconds(lambda: lw.compare(two, criterion="dic"))
    figure = f"{by_dic:.1f} s, or {by_dic / one:.0f} Clayton posteriors of {one:.1f} s"
    report("Two lines by DIC", figure, "30 posteriors", by_dic < 30 * one)


if __name__ == "__main__":
    main()
