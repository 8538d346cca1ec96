"""An elliptical copula of several lines' series, each a first-order autoregression."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np
from numpy.random import Generator

from lossweave import Copula, LossweaveError, extend
from lossweave.extend import Array, Correlation, Derivatives, Index, Mask, Parameter, Params
from lossweave_copulas.families.elliptical.elliptical import correlations_of
from lossweave_copulas.families.multivariate import Multivariate, offered

_SERIAL = "serial"
# Each row has a whole correlation matrix, and this many of their entries are held at a time.
_ENTRIES = 2**20


class _Entries(NamedTuple):
    """For each pair of uniforms: the lines of the earlier and the later, and the steps between."""

    earlier: Index
    later: Index
    steps: Index


def _correlation_name(family: Copula) -> str:
    """The parameter that is a family's correlation matrix. Without one, the family is refused."""
    if family.max_dimension is None:
        for parameter in family.parameters(list("abc")):
            if isinstance(parameter.constraint, Correlation):
                return parameter.name
    raise LossweaveError(
        f"{family} has no correlation matrix to fill. Choose an elliptical copula, such as "
        "gaussian or student."
    )


@attrs.frozen
class Autoregression(Multivariate):
    """Its uniforms are each line's in turn, at `length` successive times.

    Line m's score is serial[m] times its last one, plus an innovation. The innovations of one time
    have the family's own correlations, rho. Line m's score and line n's, h steps later, then have
    the correlation sigma[m, n] serial[n]^h, where sigma[m, n] is

        rho[m, n] sqrt((1 - serial[m]^2) (1 - serial[n]^2)) / (1 - serial[m] serial[n]).

    Attributes:
        family: An elliptical copula.
        lines: The lines' names.
        length: How many times there are.
    """

    family: Copula
    lines: tuple[str, ...]
    length: int

    @cached_property
    def _name(self) -> str:
        return _correlation_name(self.family)

    @cached_property
    def _entries(self) -> _Entries:
        pairs = np.array(np.triu_indices(len(self.lines) * self.length, 1))
        line, time = np.divmod(pairs, self.length)
        earlier, later = np.where(time[0] <= time[1], line, line[::-1])
        return _Entries(earlier, later, np.abs(time[0] - time[1]))

    def parameters(self, names: Sequence[str]) -> Sequence[Parameter]:
        declared = {each.name: each for each in self.family.parameters(list("abc"))}
        rho = declared.pop(self._name)
        serial = Parameter(
            _SERIAL, 0.0, extend.Interval(-1, 1), labels=self.lines, independence=rho.independence
        )
        if len(self.lines) < 2:
            return [serial, *declared.values()]
        return [correlations_of(self.lines, rho.name, rho.independence), serial, *declared.values()]

    def _innovations(self, params: Params) -> Array:
        """rho, (batch, lines, lines)."""
        return Correlation(len(self.lines)).matrix(params.get(self._name, np.empty((1, 0))))

    def family_params(self, params: Params) -> dict[str, Array]:
        """The family's parameters, with a correlation for each pair of uniforms."""
        earlier, later, steps = self._entries
        sigma = self._innovations(params) * _damping(params[_SERIAL])
        powers = params[_SERIAL][..., None] ** np.arange(self.length)
        others = {name: value for name, value in params.items() if name != _SERIAL}
        return others | {self._name: sigma[:, earlier, later] * powers[:, later, steps]}

    def _pullback(self, params: Params, by_family: Mapping[str, Array]) -> dict[str, Array]:
        """Gradients by the family's parameters, as gradients by its own."""
        gradients = dict(by_family)
        by_entries = gradients.pop(self._name, None)
        if by_entries is None:
            return gradients
        count = len(self.lines)
        sums = np.zeros((count, count, self.length, len(by_entries)))
        np.add.at(sums, self._entries, by_entries.T)
        by_kind = np.moveaxis(sums, 3, 0)
        serial = params[_SERIAL]
        steps = np.arange(self.length)
        damping = _damping(serial)
        sigma = self._innovations(params) * damping
        by_sigma = (by_kind * serial[:, None, :, None] ** steps).sum(axis=3)
        by_sigma = by_sigma + by_sigma.mT
        slopes_of_powers = steps * serial[:, None, :, None] ** np.maximum(steps - 1, 0)
        through_powers = (sigma * (by_kind * slopes_of_powers).sum(axis=3)).sum(axis=1)
        own = serial[:, :, None]
        other = serial[:, None, :]
        slopes_of_log_damping = other / (1 - own * other) - own / (1 - own**2)
        gradients[_SERIAL] = through_powers + (by_sigma * sigma * slopes_of_log_damping).sum(axis=2)
        if count > 1:
            gradients[self._name] = (by_sigma * damping)[:, *Correlation(count).pairs]
        return gradients

    def _in_chunks(self, name: str, params: Params, uniforms: Array, *rest: object) -> Array:
        """Call the family's method of this name, with the matrices of a few rows at a time."""
        method = offered(self.family, name)
        results = [
            method(
                self.family_params(extend.take_params(params, rows)),
                extend.take_rows(uniforms, rows),
                *rest,
            )
            for rows in self._chunks(extend.batch_size(params, uniforms))
        ]
        return np.concatenate(results)

    def _chunks(self, rows: int) -> Iterator[slice]:
        return extend.chunks(rows, (len(self.lines) * self.length) ** 2, _ENTRIES)

    def _sub_logpdf(self, params: Params, uniforms: Array, present: Mask) -> Array:
        return self._in_chunks("sub_logpdf", params, uniforms, present)

    def differentiate(self, params: Params, uniforms: Array, present: Mask) -> Derivatives | None:
        if not self.family.offers("differentiate"):
            return None
        exact = self.family.differentiate(self.family_params(params), uniforms, present)
        if exact is None:
            return None
        return exact._replace(by_params=self._pullback(params, exact.by_params))

    def _sample(self, params: Params, shape: tuple[int, int, int], rng: Generator) -> Array:
        drawn = np.empty(shape)
        for rows in self._chunks(shape[0]):
            chosen = self.family_params(extend.take_params(params, rows))
            drawn[rows] = offered(self.family, "sample")(chosen, drawn[rows].shape, rng)
        return drawn

    def _sample_given(
        self, params: Params, uniforms: Array, present: Mask, rng: Generator
    ) -> Array:
        return self._in_chunks("sample_given", params, uniforms, present, rng)

    def inverse_rosenblatt(
        self, params: Params, uniforms: Array, known: Mask, wanted: Mask
    ) -> Array:
        return self._in_chunks("inverse_rosenblatt", params, uniforms, known, wanted)


def _damping(serial: Array) -> Array:
    """sigma over rho, (batch, lines, lines). It is 1 where two lines' serial terms are equal."""
    own = serial[:, :, None]
    other = serial[:, None, :]
    return np.asarray(np.sqrt((1 - own**2) * (1 - other**2)) / (1 - own * other))
