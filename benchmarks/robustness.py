"""The default analysis on every Schedule P insurer, unscreened."""

import warnings
from collections import Counter

import numpy as np
from joblib import Parallel, delayed
from measure import report, timed
from panel import insurers

import lossweave as lw


def verdict(code: int, square: lw.Portfolio) -> str:
    """Plausible: a mean within the premium or 5 times the paid, and a range within twice that."""
    warnings.simplefilter("ignore", lw.LossweaveWarning)
    known = square.as_of(1997)
    try:
        reserves = lw.reserve(known, 2000, workers=1)
    except lw.LossweaveError as error:
        print(code, error)
        return "refused"
    cells, total = known.to_frame(), reserves.total
    assert np.isfinite(total).all()
    limit = max(cells.query("lag == 1").exposure.abs().sum(), 5 * cells.incremental.abs().sum())
    if abs(total.mean()) > limit or np.ptp(np.quantile(total, [0.05, 0.95])) > 2 * limit:
        print(code, f"mean {total.mean():,.0f} against a limit of {limit:,.0f}")
        return "implausible"
    return "plausible" if reserves.converged else "plausible, with a warning of poor convergence"


def main() -> None:
    seconds = timed(lambda: lw.reserve(lw.datasets.load("penn_national")), 1)[0]
    report("Three lines, 10,000 draws", f"{seconds:.1f} s", "about 10 s", seconds <= 11)
    everyone = insurers("schedule_p_1988_all.csv.gz")
    counts = Counter(Parallel(-1)(delayed(verdict)(*each) for each in everyone.items()))
    share = sum(count for name, count in counts.items() if name.startswith("plausible")) / len(
        everyone
    )
    report(
        f"Plausible answers for {len(everyone)} insurers",
        f"{share:.1%} {dict(counts)}",
        "97%",
        share >= 0.97,
    )


if __name__ == "__main__":
    main()
