"""Reading a million payments, beside pandas.read_csv with date parsing.

pandas is timed with its own parser and with Arrow's, which uses every core, and the faster counts.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measure import in_fresh_process, report, timed

import lossweave as lw

ROWS = 1_000_000
DATES = ["accident_date", "payment_date"]


def write(path: Path) -> None:
    rng, start = np.random.default_rng(0), np.datetime64("2010-01-01")
    paid = rng.integers(0, 3652, ROWS)
    table = {
        "claim": rng.integers(0, 10**6, ROWS),
        "line": rng.choice(["motor", "property", "liability"], ROWS),
        "accident_date": start + np.abs(paid - rng.exponential(500, ROWS).astype(int)) % (paid + 1),
        "payment_date": start + paid,
        "amount": rng.lognormal(7, 1, ROWS).round(2),
    }
    pd.DataFrame(table).to_csv(path, index=False)


def read(path: Path) -> None:
    lw.read(path)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder, "payments.csv"))
        ours, portfolio = timed(lambda: lw.read(path))
        plain, table = timed(lambda: pd.read_csv(path, parse_dates=DATES))
        arrow, _ = timed(lambda: pd.read_csv(path, engine="pyarrow", dtype_backend="pyarrow"))
        theirs = min(plain, arrow)
        peak = in_fresh_process(read, path)[1]
    assert np.isclose(portfolio.to_frame().incremental.sum(), table.amount.sum())
    figure = f"{ours:.2f} s, pandas {theirs:.2f} s, {ours / theirs:.1f} times"
    report("A million transactions", figure, "3 times", ours / theirs <= 3)
    report("pandas by each parser", f"its own {plain:.2f} s, Arrow's {arrow:.2f} s")
    report("Their peak memory", f"{peak:.0f} MB", "1 GB", peak < 1000)


if __name__ == "__main__":
    main()
