"""What a reader of a leaderboard should be told."""

from collections.abc import Mapping

import pandas as pd

from lossweave._studies.arena.baseline import MACK
from lossweave._studies.arena.leaderboard import at_level, matched, ratio

_FEWEST_INSURERS = 20
# The draws' noise matters once it is this share of a ratio's standard error.
_NOISY = 0.5


def noise_note(first: str, second: str, figures: Mapping[str, float]) -> str:
    """A note on a `ratio` that more draws would make clearly more precise. Otherwise empty."""
    if not figures["mc_error"] > _NOISY * figures["standard_error"]:
        return ""
    return (
        f"The draws' own noise matters in the ratio of {first} to {second}: it is "
        f"{figures['mc_error']:.2g}, of a standard error of {figures['standard_error']:.2g}. "
        "Raise n, or the number of refits."
    )


def notes(table: pd.DataFrame, dropped: pd.DataFrame) -> tuple[str, ...]:
    """On each entry, and then on the cases."""
    entries = {name: at_level(rows, True) for name, rows in matched(table).items()}
    listed = []
    for name, rows in entries.items():
        listed += _on_entry(name, at_level(table[table["model"] == name], True))
        listed.append(noise_note(name, MACK, ratio(rows, entries[MACK], "crps")))
    insurers = entries[MACK]["portfolio"].nunique()
    if insurers == 1:
        listed.append("Intervals resample insurers, so one portfolio has none.")
    elif 1 < insurers < _FEWEST_INSURERS:
        listed.append(f"With only {insurers} insurers, intervals and p-values are rough.")
    if len(dropped):
        counts = dropped["reason"].value_counts()
        reasons = "; ".join(f"{count:,} for {reason}" for reason, count in counts.items())
        listed.append(f"Lines dropped, counted at each valuation: {reasons}.")
    return tuple(filter(None, listed))


def _on_entry(name: str, totals: pd.DataFrame) -> list[str]:
    listed = []
    failed = totals["note"][totals["note"] != ""]
    if len(failed):
        rule = "leaves those cases out" if name == MACK else "gives it Mack's forecast there"
        listed.append(
            f"{name} failed {len(failed)} times, first with: {failed.iloc[0].rstrip('.')}. "
            f"The leaderboard {rule}."
        )
    if doubtful := int((~totals["converged"]).sum()) - len(failed):
        listed.append(f"{doubtful} fits of {name} did not converge, and are scored all the same.")
    if seen := int(totals["trained_on"].eq(True).sum()):
        listed.append(
            f"{name} uses shipped weights or priors that were trained on Schedule P outcomes which "
            f"are scored in {seen} of its {len(totals)} cases. Those scores may flatter it."
        )
    return listed
