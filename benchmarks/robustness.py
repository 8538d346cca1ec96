"""The default analysis on every Schedule P insurer, unscreened, by weights that did not see it."""

import numpy as np
from calibration import held_out
from measure import report
from panel import insurers

import lossweave as lw


def is_plausible(known: lw.Portfolio, total: np.ndarray) -> bool:
    """A mean within the premium or 5 times the paid, and a 90% range within twice that."""
    cells = known.to_frame()
    limit = max(cells.query("lag == 1").exposure.abs().sum(), 5 * cells.incremental.abs().sum())
    return abs(total.mean()) <= limit and np.ptp(np.quantile(total, [0.05, 0.95])) <= 2 * limit


def main(panel: dict[int, lw.Portfolio]) -> None:
    recipes = held_out({code: code for code in panel})["blend"]
    result = lw.backtest(panel, {"blend": recipes}, workers=-1, keep_draws=True)
    notes = result.to_frame().query("is_total and model == 'blend'").set_index("portfolio").note
    plausible = unfamiliar = 0
    for code, square in panel.items():
        known = square.as_of(1997)
        if notes[str(code)]:
            print(code, notes[str(code)])
        elif is_plausible(known, result.draws("blend", code, 1997).sum(axis=1)):
            plausible += 1
            remarks = lw.reserve(known, 2, recipe=recipes[code]).notes
            unfamiliar += any("outside what the blend" in note for note in remarks)
        else:
            print(code, "is implausible")
    figure = f"{plausible} of {len(panel)}, and {unfamiliar} have a line unlike those of training"
    report("Plausible answers", figure, "99%", plausible >= 0.99 * len(panel))


if __name__ == "__main__":
    main(insurers("all"))
