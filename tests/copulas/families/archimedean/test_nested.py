import json
from itertools import product

import mpmath as mp
import numpy as np
import pytest
from lossweave_extras import Joe
from support import params, shared

import lossweave as lw
from lossweave.extend import Hierarchy
from lossweave_copulas import Archimedean, Clayton, Frank, Gumbel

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


# Each generator and its inverse, in forms whose rounding does not grow with theta.
PRECISE = {
    Clayton: (lambda a, t: mp.exp(-mp.log1p(t) / a), lambda a, u: mp.expm1(-a * mp.log(u))),
    Gumbel: (lambda a, t: mp.exp(-(t ** (1 / a))), lambda a, u: (-mp.log(u)) ** a),
    Frank: (
        lambda a, t: -mp.log(mp.exp(-a - t) - mp.expm1(-t)) / a,
        lambda a, u: -mp.log1p((mp.exp(-a * u) - mp.exp(-a)) / mp.expm1(-a)),
    ),
}


def logpdf_by_differences(family, theta, blocks):
    """The density of two nested blocks as a finite difference in each block's t, at 600 digits."""
    generator, inverse = PRECISE[family]
    with mp.workdps(600):
        *inner, outer = map(mp.mpf, theta)
        step, scale, stencils = mp.mpf("1e-50"), 1, []
        for block, a in zip(blocks, inner, strict=True):
            t, n = sum(inverse(a, mp.mpf(u)) for u in block), len(block)
            for u in map(mp.mpf, block):
                scale *= (inverse(a, u) - inverse(a, u + step)) / (t * step**2)
            lifted = [inverse(outer, generator(a, t * (1 + k * step))) for k in range(n + 1)]
            stencils.append([((-1) ** k * mp.binomial(n, k), h) for k, h in enumerate(lifted)])
        mixed = sum(a * b * generator(outer, g + h) for (a, g), (b, h) in product(*stencils))
        return float(mp.log(mixed * scale))


@pytest.mark.parametrize("family", PRECISE)
@pytest.mark.parametrize(
    "theta",
    [[5e4, 3, 2], [5e4, 4e4, 3e4], [5e4, 5e4, 5e4], [2e3, 2e3, 1999.999], [1e7, 1e6, 1e5]],
    ids=str,
)
def test_vast_thetas_against_high_precision(family, theta):
    copula = family().nested(Hierarchy.joining("ab"), (0, 0, 0, 1, 1))
    values, rng = params(theta=theta), np.random.default_rng(0)
    drawn = copula.sample(values, (1, 2, 5), rng)[0]
    apart = 0.6 + np.array([[0, 1, 2, -40, -41], [0, 1, 2, 40, 41]]) / max(theta)
    uniforms = np.vstack([drawn, apart])
    expected = [logpdf_by_differences(family, theta, (u[:3], u[3:])) for u in uniforms]
    np.testing.assert_allclose(copula.logpdf(values, uniforms[None])[0], expected, atol=1e-7)
    anywhere = rng.random((1, 100, 5))
    derivatives = copula.differentiate(values, anywhere, anywhere[0] > 0.1)
    assert np.isfinite(derivatives.logpdf).all()
    assert np.isfinite(derivatives.by_uniforms).all()
