import runpy

import numpy as np
import pytest
from support import ROOT

import lossweave as lw

STUDY = runpy.run_path(str(ROOT / "examples" / "dependence_study.py"))


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::lossweave.LossweaveWarning")
def test_an_insurers_ratio_is_a_structures_error_over_that_of_independence():
    insurer = lw.datasets.panel("schedule_p")[683]
    result = STUDY["study"]({683: insurer}, {"frank": "pairwise(frank)"}, valuations=[1997])
    ratios = STUDY["against_independence"](result, "crps").ratio
    assert list(ratios.index) == ["frank, jointly", "frank, two stages"]

    square = insurer.select(["medical_malpractice", "other_liability"])
    paid_later = square.to_frame().query("origin <= 1997 and origin + lag > 1998").incremental.sum()
    seed = int(result.to_frame(full=True).seed.iloc[0])
    errors = []
    for structure in ("pairwise(frank)", "independent"):
        fit = lw.Model(STUDY["MARGINAL"], structure).fit(square.as_of(1997), "two_stage")
        draws = fit.simulate(500, seed=seed, simulator=STUDY["BOOTSTRAP"]).total
        errors.append(np.abs(draws - paid_later).mean() - np.abs(draws - draws[:, None]).mean() / 2)
    assert ratios["frank, two stages"] == pytest.approx(errors[0] / errors[1], rel=0.01)
