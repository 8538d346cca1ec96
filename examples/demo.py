"""One insurer's reserve at the end of 1997, what it later paid, and a ranked study of its models.

The reports are written to build/demo, or to the folder given as an argument.
"""

import sys
from pathlib import Path

import lossweave as lw

DATA = "schedule_p_1767"


def heading(text):
    print(f"\n{text}\n{'-' * len(text)}")


def amounts(table, **shares):
    """A table in whole amounts, but for the columns that are given a format of their own."""
    formats = dict.fromkeys(table, "{:,.0f}") | shares
    writers = {column: form.format for column, form in formats.items()}
    return table.rename_axis(None).to_string(formatters=writers)


def main(folder):
    folder.mkdir(parents=True, exist_ok=True)

    heading("1. A real US insurer at the end of 1997, in thousands of dollars")
    portfolio = lw.datasets.load(DATA)
    print(lw.datasets.describe(DATA))

    heading("2. Its reserve, from what was known then")
    reserves = lw.reserve(portfolio, workers=1)
    print(amounts(reserves.exhibit("line").drop(columns="sd"), loss_ratio="{:.1%}"))
    lw.export(reserves, folder / "reserves.html")
    lw.export(reserves, folder / "reserves.xlsx")

    heading("3. What it paid in the next nine years, to lag 10")
    later = reserves.against(lw.datasets.load(DATA, outcomes=True)).to_frame()
    table = reserves.to_frame()[["mean", "5%", "95%", "chain_ladder"]]
    table = table.assign(actual=later["actual"], percentile=later["percentile"])
    print(amounts(table, percentile="{:.0%}"))
    total = table.loc["total"]
    print(
        f"\nThe reserve missed by {total['mean'] / total['actual'] - 1:+.1%}, and the paid chain "
        f"ladder by {total['chain_ladder'] / total['actual'] - 1:+.1%}.\nThis insurer is among "
        "those that the method learned from. docs/default.md has scores that are out of sample."
    )

    heading("4. Which models suit its two auto lines, and do they move together? A ranked search")
    study = lw.compare(portfolio.select(["private_passenger_auto", "commercial_auto"]))
    print(study)
    lw.export(study, folder / "study.html", study.best.simulate(2000, simulator="bootstrap(200)"))

    print(f"\nOpen {folder / 'reserves.html'}. Its workbook and the study's report are beside it.")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "build/demo"))
