import numpy as np
import pytest

from lossweave.extend import ChebyshevTable, LossweaveError

EDGES = [(-1, 0, 2), (0, 1, 3)]
X, Y = np.random.default_rng(0).uniform([-1.5, -0.5], [2.5, 3.5], (5000, 2)).T


def wave(x, y):
    return np.exp(x) * np.sin(7 * y)


def test_values_and_slopes_inside_the_domain_and_beyond_it():
    value, by_x, by_y = ChebyshevTable(wave, EDGES, 1e-11).with_slopes(X, Y)
    np.testing.assert_allclose(value, wave(X, Y), rtol=0, atol=1e-10)
    np.testing.assert_allclose(by_x, wave(X, Y), atol=1e-7)
    np.testing.assert_allclose(by_y, 7 * np.exp(X) * np.cos(7 * Y), atol=1e-7)


@pytest.mark.parametrize(("rows", "batch"), [(40, 40), (1, 40), (40, 1)])
def test_rows_that_share_their_first_variable(rows, batch):
    x = np.linspace(0.3, -1.5, rows)[:, None]
    y = np.random.default_rng(0).uniform(0.5, 3.2, (batch, 120))
    value, by_x, by_y = ChebyshevTable(wave, EDGES, 1e-11).with_slopes(x, y)
    np.testing.assert_allclose(value, wave(x, y), rtol=0, atol=1e-10)
    np.testing.assert_allclose(by_x, wave(x, y), atol=1e-7)
    np.testing.assert_allclose(by_y, 7 * np.exp(x) * np.cos(7 * y), atol=1e-7)


@pytest.mark.parametrize("edges", [[], (0, 1), [(0,)], [(1, 0)], [(0, np.inf)]])
def test_unsound_edges_are_refused(edges):
    with pytest.raises(LossweaveError, match="rising edges"):
        ChebyshevTable(np.exp, edges, 1e-11)


def test_a_wrong_number_of_variables_is_refused():
    with pytest.raises(LossweaveError, match="2 variables, not 1"):
        ChebyshevTable(wave, EDGES, 1e-11)(X)


def test_a_tile_with_a_kink_or_a_hole_goes_to_the_function():
    def rough(x, y):
        return np.abs(x - 0.7) + np.where(y < 2, y, np.nan)

    np.testing.assert_allclose(
        ChebyshevTable(rough, EDGES, 1e-11)(X, Y), rough(X, Y), rtol=0, atol=1e-12
    )


def test_a_tile_is_made_once_and_only_for_enough_points():
    sizes = []

    def counted(x, y):
        sizes.append(len(x))
        return wave(x, y)

    table = ChebyshevTable(counted, EDGES, 1e-11)
    x = np.linspace(0.1, 1.9, 50)
    table(x, np.array(0.5), least=51)
    assert sizes == [50]
    first = table(x, np.array(0.5))
    sizes.clear()
    np.testing.assert_array_equal(table(x, np.array(0.5)), first)
    assert not sizes
    np.testing.assert_array_equal(table(x, np.array(0.5), least=51), wave(x, 0.5))
