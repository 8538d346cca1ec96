"""100,000 process-risk draws, beside NumPy drawing as many normal and gamma variates."""

import numpy as np
from measure import auto_model, in_fresh_process, report, timed

import lossweave as lw

DRAWS = 100_000


def fitted() -> lw.Fit:
    return auto_model("pairwise(gaussian)").fit(lw.datasets.load("shi_frees_auto"))


def bootstrap() -> None:
    fitted().simulate(DRAWS).risk()


def main() -> None:
    peak = in_fresh_process(bootstrap)[1]
    report("100,000 bootstrap draws, peak memory", f"{peak:.0f} MB", "500 MB", peak < 500)
    fit, rng, size = fitted(), np.random.default_rng(0), (DRAWS, 45)
    ours, total = timed(lambda: fit.simulate(DRAWS, simulator="monte_carlo").total)
    floor, _ = timed(lambda: (rng.standard_normal(size), rng.standard_gamma(10.0, size)))
    assert abs(total.mean() / fit.reserves.sum() - 1) < 1e-3
    figure = f"{ours:.2f} s, NumPy {floor:.2f} s, {ours / floor:.1f} times the floor"
    report("100,000 process-risk draws", figure, "5 times", ours / floor <= 5)


if __name__ == "__main__":
    main()
