import json
import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest
from lossweave_extras import Joe
from support import PENN, ROOT, auto_fit

import lossweave as lw
from lossweave._data import draws
from lossweave_copulas import Edge, Pairwise, Vine

SAVED = ROOT / "tests/saved/format-1"


def rewritten(source, target, change):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        for name in old.namelist():
            new.writestr(
                name, change(old.read(name).decode()) if name.endswith("json") else old.read(name)
            )
    return target


@pytest.mark.parametrize(
    ("structure", "method"),
    [
        (Pairwise(Vine(edges=[Edge("personal_auto", "workers_comp", (), "frank")])), "mle"),
        (
            "calendar_year(gumbel, linked=true, groups=[[personal_auto, commercial_auto]])",
            "two_stage",
        ),
        ("pairwise(student(df=4), by=lag)", "two_stage_bayes"),
    ],
    ids=str,
)
def test_a_loaded_fit_gives_the_same_draws(tmp_path, structure, method):
    fit = lw.Model("link_ratio", structure, fixed={"workers_comp.sigma": 0.05}).fit(PENN, method)
    lw.save(fit, tmp_path / "fit.lw")
    again = lw.load(tmp_path / "fit.lw")
    assert repr(again) == repr(fit)
    np.testing.assert_array_equal(
        again.simulate(20, seed=4).by_line, fit.simulate(20, seed=4).by_line
    )


def test_studies_and_reserves_come_back_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(draws, "_MOST_STORED", 0)
    study = lw.compare(PENN, ["link_ratio", "changing_settlement"], ["independent", "pairwise"])
    for result in (PENN, study, study.average(2500).discount(0.02)):
        lw.save(result, tmp_path / "result.lw")
        again = lw.load(tmp_path / "result.lw")
        assert repr(again) == repr(result)
        pd.testing.assert_frame_equal(again.to_frame(), result.to_frame())


def test_files_of_format_1_still_open():
    portfolio, fit, bayes, study, reserves = (
        lw.load(SAVED / f"{n}.lw")
        for n in ("portfolio", "fit", "bayesian_fit", "study", "reserves")
    )
    expected = json.loads((SAVED / "expected.json").read_text())
    assert portfolio.digest == PENN.digest
    assert fit.loglik == pytest.approx(expected["loglik"])
    assert bayes.draws.to_numpy().sum() == pytest.approx(expected["draws"])
    assert list(study.table.aic.dropna()) == pytest.approx(expected["aic"])
    assert study.best.aic == pytest.approx(expected["aic"][0])
    assert reserves.total.mean() == pytest.approx(expected["mean"])
    assert reserves.fits[0].loglik == pytest.approx(expected["adaptive_loglik"])


def test_files_of_format_2_still_open():
    folder = SAVED.with_name("format-2")
    reserves = lw.load(folder / "reserves.lw")
    found = {"mean": reserves.total.mean(), "adaptive_loglik": reserves.fits[0].loglik}
    assert found == pytest.approx(json.loads((folder / "expected.json").read_text()))


def test_files_of_format_3_still_open():
    folder = SAVED.with_name("format-3")
    reserves, fit, steered = (
        lw.load(folder / f"{name}.lw") for name in ("reserves", "fit", "steered")
    )
    line = fit.portfolio.triangles[0]
    found = {
        "mean": reserves.total.mean(),
        "methods": reserves.methods().prod(axis=1).sum(),
        "drawn again": reserves.fits[0].simulate(20, seed=1).total.mean(),
        "shared": fit.parameters.estimate["shared.index"],
        "incurred": np.nansum(line.incurred),
        "covariate": line.future().covariate("index").sum(),
        "effects": steered.effects()["total"].sum(),
        "steered again": steered.fits[0].simulate(20).effects()["total"].sum(),
    }
    assert found == pytest.approx(json.loads((folder / "expected.json").read_text()))


def test_files_of_format_4_still_open():
    folder = SAVED.with_name("format-4")
    reserves = lw.load(folder / "reserves.lw")
    (fit,) = reserves.fits
    found = {
        "loglik": fit.loglik,
        "mean": reserves.total.mean(),
        "drawn again": fit.simulate(20, seed=1, simulator="monte_carlo").total.mean(),
    }
    assert found == pytest.approx(json.loads((folder / "expected.json").read_text()))


def test_a_backtest_of_format_4_still_opens():
    folder = SAVED.with_name("format-4")
    result = lw.load(folder / "backtest.lw")
    found = {
        **result.leaderboard().loc["ratios", ["crps_ratio", "bias", "energy_ratio", "mc_error"]],
        "next year": result.leaderboard("horizon").crps_ratio[1, "ratios"],
        "draws": result.draws("ratios", "1767", 1997).to_numpy().sum(),
        "dropped": len(result.dropped),
    }
    assert found == pytest.approx(json.loads((folder / "backtest.json").read_text()))
    assert result.add({"blend": "blend"}).leaderboard().answered["blend"] == 1


def test_a_migrated_file_can_be_saved_again(tmp_path):
    old = lw.load(SAVED / "reserves.lw")
    lw.save(old, tmp_path / "again.lw")
    fits = old.fits[0], lw.load(tmp_path / "again.lw").fits[0]
    np.testing.assert_array_equal(*(fit.simulate(20).total for fit in fits))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text.replace('"format": 1', '"format": 99'), "Upgrade lossweave"),
        (lambda text: text.replace('"link_ratio"', '"other"'), "needs 'other' from lossweave"),
        (
            lambda text: text.replace(
                '"Edge", "package": "lossweave_copulas"', '"system", "package": "os"'
            ),
            "needs 'system'",
        ),
        (lambda text: text.replace('"lognormal"', '"gamma"'), "has changed since"),
        (lambda text: text[:500], "damaged"),
    ],
)
def test_a_file_that_cannot_be_trusted(tmp_path, change, message):
    with pytest.raises(lw.LossweaveError, match=message):
        lw.load(rewritten(SAVED / "fit.lw", tmp_path / "fit.lw", change))


def test_a_truncated_file(tmp_path):
    (tmp_path / "cut.lw").write_bytes((SAVED / "fit.lw").read_bytes()[:-300])
    with pytest.raises(lw.LossweaveError, match="damaged"):
        lw.load(tmp_path / "cut.lw")


def test_a_failed_save_keeps_the_old_file(tmp_path):
    lw.save(auto_fit("independent"), tmp_path / "fit.lw")
    impostor = lw.Model("link_ratio", Pairwise(type("Frank", (Joe,), {})())).fit(PENN, "two_stage")
    with pytest.raises(lw.LossweaveError, match="would load as another copula"):
        lw.save(impostor, tmp_path / "fit.lw")
    assert lw.load(tmp_path / "fit.lw").loglik == auto_fit("independent").loglik
    assert [each.name for each in tmp_path.iterdir()] == ["fit.lw"]


def test_pickles_with_assumptions_and_the_blend_still_load():
    old = pickle.loads((SAVED.with_name("pickles") / "3205d8b.pickle").read_bytes())
    reserves, expected = old["reserves"], old["expected"]
    assert reserves.assumptions == lw.Assumptions(last=4, tail=1.02, correlation=0.5)
    assert list(reserves.total) == pytest.approx(expected["total"])
    assert list(reserves.fits[0].simulate(20, seed=1).total) == pytest.approx(expected["again"])
    assert old["fit"].aic == pytest.approx(expected["aic"])


def test_pickles_of_a_released_version_still_load():
    old = pickle.loads((SAVED.with_name("pickles") / "01cb311.pickle").read_bytes())
    (model, portfolio, recipe), expected = old["task"], old["expected"]
    assert recipe.marginals[0] == lw.marginal("adaptive")
    assert model.fit(portfolio, "two_stage").loglik == pytest.approx(expected["loglik"])
    assert list(old["fit"].simulate(20, seed=1).total) == pytest.approx(expected["draws"])
    assert old["bayesian_fit"].dic == pytest.approx(expected["dic"])
    assert old["reserves"].total.mean() == pytest.approx(expected["mean"])
