"""What the copulas of any dimension share, and what becomes of a subclass that rewrites one."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from lossweave.extend import Array, Copula, LossweaveError, Mask, Params, take_params
from lossweave_copulas.closed_forms import general, is_running, running, self_guarding

# Loose enough for a textbook formula, which loses digits near independence.
_TOLERANCE = 1e-4


class Multivariate(Copula):
    """A copula with closed forms for its sub-copulas and its draws.

    A subclass that rewrites the density gets the general methods. Those refuse over two uniforms
    that are not exchangeable. The refusal stands, unless the new density equals the inherited one
    at the parameters and uniforms of that very call, so that the closed form is right for it.
    """

    __slots__ = ()

    @abstractmethod
    def _sub_logpdf(self, params: Params, uniforms: Array, present: Mask) -> Array:
        """The closed form of `sub_logpdf`."""

    @abstractmethod
    def _sample(self, params: Params, shape: tuple[int, int, int], rng: Generator) -> Array:
        """The closed form of `sample`."""

    @abstractmethod
    def _sample_given(
        self, params: Params, uniforms: Array, present: Mask, rng: Generator
    ) -> Array:
        """The closed form of `sample_given`."""

    @property
    def max_dimension(self) -> int | None:
        return None

    def logpdf(self, params: Params, uniforms: Array) -> Array:
        rewritten = type(self).sub_logpdf is not Multivariate.sub_logpdf
        density = self.sub_logpdf if rewritten else self._sub_logpdf
        return density(params, uniforms, np.ones(uniforms.shape[1:], dtype=bool))

    @self_guarding
    def sub_logpdf(self, params: Params, uniforms: Array, present: Mask) -> Array:
        if not (self.offers("sub_logpdf") or is_running(self, "comparison")):
            if self.exchangeable and (present.sum(axis=1) > 2).any():
                _refuse_density_of_pairs(self, params)
            try:
                return np.asarray(general(self, "sub_logpdf", params, uniforms, present))
            except LossweaveError as refusal:
                self._confirm(params, np.where(present, uniforms, 0.5), refusal)
        return self._sub_logpdf(params, uniforms, present)

    @self_guarding
    def sample(self, params: Params, shape: tuple[int, int, int], rng: Generator) -> Array:
        return self._draw("sample", params, shape, rng)

    @self_guarding
    def sample_given(self, params: Params, uniforms: Array, present: Mask, rng: Generator) -> Array:
        return self._draw("sample_given", params, uniforms, present, rng)

    def _draw(self, name: str, params: Params, *arguments: Any) -> Array:
        closed_form: Callable[..., Array] = getattr(self, f"_{name}")
        if self.offers(name):
            return closed_form(params, *arguments)
        try:
            return np.asarray(general(self, name, params, *arguments))
        except LossweaveError as refusal:
            drawn = closed_form(params, *arguments)
            self._confirm(params, drawn.reshape(len(drawn), -1, drawn.shape[-1]), refusal)
            return drawn

    def _confirm(self, params: Params, uniforms: Array, refusal: LossweaveError) -> None:
        """Raise the refusal, unless the closed forms are right for these arguments."""
        if not has_inherited_density(self, params, uniforms):
            raise refusal


def _refuse_density_of_pairs(copula: Multivariate, params: Params) -> None:
    """Refuse a `logpdf` that heeds its first uniform and ignores its third."""
    moves = np.array([[[0.2, 0.6, 0.3], [0.9, 0.6, 0.3], [0.3, 0.6, 0.2], [0.3, 0.6, 0.9]]])
    with running(copula, "comparison"):
        logs = copula.logpdf(take_params(params, slice(0, 1)), moves)[0]
    if abs(logs[0] - logs[1]) > _TOLERANCE and logs[2] == logs[3]:
        raise LossweaveError(
            f"{copula} rewrites `logpdf` for pairs alone, so it cannot join more uniforms. If the "
            "density is still its parent's, mark the method with `lossweave.extend.restated`."
        )


def has_inherited_density(copula: Multivariate, params: Params, uniforms: Array) -> bool:
    """Whether a rewritten `logpdf` gives the inherited values for these arguments."""
    complete = np.ones(uniforms.shape[1:], dtype=bool)
    try:
        with running(copula, "comparison"):
            inherited = Multivariate.sub_logpdf(copula, params, uniforms, complete)
            rewritten = copula.logpdf(params, uniforms)
    except (LookupError, ValueError):
        # The subclass has parameters of other names or sizes.
        return False
    # A NaN passes: an optimiser may try values at which a textbook formula overflows.
    return not (np.abs(rewritten - inherited) > _TOLERANCE * (1 + np.abs(inherited))).any()


def offered(copula: Copula, name: str) -> Callable[..., Any]:
    """Any copula's method if it follows that copula's density, and otherwise the general one."""
    own: Callable[..., Any] = getattr(copula, name)
    if copula.offers(name) or hasattr(own, "self_guarding"):
        return own
    return partial(getattr(Copula, name), copula)
