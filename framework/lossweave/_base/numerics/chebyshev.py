"""A costly smooth function of a few variables, tabulated where it is used."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from math import prod

import numpy as np
from numpy.polynomial import chebyshev

from lossweave._base.arrays import Array, Index, Mask, chunks, take_rows
from lossweave._base.errors import LossweaveError

_FIRST_TERMS = 11
_MOST_TERMS = 64
_MOST_NODES = 8000
_POINTS_AT_ONCE = 2048
_CELLS_AT_ONCE = 12_000
_STEP = 1e-5


class ChebyshevTable:
    """Stands in for a costly smooth function of a few variables.

    The domain is cut into tiles. The first time that a point falls in a tile, the function is
    interpolated there by a product of Chebyshev polynomials, whose degrees rise until the last
    coefficients are negligible. A tile in which that fails, and any point outside the domain, goes
    to the function itself. So a result never depends on what was asked before.

    It is fastest when the last variable is (batch, cells) and lies mostly in its middle tile, and
    the others are (batch, 1). A row's cells then share one series in one variable.

    Args:
        function: The exact function. It takes a flat array for each variable, and gives one.
        edges: For each variable, where the tiles begin and end, in rising order.
        tolerance: About how large an absolute error is allowed.

    Examples:
        >>> import numpy as np
        >>> from scipy import special
        >>> table = ChebyshevTable(special.gammainc, [(2, 4, 8), (1, 10)], tolerance=1e-11)
        >>> table(np.array([[3.0]]), np.array([[2.0, 5.0]])).round(6)
        array([[0.323324, 0.875348]])
    """

    def __init__(
        self, function: Callable[..., Array], edges: Sequence[Sequence[float]], tolerance: float
    ) -> None:
        self._function = function
        self._edges = [np.array(axis, dtype=float) for axis in edges]
        if not self._edges or not all(map(_are_edges, self._edges)):
            raise LossweaveError(f"Each variable needs two or more rising edges, not {edges}.")
        if not tolerance > 0:
            raise LossweaveError(f"The tolerance must be positive, not {tolerance}.")
        self._tolerance = tolerance
        self._middle = self._edges[-1][(len(edges[-1]) - 1) // 2 :][:2].tolist()
        self._outside = prod(len(axis) - 1 for axis in edges)
        self._tiles: dict[int, Array | None] = {self._outside: None}
        lower = np.meshgrid(*(axis[:-1] for axis in edges), indexing="ij")
        upper = np.meshgrid(*(axis[1:] for axis in edges), indexing="ij")
        self._centres = np.add(upper, lower).reshape(len(edges), -1) / 2
        self._radii = np.subtract(upper, lower).reshape(len(edges), -1) / 2

    def __call__(self, *variables: Array, least: int = 1) -> Array:
        """The function's values.

        Args:
            *variables: An array for each variable. They must broadcast together.
            least: A tile with fewer of these points may be passed over, to save making it.

        Returns:
            The values, in the shape that the variables broadcast to.
        """
        return np.asarray(self._evaluate(variables, least, slopes=False)[0])

    def with_slopes(self, *variables: Array) -> Array:
        """The function's values and derivatives. Where it is not tabulated, it is differenced.

        Args:
            *variables: An array for each variable. They must broadcast together.

        Returns:
            The values, and under them the slopes by each variable, (1 + variables, ...).
        """
        return self._evaluate(variables, 1, slopes=True)

    @np.errstate(all="ignore")
    def _evaluate(self, variables: Sequence[Array], least: int, slopes: bool) -> Array:
        if len(variables) != len(self._edges):
            raise LossweaveError(f"There are {len(self._edges)} variables, not {len(variables)}.")
        *leading, last = variables = [np.asarray(each, dtype=float) for each in variables]
        if leading and last.ndim == 2 and all(each.shape[1:] == (1,) for each in leading):
            lower, upper = self._middle
            within = (last - (upper + lower) / 2) * (2 / (upper - lower))
            beyond = ~(np.abs(within) <= 1)
            if 2 * np.count_nonzero(beyond) < last.size:
                return self._by_rows(variables, within, beyond, least, slopes)
        points = np.array(np.broadcast_arrays(*variables))
        results = self._by_points(points.reshape(len(points), -1), least, slopes)
        return results.reshape(len(results), *points.shape[1:])

    def _by_rows(
        self, variables: Sequence[Array], within: Array, beyond: Mask, least: int, slopes: bool
    ) -> Array:
        """The results from a series for each row. `within` is the last variable in [-1, 1]."""
        series = self._row_series(variables[:-1], slopes)
        shape = max(len(series), len(within)), within.shape[1]
        if len(series) == 1:  # Rows that share a series are summed as one.
            within = within.reshape(1, -1)
        results = np.empty((series.shape[1], len(series), within.shape[1]))
        for part in chunks(len(series), within.shape[1], _CELLS_AT_ONCE):
            for cells in chunks(within.shape[1], 1, _CELLS_AT_ONCE):
                basis = _basis(take_rows(within, part)[:, cells], series.shape[2]).swapaxes(0, 1)
                np.matmul(series[part], basis, out=results[:, part, cells].swapaxes(0, 1))
        results = results.reshape(len(results), *shape)
        rest = beyond | np.isnan(series[:, 0, :1])
        if rest.any():
            row, cell = np.nonzero(rest)
            points = np.array([each[row, cell] for each in np.broadcast_arrays(*variables)])
            results[:, row, cell] = self._by_points(points, least, slopes)
        return results

    def _row_series(self, leading: Sequence[Array], slopes: bool) -> Array:
        """The series of each row's value and slopes, (batch, results, terms). NaN with no tile."""
        rows = np.full((len(leading) + 1, max(map(len, leading))), self._middle[0])
        for axis, variable in enumerate(leading):
            rows[axis] = variable[:, 0]
        numbers = self._locate(rows)
        tiles = {number: self._tile(number) for number in set(numbers.tolist())}
        terms = max((tile.shape[-1] for tile in tiles.values() if tile is not None), default=2)
        series = np.zeros((len(numbers), 1 + slopes * len(rows), terms))
        for number, tile in tiles.items():
            chosen = numbers == number if len(tiles) > 1 else slice(None)
            if tile is None:
                series[chosen] = np.nan
                continue
            radii = self._radii[:, number, None]
            within = (rows[:, chosen] - self._centres[:, number, None]) / radii
            basis = _basis(within[:-1], max(tile.shape[:-1]))
            sums = _sum_series(tile.transpose(-1, *range(len(leading))), basis, slopes)
            sums = sums.reshape(-1, tile.shape[-1], basis.shape[2])
            if slopes:
                sums = np.concatenate([sums, _to_slopes(tile.shape[-1]).T @ sums[:1]])
                sums[1:] /= radii[:, None]
            series[chosen, :, : tile.shape[-1]] = sums.transpose(2, 0, 1)
        return series

    def _by_points(self, points: Array, least: int, slopes: bool) -> Array:
        """The results (results, points) at points (variables, points), each in its own tile."""
        numbers = self._locate(points)
        counts = np.bincount(numbers, minlength=self._outside + 1)
        usable = np.zeros(len(counts), dtype=bool)
        for number in np.flatnonzero(counts >= least).tolist():
            usable[number] = self._tile(number) is not None
        numbers[~usable.take(numbers)] = self._outside
        order = np.argsort(numbers, kind="stable")
        tabulated = order[: counts[usable].sum()]
        others = order[len(tabulated) :]
        results = np.empty((1 + slopes * len(points), len(order)))
        for part in chunks(len(tabulated), 1, _POINTS_AT_ONCE):
            chosen = tabulated[part]
            sums = self._look_up(points.take(chosen, axis=1), numbers[chosen], slopes)
            for row, values in zip(results, sums, strict=True):
                row[chosen] = values
        for part in chunks(len(others), 1 + 2 * slopes * len(points), _POINTS_AT_ONCE):
            results[:, others[part]] = self._exact(points[:, others[part]], slopes)
        return results

    def _locate(self, points: Array) -> Index:
        """The number of each point's tile. They are short integers, which sort in linear time."""
        numbers = np.zeros(points.shape[1], np.min_scalar_type(self._outside))
        covered = np.ones(points.shape[1], dtype=bool)
        for variable, edges in zip(points, self._edges, strict=True):
            covered &= (variable >= edges[0]) & (variable <= edges[-1])
            if len(edges) > 2:
                numbers *= len(edges) - 1
                numbers += (variable >= edges[1:-1, None]).sum(axis=0, dtype=numbers.dtype)
        numbers[~covered] = self._outside
        return numbers

    def _look_up(self, points: Array, numbers: Index, slopes: bool) -> Array:
        """The series' sums at points that are sorted by tile."""
        tiles = [(np.asarray(self._tiles[number]), run) for number, run in _runs(numbers)]
        radii = self._radii.take(numbers, axis=1)
        within = (points - self._centres.take(numbers, axis=1)) / radii
        basis = _basis(within, max(max(tile.shape) for tile, _ in tiles))
        sums = np.hstack([_sum_series(tile, basis[..., run], slopes) for tile, run in tiles])
        if slopes:
            sums[1:] /= radii
        return sums

    def _exact(self, points: Array, slopes: bool) -> Array:
        if not slopes:
            return self._function(*points)[None]
        steps = _STEP * np.eye(len(points))
        moves = np.hstack([np.zeros((len(points), 1)), steps, -steps])
        moved = (points[:, None] + moves[..., None]).reshape(len(points), -1)
        values = self._function(*moved).reshape(moves.shape[1], -1)
        rises = values[1 : 1 + len(points)] - values[1 + len(points) :]
        return np.vstack([values[0], rises / (2 * _STEP)])

    def _tile(self, number: int) -> Array | None:
        if number not in self._tiles:
            self._tiles[number] = self._interpolate(number)
        return self._tiles[number]

    def _interpolate(self, number: int) -> Array | None:
        """A tile's coefficients, with an axis for each variable. None if they do not die away."""
        terms = np.full(len(self._edges), _FIRST_TERMS)
        while terms.prod() <= _MOST_NODES:
            spans = zip(self._centres[:, number], self._radii[:, number], terms, strict=True)
            sides = [centre + radius * chebyshev.chebpts1(count) for centre, radius, count in spans]
            nodes = np.reshape(np.meshgrid(*sides, indexing="ij"), (len(terms), -1))
            parts = chunks(nodes.shape[1], 1, _POINTS_AT_ONCE)
            series = np.concatenate([self._function(*nodes[:, part]) for part in parts])
            if not np.isfinite(series).all():
                return None
            series = series.reshape(terms)
            for count in terms:
                series = np.tensordot(series, _to_coefficients(count), (0, 1))
            needed = np.array([self._terms_needed(series, axis) for axis in range(len(terms))])
            if (needed < terms).all():
                series = series[tuple(map(slice, needed))]
                for count in needed:
                    series = np.tensordot(series, _to_basis(count), (0, 1))
                return np.ascontiguousarray(series)
            if (needed >= _MOST_TERMS)[terms == _MOST_TERMS].any():
                return None
            terms = np.clip(needed + 2, terms, _MOST_TERMS)
        return None

    def _terms_needed(self, series: Array, axis: int) -> int:
        """How many terms matter along an axis. If all do, a guess from the rate of their decay."""
        sizes = np.abs(np.moveaxis(series, axis, 0)).reshape(series.shape[axis], -1).max(axis=1)
        count = len(sizes)
        last = sizes[-2:].max()
        if last < self._tolerance:
            return min(int(np.flatnonzero(sizes >= self._tolerance).max(initial=1)) + 1, count - 1)
        decay = max(np.log(sizes[-6:-4].max() / last) / 4, 0.1)
        return count + int(np.log(last / self._tolerance) / decay)


def _are_edges(axis: Array) -> bool:
    is_finite_list = axis.ndim == 1 and len(axis) > 1 and np.isfinite(axis).all()
    return bool(is_finite_list and (np.diff(axis) > 0).all())


def _runs(numbers: Index) -> Iterator[tuple[int, slice]]:
    """Each of some sorted numbers, with the stretch that it fills."""
    ends = [*(np.flatnonzero(numbers[1:] != numbers[:-1]) + 1).tolist(), len(numbers)]
    for start, end in zip([0, *ends], ends, strict=False):
        yield int(numbers[start]), slice(start, end)


@cache
def _to_coefficients(terms: int) -> Array:
    """The matrix from values at Chebyshev nodes to coefficients."""
    return np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(terms), terms - 1))


def _basis(within: Array, terms: int) -> Array:
    """The polynomials in which series are summed, (terms, *within.shape).

    That of degree k is the product of the Chebyshev polynomials whose degrees are the powers of
    two in k, such as T_4 T_1 for 5. They too lie in [-1, 1], and cost half as much to make.
    """
    basis = np.empty((terms, *within.shape))
    basis[0] = 1
    basis[1] = within
    degree = 2
    while degree < terms:
        half = basis[degree // 2]
        basis[degree] = 2 * half * half - 1
        products = basis[degree + 1 : 2 * degree]
        np.multiply(basis[1 : 1 + len(products)], basis[degree], out=products)
        degree *= 2
    return basis


@cache
def _to_basis(terms: int) -> Array:
    """The matrix from the coefficients of Chebyshev polynomials to those of `_basis`."""
    return np.linalg.inv(_to_coefficients(terms) @ _basis(chebyshev.chebpts1(terms), terms).T)


@cache
def _to_slopes(terms: int) -> Array:
    """The matrix from the polynomials of `_basis` to their derivatives."""
    derivatives = np.vstack([chebyshev.chebder(np.eye(terms)), np.zeros(terms)])
    return (_to_basis(terms) @ derivatives @ np.linalg.inv(_to_basis(terms))).T


def _factors(basis: Array, axis: int, terms: int, slopes: bool) -> list[Array]:
    """One axis's first polynomials, (terms, points), and then any derivatives of them."""
    values = basis[:terms, axis]
    return [values, _to_slopes(terms) @ values] if slopes else [values]


def _sum_series(tile: Array, basis: Array, slopes: bool) -> Array:
    """Sum over as many of a tile's last axes as the basis has, one at a time.

    The result has a column for each point. Its rows are the values, then any slopes by each axis.
    """
    shape = tile.shape
    sums = [tile.reshape(-1, shape[-1]) @ each for each in _factors(basis, -1, shape[-1], slopes)]
    for axis in range(-2, -1 - basis.shape[1], -1):
        factors = _factors(basis, axis, shape[axis], slopes)
        value, *known = (part.reshape(-1, shape[axis], basis.shape[2]) for part in sums)
        pairs = [(value, factor) for factor in factors] + [(part, factors[0]) for part in known]
        sums = [np.einsum("ijn,jn->in", *pair) for pair in pairs]
    return np.concatenate(sums)
