import numpy as np
import pytest
import pyvinecopulib as pv
from support import PENN

import lossweave as lw
from lossweave_copulas import Bicop, Pairwise, Vine


def pair(family, rotation=0, *values):
    column = np.array(values, dtype=float)[:, None]
    return pv.Bicop(family=getattr(pv.families, family), rotation=rotation, parameters=column)


def vinecop(size, trees):
    structure = pv.RVineStructure.sample(size, seeds=[3])
    structure.truncate(len(trees))
    return pv.Vinecop.from_structure(structure=structure, pair_copulas=trees)


def mixed_trees():
    return [
        [
            pair("tawn", 90, 0.4, 0.9, 3),
            pair("bb1", 270, 0.5, 1.4),
            pair("tawn", 0, 0.9, 0.5, 2),
            pair("clayton", 90, 1.5),
        ],
        [pair("student", 0, 0.4, 5), pv.Bicop(), pair("tawn", 180, 0.3, 0.8, 2)],
        [pair("bb7", 90, 1.4, 0.6), pair("tawn", 270, 0.9, 0.4, 2)],
        [pair("frank", 0, -2)],
    ]


@pytest.mark.parametrize("depth", [2, 4])
def test_an_imported_vine_has_the_same_density_and_goes_back(depth):
    theirs = vinecop(5, mixed_trees()[:depth])
    drawn = theirs.sample(60, seeds=[1])
    names = list("caebd")
    vine, values = Vine.from_pyvinecopulib(theirs, names)
    order = np.argsort(names)
    uniforms = drawn[:, order]
    vine = vine.select(sorted(names), uniforms, uniforms > 0)
    params = {name: np.array([[value]]) for name, value in values.items()}
    assert {parameter.name for parameter in vine.parameters(sorted(names))} == set(values)
    expected = np.log(theirs.pdf(drawn))
    np.testing.assert_allclose(vine.logpdf(params, uniforms[None])[0], expected, atol=1e-6)
    exported = vine.to_pyvinecopulib(values)
    np.testing.assert_allclose(np.log(exported.pdf(uniforms)), expected, atol=1e-6)


def test_a_model_can_hold_the_imported_values():
    theirs = vinecop(3, [[pair("bb8", 0, 2, 0.7), pair("joe", 90, 1.2)], [pv.Bicop()]])
    vine, values = Vine.from_pyvinecopulib(theirs, PENN.lines)
    fixed = {f"dependence.{name}": value for name, value in values.items()}
    fit = lw.Model("cross_classified", Pairwise(vine), fixed=fixed).fit(PENN, "two_stage")
    assert dict(fit.dependence) == pytest.approx(values)
    alone = lw.Model("cross_classified", "independent").fit(PENN)
    uniforms = alone.residuals.uniforms[list(PENN.lines)].to_numpy()
    assert fit.loglik - alone.loglik == pytest.approx(theirs.loglik(uniforms), abs=1e-4)


def discrete():
    return pv.Vinecop.from_structure(vinecop(2, [[pv.Bicop()]]).structure, var_types=["c", "d"])


# pytest keeps its parameters to the end, when pyvinecopulib would report its objects as leaked.
@pytest.mark.parametrize(
    ("make", "names", "message"),
    [
        (lambda: pv.Bicop(), ["a", "b"], "not a Bicop"),
        (lambda: vinecop(2, [[pv.Bicop()]]), ["a", "a"], "different line"),
        (lambda: vinecop(2, [[pv.Bicop(family=pv.families.tll)]]), ["a", "b"], "not parametric"),
        (lambda: vinecop(2, [[pair("tawn", 0, 0.5, 0.5, 40)]]), ["a", "b"], "theta.* is 40"),
        (discrete, ["a", "b"], "discrete"),
    ],
)
def test_what_cannot_be_imported_is_refused(make, names, message):
    with pytest.raises(lw.LossweaveError, match=message):
        Vine.from_pyvinecopulib(make(), names)


def test_all_families_find_an_asymmetric_pair():
    drawn = pair("tawn", 90, 0.4, 0.95, 4).sample(300, seeds=[1])
    vine = Vine(families="all").select(["a", "b"], drawn, drawn > 0)
    params = {parameter.name: parameter.start[None] for parameter in vine.parameters(["a", "b"])}
    assert vine.pairs(params, ["a", "b"])[0].copula == Bicop("tawn", rotation=90)
    assert "Distrust a large theta" in vine.notes()[0]
