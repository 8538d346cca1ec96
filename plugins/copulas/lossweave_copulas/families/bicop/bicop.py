"""pyvinecopulib's further pair families, as one plugin."""

from collections.abc import Iterable, Sequence
from typing import Literal, cast

import attrs
import numpy as np

import lossweave as lw
from lossweave import Copula, extend
from lossweave.extend import Array, Interval, Parameter, Params, inside
from lossweave_copulas.closed_forms import closed_form
from lossweave_copulas.families.bicop.bb_families import BB6, BB7, BB8
from lossweave_copulas.families.bicop.formulas import Formulas, LibraryFormulas, library_pair
from lossweave_copulas.families.rotation import ROTATIONS, Rotation, reverses

FamilyName = Literal["joe", "bb1", "bb6", "bb7", "bb8", "tawn"]


def _between(
    name: str, lower: float, upper: float, start: float, independence: float | None = None
) -> Parameter:
    return Parameter(name, start, Interval(lower, upper, closed=True), independence=independence)


# The bounds are the library's, but for BB1's least theta and Tawn's, where its densities fail.
FAMILIES: dict[FamilyName, Formulas] = {
    cast(FamilyName, formulas.name): formulas
    for formulas in (
        LibraryFormulas("joe", _between("theta", 1, 30, 1.5, independence=1)),
        LibraryFormulas("bb1", _between("theta", 1e-4, 7, 0.4), _between("delta", 1, 7, 1.3)),
        BB6(
            "bb6",
            _between("theta", 1, 6, 1.3, independence=1),
            _between("delta", 1, 8, 1.3, independence=1),
        ),
        BB7("bb7", _between("theta", 1, 6, 1.3), _between("delta", 0.01, 25, 0.5)),
        BB8("bb8", _between("theta", 1, 8, 2.5), _between("delta", 1e-4, 1, 0.8)),
        LibraryFormulas(
            "tawn",
            _between("psi1", 1e-3, 1, 0.7),
            _between("psi2", 1e-3, 1, 0.7),
            _between("theta", 1, 20, 2.0),
        ),
    )
}


@attrs.frozen
class Bicop(Copula):
    """One of pyvinecopulib's pair families: Joe, BB1, BB6, BB7, BB8 or Tawn.

    Parameters and rotations mean what they do in that library.

    Args:
        family: "joe", "bb1", "bb6", "bb7", "bb8" or "tawn".
        rotation: 180 reverses both uniforms, 90 the first, and 270 the second. The last two also
            exchange them, which matters only to Tawn's family.

    Examples:
        >>> import lossweave as lw
        >>> model = lw.Model("cross_classified", "pairwise(bicop(bb1, rotation=90))")
        >>> fit = model.fit(lw.datasets.load("shi_frees_auto"), "two_stage")
        >>> list(fit.dependence.keys())
        ['theta', 'delta']
    """

    family: FamilyName = "bb1"
    rotation: Rotation = attrs.field(default=0, kw_only=True)

    def __attrs_post_init__(self) -> None:
        extend.check_choice("family", self.family, tuple(FAMILIES))
        extend.check_choice("rotation", self.rotation, ROTATIONS)

    def rotations(self) -> Sequence[Copula]:
        return [attrs.evolve(self, rotation=angle) for angle in ROTATIONS]

    def parameters(self, names: Sequence[str]) -> Sequence[Parameter]:
        return list(self._formulas.parameters)

    def notes(self) -> Sequence[str]:
        if self.family != "tawn":
            return []
        return [
            "Tawn's density gathers on a curve as theta grows, and a fit can line a few cells up "
            "on it. Distrust a large theta and the criteria that go with it, above all in a joint "
            "fit."
        ]

    @property
    def _formulas(self) -> Formulas:
        return FAMILIES[self.family]

    @property
    def _negative(self) -> bool:
        return self.rotation in (90, 270)

    def _values(self, params: Params) -> list[Array]:
        return [params[parameter.name] for parameter in self._formulas.parameters]

    def _reverse(self, uniforms: Array, first: bool) -> Array:
        return inside(1 - uniforms if reverses(self.rotation, first) else uniforms)

    def _unrotated(self, uniforms: Array) -> tuple[Array, Array]:
        first = self._reverse(uniforms[..., 0], first=True)
        second = self._reverse(uniforms[..., 1], first=False)
        return (second, first) if self._negative else (first, second)

    def logpdf(self, params: Params, uniforms: Array) -> Array:
        return self._formulas.logpdf(self._values(params), *self._unrotated(uniforms))

    @closed_form
    def cdf(self, params: Params, uniforms: Array) -> Array:
        first, second = np.moveaxis(inside(uniforms), -1, 0)
        plain = self._formulas.cdf(self._values(params), *self._unrotated(uniforms))
        rotated = {
            0: plain,
            90: second - plain,
            180: first + second - 1 + plain,
            270: first - plain,
        }
        least = np.maximum(first + second - 1, 0)
        return np.asarray(np.clip(rotated[self.rotation], least, np.minimum(first, second)))

    @closed_form
    def conditional_cdf(
        self, params: Params, value: Array, given: Array, given_first: bool = True
    ) -> Array:
        level = self._formulas.conditional_cdf(
            self._values(params),
            self._reverse(value, not given_first),
            self._reverse(given, given_first),
            given_first != self._negative,
        )
        return self._reverse(level, not given_first)

    @closed_form
    def conditional_quantile(
        self, params: Params, level: Array, given: Array, given_first: bool = True
    ) -> Array:
        value = self._formulas.conditional_quantile(
            self._values(params),
            self._reverse(level, not given_first),
            self._reverse(given, given_first),
            given_first != self._negative,
        )
        if value is None:
            return Copula.conditional_quantile(self, params, level, given, given_first)
        return self._reverse(value, not given_first)

    def _columns(self, params: Params) -> Array:
        """For each row of the batch, its parameters as the column that the library takes."""
        return np.stack(np.broadcast_arrays(*self._values(params)), axis=1).astype(float)

    @closed_form
    def kendall_tau(self, params: Params, dimension: int = 2) -> Array:
        pair = library_pair(self.family)
        taus = np.array([[pair.parameters_to_tau(column)] for column in self._columns(params)])
        return -taus if self._negative else taus

    @closed_form
    def tail_dependence(self, params: Params, dimension: int = 2) -> tuple[Array, Array]:
        pair = library_pair(self.family)
        corners = np.array([pair.parameters_to_taildep(column) for column in self._columns(params)])
        lower = corners[:, 0, :1]
        upper = corners[:, 1, 1:]
        if self._negative:
            return np.zeros_like(lower), np.zeros_like(upper)
        return (upper, lower) if self.rotation else (lower, upper)


def as_copula(given: Copula | str) -> Copula:
    """A copula from an instance or text, in which "bb1" is short for "bicop(bb1)".

    The families are not plugins by those names, which other packages may have taken. If one has,
    the name is that package's.
    """
    if isinstance(given, str) and given in FAMILIES:
        plugins = lw.plugins()
        if given not in set(plugins["name"][plugins["kind"] == Copula.kind]):
            return Bicop(given)
    return extend.as_plugin(given, Copula)


def as_copulas(given: Copula | str | Iterable[Copula | str]) -> tuple[Copula, ...]:
    """As `as_copula`, for one or several."""
    listed = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    return tuple(map(as_copula, listed))
