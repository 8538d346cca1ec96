import numpy as np
import pandas as pd
import pytest
from support import AUTO

import lossweave as lw

MADE = lw.Model("link_ratio").fit(AUTO).simulate(30, simulator="monte_carlo")


def long(reserves):
    wide = reserves.by("line", "origin", "lag").rename_axis("draw")
    table = wide.T.stack().rename("payment").reset_index()
    return table.sample(frac=1, random_state=0).reset_index(drop=True)


FRAME = long(MADE)


def test_draws_come_back_as_they_were(tmp_path):
    reserves = lw.Reserves.from_draws(AUTO, FRAME)
    np.testing.assert_allclose(reserves.by_line, MADE.by_line)
    pd.testing.assert_frame_equal(reserves.exhibit(), MADE.exhibit())
    table = reserves.to_frame()
    np.testing.assert_allclose(table["estimate"], table["mean"])
    np.testing.assert_allclose(table["chain_ladder"], MADE.to_frame()["chain_ladder"])
    lw.save(reserves, tmp_path / "draws.lw")
    np.testing.assert_array_equal(lw.load(tmp_path / "draws.lw").total, reserves.total)
    lw.export(reserves, tmp_path / "report.html")
    assert "draws made elsewhere" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_later_lags_are_a_tail():
    made = lw.Model("growth_curve").fit(AUTO).simulate(5, simulator="monte_carlo", last_lag=12)
    frame = long(made).astype({"origin": float})
    np.testing.assert_allclose(lw.Reserves.from_draws(AUTO, frame).total, made.total)


def test_origins_are_written_as_they_print():
    cells = [(f"2020Q{q}", lag) for q in (1, 2) for lag in range(1, 4 - q)]
    table = pd.DataFrame(cells, columns=["origin", "lag"]).assign(line="a", incremental=5.0)
    frame = pd.DataFrame(
        {"draw": ["x", "y"], "line": "a", "origin": "2020Q2", "lag": 2, "payment": [1.0, 3.0]}
    )
    assert list(lw.Reserves.from_draws(lw.read(table), frame).total) == [1, 3]


ONE = (
    (FRAME.line == "personal_auto") & (FRAME.origin == 1995) & (FRAME.lag == 4) & (FRAME.draw == 7)
)
CELL = "Line 'personal_auto', origin 1995, lag 4, draw 7"


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (FRAME[~ONE], f"{CELL}: the cell is missing"),
        (pd.concat([FRAME, FRAME[ONE]]), f"{CELL}: the cell is repeated"),
        (pd.concat([FRAME, FRAME[ONE].assign(lag=3)]), "lag 3, draw 7: the cell is already paid"),
        (FRAME.assign(payment=FRAME.payment.mask(ONE)), f"{CELL}: the row has an empty"),
        (FRAME.assign(payment=FRAME.payment.mask(ONE, np.inf)), f"{CELL}: the payment is not"),
        (FRAME.assign(line=FRAME.line.mask(ONE, "motor")), "Line 'motor'.*no such line"),
        (FRAME.assign(origin=FRAME.origin.mask(ONE, 2005)), "origin 2005.*no such origin"),
        (FRAME.assign(lag=FRAME.lag / 2), "lags count 1, 2"),
        (FRAME[FRAME.line == "personal_auto"], "Line 'commercial_auto'.*is missing"),
        (FRAME[FRAME.draw == 0], "2 draws or more"),
        (FRAME.drop(columns="draw"), "with the columns"),
        (FRAME.to_numpy(), "not ndarray"),
    ],
)
def test_what_is_wrong_is_refused_by_name(frame, message):
    with pytest.raises(lw.LossweaveError, match=message):
        lw.Reserves.from_draws(AUTO, frame)
