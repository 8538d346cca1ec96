"""The marginals for payments of any sign, line by line, against later payments.

Their constants were chosen on the insurers whose code, halved, is even. These are the others.
"""

import lossweave as lw

MARGINALS = [
    "cross_classified(signed, calendar_effects=true)",
    "spline(signed, calendar_effects=true)",
    "growth_curve(signed, calendar_effects=true)",
    "case_development(calendar_effects=true)",
    "mack_link_ratio(calendar_effects=true)",
]

if __name__ == "__main__":
    panel = {code: each for code, each in lw.datasets.panel().items() if code // 2 % 2}
    entries = {name: (lw.Model(name), "two_stage", "bootstrap(50)") for name in MARGINALS}
    result = lw.backtest(
        panel, entries, valuations=[1997, 2001, 2007], origins=10, cases="multi_line", n=1000
    )
    shown = ["crps_ratio", "low", "high", "coverage", "above_95", "answered", "cases"]
    print(result.leaderboard(totals=False)[shown].round(3).to_string())
