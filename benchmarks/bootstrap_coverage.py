"""How often a 90% interval holds the outcome when the model is true."""

import numpy as np
from measure import report, squares

import lossweave as lw

TRIALS = 2000
SIMULATORS = ("bootstrap", "bootstrap(corrected=false)", "monte_carlo")


def percentiles(seed: int) -> list[float]:
    square = squares(1, 10, seed)
    known = square.as_of(10)
    outcome = square.to_frame().incremental.sum() - known.to_frame().incremental.sum()
    fit = lw.Model("cross_classified").fit(known)
    return [
        np.mean(fit.simulate(1000, seed=seed, simulator=each).total < outcome)
        for each in SIMULATORS
    ]


def main() -> None:
    found = np.array([percentiles(seed) for seed in range(TRIALS)])
    for name, each in zip(SIMULATORS, found.T, strict=True):
        below, above = np.mean(each < 0.05), np.mean(each > 0.95)
        covered, target = 1 - below - above, "87% to 93%" if name == "bootstrap" else ""
        figure = f"{covered:.1%} ({below:.1%} below, {above:.1%} above)"
        report(f"Coverage of {name}", figure, target, 0.87 <= covered <= 0.93)


if __name__ == "__main__":
    main()
