"""What a study with no arguments costs, on one core."""

import time

from measure import report

import lossweave as lw

STUDIES = [
    ("Three lines", "penn_national", None, 5),
    ("Five lines with incurred amounts", "schedule_p_1767", None, 20),
    ("Two lines by DIC", "shi_frees_auto", "dic", 10),
]


def main() -> None:
    # Imports are not counted.
    line = lw.datasets.load("shi_frees_auto").select("personal_auto")
    lw.compare(line, "link_ratio", criterion="dic")
    lw.compare(lw.datasets.load("shi_frees_auto"), "link_ratio")
    for label, name, criterion, target in STUDIES:
        portfolio = lw.datasets.load(name)
        started = time.process_time()
        lw.compare(portfolio, criterion=criterion)
        seconds = time.process_time() - started
        report(label, f"{seconds:.1f} s", f"{target} s", seconds < target)


if __name__ == "__main__":
    main()
