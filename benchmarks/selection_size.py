"""How often the tests find dependence between lines that have none."""

import numpy as np
from measure import report, squares

import lossweave as lw

PORTFOLIOS = 500


def verdicts(seed: int) -> list[bool]:
    portfolio = squares(2, 10, seed).as_of(10)
    small, large = (
        lw.Model("cross_classified", s).fit(portfolio) for s in ("independent", "pairwise")
    )
    return [
        lw.likelihood_ratio(small, large, bootstrap=199, seed=seed).p_value <= 0.05,
        lw.likelihood_ratio(small, large).p_value <= 0.05,
        large.aic < small.aic,
        large.aicc < small.aicc,
    ]


def main() -> None:
    rate, *others = np.mean([verdicts(seed) for seed in range(PORTFOLIOS)], axis=0)
    report("The 5% bootstrap test rejects", f"{rate:.1%}", "3% to 7%", 0.03 <= rate <= 0.07)
    names = "The 5% chi-square test rejects", "AIC picks the copula", "AICc picks the copula"
    for name, share in zip(names, others, strict=True):
        report(name, f"{share:.1%}")


if __name__ == "__main__":
    main()
