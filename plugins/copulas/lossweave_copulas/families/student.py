"""Student's t copula."""

from collections.abc import Sequence
from numbers import Real

import attrs
import numpy as np
from numpy.random import Generator
from scipy import special

from lossweave.extend import Array, Index, Interval, LossweaveError, Parameter, Params, inside
from lossweave_copulas.closed_forms import closed_form
from lossweave_copulas.families.elliptical import student_t
from lossweave_copulas.families.elliptical.elliptical import Elliptical, MatrixDerivatives


@attrs.frozen
class Student(Elliptical):
    """A correlation for each pair, and equal dependence in both tails.

    Args:
        df: The degrees of freedom. By default they are estimated, between 2 and 50.
    """

    df: float | None = attrs.field(default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if self.df is not None and not (isinstance(self.df, Real) and 1 <= self.df < np.inf):
            raise LossweaveError(f"df must be a number, 1 or more, not {self.df!r}.")

    def shape_parameters(self) -> Sequence[Parameter]:
        return [Parameter("df", 8.0, Interval(2, 50, closed=True))] if self.df is None else []

    def _df(self, params: Params, like: Array) -> Array:
        df = params["df"] if self.df is None else np.array([float(self.df)])
        return df.reshape((-1,) + (1,) * (like.ndim - 1))

    def scores(self, params: Params, uniforms: Array) -> Array:
        return student_t.quantile(self._df(params, uniforms), uniforms)

    def levels(self, params: Params, scores: Array) -> Array:
        return student_t.cdf(self._df(params, scores), scores)

    def radial(self, params: Params, distance: Array, count: Index | int) -> tuple[Array, Array]:
        df = self._df(params, distance)
        power = (df + count) / 2
        constant = special.gammaln(power) - special.gammaln(df / 2) - count / 2 * np.log(df * np.pi)
        return constant - power * np.log1p(distance / df), 2 * power / (df + distance)

    @closed_form
    def _without_gaps(self, params: Params, uniforms: Array, matrix: Array) -> MatrixDerivatives:
        """With the exact gradient by df, whose differences would need the quantiles twice more."""
        df = self._df(params, uniforms)
        if self.df is not None or (df < student_t.LEAST_DF).any():
            return self._at_scores(params, self.scores(params, uniforms), matrix)[0]
        scores, scores_by_df = student_t.quantile_with_slope(df, uniforms)
        derivatives, by_scores, distance = self._at_scores(params, scores, matrix)
        joint = _radial_by_df(df[..., 0], distance, scores.shape[2])
        margins = by_scores * scores_by_df - _radial_by_df(df, scores * scores, 1)
        by_df = joint.sum(axis=1) + margins.sum(axis=(1, 2))
        return derivatives._replace(by_shape={"df": by_df[:, None]})

    def mixing(self, params: Params, distance: Array, count: int, rng: Generator) -> Array:
        df = self._df(params, distance)
        return np.sqrt((df + distance) / rng.chisquare(df + count, distance.shape))

    @closed_form
    def next_score(self, params: Params, distance: Array, count: int, level: Array) -> Array | None:
        df = self._df(params, distance)
        scale = np.sqrt((df + distance) / (df + count))
        return np.asarray(scale * special.stdtrit(df + count, level))

    def _given(self, params: Params, given: Array) -> tuple[Array, Array, Array]:
        """The location, scale and degrees of freedom of one score given the other uniform."""
        rho = params["rho"]
        df = self._df(params, given)
        known = self.scores(params, given)
        return rho * known, np.sqrt((df + known**2) * (1 - rho**2) / (df + 1)), df + 1

    @closed_form
    def conditional_cdf(
        self, params: Params, value: Array, given: Array, given_first: bool = True
    ) -> Array:
        centre, scale, df = self._given(params, given)
        return student_t.cdf(df, (self.scores(params, value) - centre) / scale)

    @closed_form
    def conditional_quantile(
        self, params: Params, level: Array, given: Array, given_first: bool = True
    ) -> Array:
        centre, scale, df = self._given(params, given)
        return self.levels(params, centre + scale * student_t.quantile(df, level))

    @closed_form
    def spearman_rho(self, params: Params, dimension: int = 2) -> Array:
        """12 E[U V] - 3, by Gauss-Hermite quadrature over normal scores."""
        nodes, weights = special.roots_hermitenorm(48)
        levels = inside(special.ndtr(nodes))
        given, level = (grid.reshape(1, -1) for grid in np.meshgrid(levels, levels))
        mass = np.outer(weights, weights).ravel() / (2 * np.pi)
        products = [
            given * self.conditional_quantile({**params, "rho": rho[:, None]}, level, given) @ mass
            for rho in params["rho"].T
        ]
        return 12 * np.column_stack(products) - 3

    @closed_form
    def tail_dependence(self, params: Params, dimension: int = 2) -> tuple[Array, Array]:
        rho = params["rho"]
        df = self._df(params, params["rho"]) + 1
        both = 2 * special.stdtr(df, -np.sqrt(df * (1 - rho) / (1 + rho)))
        return both, both


def _radial_by_df(df: Array, distance: Array, count: int) -> Array:
    """The derivative by df of the log-density in `radial`."""
    constant = special.digamma((df + count) / 2) - special.digamma(df / 2) - count / df
    relative = distance / df
    return np.asarray(constant - np.log1p(relative) + (df + count) * relative / (df + distance)) / 2
