import json

import mpmath as mp
import numpy as np
import pytest
from lossweave_extras import Joe
from support import params, shared

import lossweave as lw
from lossweave.extend import Hierarchy
from lossweave_copulas import Archimedean

DEEP = Hierarchy.joining("abc", [["a", "b"]])


def from_generator(family):
    """A built-in Archimedean family stripped of its closed forms."""
    kept = {name: getattr(family, name) for name in ("bounds", "start", "generator", "inverse")}
    return type(f"Bare{family.__name__}", (Archimedean,), kept)()


def reference_logpdf(family, case):
    tree = Hierarchy.joining([str(at) for at in range(len(case["u"]))])
    copula = family.nested(tree, [at for at, block in enumerate(case["u"]) for _ in block])
    theta = params(theta=[*case["inner"], case["outer"]])
    return copula.logpdf(theta, np.concatenate(case["u"])[None, None])[0, 0]


@pytest.mark.parametrize("make", [lambda each: each, lambda each: from_generator(type(each))])
def test_all_reference_densities_by_closed_forms_and_from_the_generator_alone(make):
    cases = json.loads(shared("reference/nested_archimedean_logpdf.json").read_text())
    assert len(cases) == 54
    expected = [case["logpdf"] for case in cases]
    found = [reference_logpdf(make(lw.copula(case["family"])), case) for case in cases]
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-8)


def test_three_levels_of_a_third_party_family_against_symbolic_differences():
    def join(theta, *u):
        return 1 - (1 - mp.fprod(1 - (1 - each) ** theta for each in u)) ** (1 / mp.mpf(theta))

    u = [0.3, 0.9, 0.55, 0.2, 0.7]
    with mp.workdps(40):
        expected = mp.diff(
            lambda a, b, c, d, e: join(1.2, join(2, join(3, a, b), c), join(1.5, d, e)), u, (1,) * 5
        )
    found = (
        Joe()
        .nested(DEEP, (0, 0, 1, 2, 2))
        .logpdf(params(theta=[3, 4, 1.5, 2, 1.2]), np.array([[u]]))
    )
    assert found[0, 0] == pytest.approx(float(mp.log(expected)), abs=1e-10)
