import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from support import shared

import lossweave as lw
from lossweave._reserves.validation import crps

FIVE = lw.datasets.load("schedule_p_1767", outcomes=True)


def test_a_backtest_scores_each_model_beside_mack():
    models = {
        "ratios": lw.Model("link_ratio"),
        "odp": lw.classical.odp_bootstrap,
        "bad": lw.Model("cross_classified"),
    }
    result = lw.backtest(FIVE, models, valuations=[1995, 1997], n=500)
    table, scores = (
        result.to_frame().set_index(["model", "valuation", "line"]).sort_index(),
        result.scores(),
    )
    total = lw.Model("link_ratio").fit(FIVE.as_of(1997)).simulate(500).total
    actual = FIVE.to_frame().query("origin + lag > 1998").incremental.sum()
    assert table.crps["ratios", 1997, "total"] == pytest.approx(crps(total, actual))
    assert scores.relative_crps["mack"] == 1
    assert scores.failed["bad"] > 0
    assert "bad failed" in repr(result)
    assert len(lw.plots.pp(result).axes) == 4
    pyplot.close("all")


def test_macks_scores_on_the_panel_match_the_reference():
    panel = pd.read_csv(shared("data/schedule_p_1988_panel.csv"))
    theirs = pd.read_csv(shared("reference/schedule_p_1988_peers.csv")).query("method == 'mack'")
    result = lw.backtest(
        {code: lw.read(rows) for code, rows in panel.groupby("company")}, {}, n=4000
    )
    ours = result.to_frame().query("is_total")
    assert result.scores().coverage["mack"] == pytest.approx(0.602, abs=0.025)
    assert result.scores().ks["mack"] == pytest.approx(0.367, abs=0.02)
    assert np.exp(np.log(ours.crps.to_numpy() / theirs.crps).mean()) == pytest.approx(1, abs=0.02)


def test_a_released_call_and_a_released_pickle_keep_their_figures():
    result = lw.backtest(lw.datasets.load("shi_frees_auto"), lw.classical.odp_bootstrap, n=100)
    released = [
        [0.333333, 0.69, 316243.994388, 1.036439, 396196.555688, 396196.555688],
        [0.666667, 0.79, 298826.821309, 1.0, 385963.381364, 385963.381364],
    ]
    # Releases pickled the table alone.
    unpickled = object.__new__(type(result))
    unpickled.__setstate__({"_table": result.to_frame()})
    for each in (result, unpickled):
        np.testing.assert_allclose(each.scores().iloc[:, 2:], released, rtol=1e-5)
        assert each.leaderboard().crps_ratio["model"] == pytest.approx(released[0][3])
