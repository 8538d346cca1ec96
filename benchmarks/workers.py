"""Two workers beside one, on a long study and on a small one."""

from measure import faster, report, timed

import lossweave as lw


def study(workers: int, small: bool = False) -> lw.Study:
    if small:
        return lw.compare(lw.datasets.load("shi_frees_auto"), "cross_classified", workers=workers)
    return lw.compare(
        lw.datasets.load("penn_national"),
        exhaustive=True,
        workers=workers,
        marginals=["cross_classified", "cross_classified(gamma)", "spline", "growth_curve"],
    )


def main() -> None:
    alone, beside = (timed(lambda n=n: study(n, small=True))[0] for n in (1, 2))
    report("A small study", f"{alone:.2f} s with one worker, {beside:.2f} s with two")
    (alone, first), (beside, second) = (timed(lambda n=n: study(n), 1) for n in (1, 2))
    assert first.table.equals(second.table)
    faster(f"A study of {len(first.table)} models, two workers", beside, "one", alone, 1.7)


if __name__ == "__main__":
    main()
