import pickle

import attrs
import numpy as np
import pytest
from support import AUTO

import lossweave as lw
from lossweave_marginals import CrossClassified

STRUCTURES = ["independent", "pairwise(frank)"]


@lw.register
@attrs.frozen
class Charged(lw.Criterion):
    charge: float = 2.0

    def score(self, fit):
        return self.charge * fit.n_parameters - 2 * fit.loglik


def test_an_authors_criterion_sees_the_common_cells_as_aic_does():
    theirs, ours = (
        lw.compare(AUTO, ["cross_classified", "link_ratio"], STRUCTURES, criterion=each).table
        for each in ("charged", "aic")
    )
    assert set(theirs.cells) == {90}
    assert list(theirs.charged) == list(ours.aic)
    assert list(theirs.weight) == list(ours.weight)


def test_its_options_decide_the_ranking_and_are_recorded():
    study = lw.compare(AUTO, "cross_classified", STRUCTURES, criterion="charged(100)")
    assert list(study.table.structure) == STRUCTURES
    assert study.provenance["criterion"] == "charged(100)"


def test_a_criterion_of_forecasts():
    class MedianError(lw.Criterion):
        basis = "holdout"

        def score(self, forecast):
            return abs(np.median(forecast.draws[:, -1]) - forecast.actual[-1])

    model = lw.Model("cross_classified")
    study = lw.compare(AUTO, model.marginals, model.structure, criterion=MedianError())
    total = lw.holdout(model, AUTO, 2, n=1000).to_frame().loc["total"]
    assert study.table.median_error[1] == pytest.approx(abs(total["median"] - total.actual))


def test_a_name_that_the_table_has_is_refused():
    with pytest.raises(lw.LossweaveError, match="has a column 'weight' already"):
        lw.compare(AUTO, criterion=type("Weight", (Charged,), {})())


@attrs.frozen
class Weighted(CrossClassified):
    weights: object = attrs.field(default=None, kw_only=True)


def test_options_may_hold_arrays_and_long_ones_are_cut_in_tables():
    options = [np.arange(300.0), np.arange(300.0), np.arange(1.0, 301), list(range(300))[::-1]]
    study = lw.compare(AUTO, [Weighted(weights=each) for each in options], "independent", keep=1)
    assert study.marginals.marginal.nunique() == 3 == len(study.marginals) / 2
    assert study.marginals.marginal.str.len().max() <= 101
    assert max(map(len, f"{study!r}\n{study.best!r}".splitlines())) < 250


def test_marginals_that_were_screened_out_are_named():
    marginals = ["cross_classified", "cross_classified(gamma)", "cross_classified(normal)"]
    study = lw.compare(lw.datasets.load("shi_frees_auto"), marginals, "independent")
    (note,) = (note for note in study.notes if "too low alone" in note)
    assert all(name in note for name in study.marginals.query("not carried").marginal)


def test_a_holdout_criterion_gets_the_joint_draws():
    handed = []

    class Spy(lw.Criterion):
        basis = "holdout"

        def score(self, forecast):
            handed.append(pickle.loads(pickle.dumps(forecast)))
            return 1.0

    lw.compare(AUTO, "link_ratio", "independent", criterion=Spy())
    forecast = max(handed, key=lambda each: each.draws.size)
    draws, actual = forecast
    np.testing.assert_allclose(forecast.joint[:, :-1].sum(axis=1), forecast.joint[:, -1])
    np.testing.assert_array_equal(np.sort(forecast.joint, axis=0), draws)
    cells = forecast.layout.to_frame().merge(AUTO.to_frame())
    np.testing.assert_allclose(cells["incremental"], actual[:-1])
