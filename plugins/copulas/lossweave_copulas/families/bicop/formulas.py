"""A pair family without rotation, and the adapter that has pyvinecopulib compute one."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from lossweave.extend import Array, Parameter

# The library keeps uniforms this far from 0 and 1.
_LIBRARY_EDGE = 1e-10
# It squares powers of the uniforms, so smaller ones than this overflow in its densities.
_LEAST_POWER = 1e-140


def library_pair(name: str) -> Any:
    """The library's copula of this name. Its import is slow, so it waits until it is needed.

    It is not cached: the library reports any of its objects that outlive Python's exit as leaks.
    """
    import pyvinecopulib as pv

    return pv.Bicop(family=getattr(pv.families, name))


class Formulas(ABC):
    """One family's functions.

    `values` has an array for each parameter, in order. All arrays broadcast to (batch, groups).
    """

    def __init__(self, name: str, *parameters: Parameter) -> None:
        self.name = name
        self.parameters = parameters

    @abstractmethod
    def logpdf(self, values: list[Array], first: Array, second: Array) -> Array:
        """The log-density."""

    @abstractmethod
    def cdf(self, values: list[Array], first: Array, second: Array) -> Array:
        """The distribution function."""

    @abstractmethod
    def conditional_cdf(
        self, values: list[Array], value: Array, given: Array, given_first: bool
    ) -> Array:
        """P(one uniform <= value | the other = given)."""

    def conditional_quantile(
        self, values: list[Array], level: Array, given: Array, given_first: bool
    ) -> Array | None:
        """The inverse of `conditional_cdf`, or None to have it solved for."""
        return None


class LibraryFormulas(Formulas):
    """A family that pyvinecopulib computes, with a row of parameters for each pair of uniforms."""

    def _call(self, method: str, values: list[Array], first: Array, second: Array) -> Array:
        columns = np.broadcast_arrays(first, second, *values)
        table = np.column_stack([column.ravel() for column in columns])
        uniforms, rows = np.hsplit(table, [2])
        lower, upper = np.transpose([parameter.constraint.support for parameter in self.parameters])
        # The library refuses a whole batch for one row that an optimiser has sent astray.
        valid = ((lower <= rows) & (rows <= upper)).all(axis=1)
        result = np.full(len(table), np.nan)
        if valid.any():
            # Joe's family and BB1 raise the uniforms to the product of their parameters.
            power = np.maximum(rows[valid].prod(axis=1, keepdims=True), 1)
            edge = np.maximum(_LEAST_POWER ** (1 / power), _LIBRARY_EDGE)
            result[valid] = getattr(library_pair(self.name), method)(
                np.asfortranarray(np.clip(uniforms[valid], edge, 1 - edge)),
                parameters=np.asfortranarray(rows[valid]),
            )
        return result.reshape(columns[0].shape)

    def logpdf(self, values: list[Array], first: Array, second: Array) -> Array:
        return np.log(self._call("pdf", values, first, second))

    def cdf(self, values: list[Array], first: Array, second: Array) -> Array:
        return self._call("cdf", values, first, second)

    def conditional_cdf(
        self, values: list[Array], value: Array, given: Array, given_first: bool
    ) -> Array:
        if given_first:
            return self._call("hfunc1", values, given, value)
        return self._call("hfunc2", values, value, given)

    def conditional_quantile(
        self, values: list[Array], level: Array, given: Array, given_first: bool
    ) -> Array | None:
        if given_first:
            return self._call("hinv1", values, given, level)
        return self._call("hinv2", values, level, given)
