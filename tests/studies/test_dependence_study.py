import runpy

import numpy as np
import pytest
from support import ROOT

import lossweave as lw

STUDY = runpy.run_path(str(ROOT / "examples" / "dependence_study.py"))


@pytest.mark.long
def test_an_insurers_ratio_is_its_winners_error_over_that_of_independence():
    way = "AIC, two stages"
    insurer = lw.datasets.panel("schedule_p")[683]
    chosen, verdict = STUDY["verdict"](STUDY["study"]({683: insurer}, [way]), way)
    assert chosen.to_dict() == {"pairwise": 1}

    marginals = {"medical_malpractice": "cross_classified(normal)", "other_liability": "link_ratio"}
    square = insurer.select(marginals)
    paid_later = square.to_frame().query("origin + lag > 1998").incremental.sum()
    errors = []
    for structure in ("pairwise(frank)", "independent"):
        fit = lw.Model(marginals, structure).fit(square.as_of(1997), "two_stage")
        draws = fit.simulate(400, simulator="bootstrap(40)").total
        errors.append(np.abs(draws - paid_later).mean() - np.abs(draws - draws[:, None]).mean() / 2)
    assert verdict["CRPS over independence's"] == pytest.approx(errors[0] / errors[1], rel=0.01)
    assert verdict["and forecast better"] == (errors[0] < errors[1])


@pytest.mark.parametrize(
    ("structure", "kind"),
    [
        ("independent", "independent"),
        ("pairwise(frank)", "pairwise"),
        ("pairwise(student(df=4))", "pairwise, student"),
        ("pairwise(vine)", "pairwise, vine"),
        ("calendar_year(gumbel)", "calendar_year"),
        ("calendar_year(gumbel, linked=true)", "calendar_year, linked"),
    ],
)
def test_the_kind_of_a_structure(structure, kind):
    assert STUDY["kind"](str(lw.Model("link_ratio", structure))) == kind
