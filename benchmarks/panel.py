"""The Schedule P insurers of 1988-97, which the package may not ship."""

import sys
from pathlib import Path

import pandas as pd

import lossweave as lw

SHARED = Path(__file__).parents[2] / "shared"
FOLDS = 4


def insurers(name: str = "schedule_p_1988_panel.csv") -> dict[int, lw.Portfolio]:
    """Complete squares by insurer. Exits with the reason if the file is absent."""
    path = SHARED / "data" / name
    if not path.exists():
        print(f"Skipped: ../shared/data/{name} is not here.")
        sys.exit()
    table = pd.read_csv(path)
    return {int(code): lw.read(table[table.company == code]) for code in sorted(set(table.company))}
