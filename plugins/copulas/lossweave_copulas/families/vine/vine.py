"""The vine copula."""

from collections.abc import Iterable, Sequence
from functools import cache, cached_property
from numbers import Real
from typing import Any, Literal, get_args

import attrs
import numpy as np
from numpy.random import Generator
from scipy import special

from lossweave import Copula, LossweaveError, Portfolio, extend
from lossweave.extend import Array, Derivatives, Mask, Pair, Parameter, Params, Plugin
from lossweave_copulas.closed_forms import closed_form
from lossweave_copulas.families.bicop.bicop import FAMILIES, Bicop, as_copulas
from lossweave_copulas.families.clayton import Clayton
from lossweave_copulas.families.frank import Frank
from lossweave_copulas.families.gaussian import Gaussian
from lossweave_copulas.families.gumbel import Gumbel
from lossweave_copulas.families.log_arithmetic import log_sum
from lossweave_copulas.families.multivariate import Multivariate
from lossweave_copulas.families.student import Student
from lossweave_copulas.families.vine.cascade import Cascade, Order, SlotValues
from lossweave_copulas.families.vine.edge import Edge, as_edges, edge_lines, pair_fit
from lossweave_copulas.families.vine.selection import (
    LEAST_CELLS,
    Criterion,
    SelectionOptions,
    Shape,
    select_edges,
)

_PROPOSALS = 256


def as_families(given: Copula | str | Iterable[Copula | str]) -> tuple[Copula, ...]:
    """Pair families from one, from several, or from "all"."""
    if isinstance(given, str) and given == "all":
        return (Gaussian(), Student(), Frank(), Clayton(), Gumbel(), *map(Bicop, FAMILIES))
    return as_copulas(given)


@attrs.frozen(kw_only=True)
class Vine(Multivariate):
    """A cascade of pair copulas, with its trees and families chosen from the data.

    Args:
        families: The pair families to choose among, each with its rotations. "all" is every
            parametric family of pyvinecopulib.
        criterion: "aic" or "bic", for that choice.
        level: A pair is independent unless Kendall's tau is significant at this level. None
            leaves that to the criterion.
        truncation: Trees after this one are independent.
        shape: "regular", "c" (each tree a star) or "d" (each tree a path).
        order: For a C-vine its roots in turn, for a D-vine its path. By default, from the data.
        edges: Edges that a regular vine must have, with or without their copulas.
        weights: What each tree is chosen by: "tau" for the greatest sum of its pairs' absolute
            Kendall's taus, or "bic" for the least sum of their BICs, which fits every pair.
        names: Set by `select`: the lines that the vine was chosen for.
        selected: Set by `select`: every edge, tree by tree.

    Examples:
        >>> import lossweave as lw
        >>> from lossweave_copulas import Edge, Pairwise, Vine
        >>> edge = Edge("commercial_auto", "personal_auto", copula="frank")
        >>> model = lw.Model("cross_classified", Pairwise(Vine(edges=[edge])))
        >>> fit = model.fit(lw.datasets.load("shi_frees_auto"), "two_stage")
        >>> list(fit.dependence.keys())
        ['theta[commercial_auto, personal_auto]']
    """

    families: tuple[Copula, ...] = attrs.field(
        default=(Gaussian(), Frank(), Clayton(), Gumbel()), converter=as_families
    )
    criterion: Criterion = "aic"
    level: float | None = 0.05
    truncation: int | None = None
    shape: Shape = "regular"
    order: tuple[str, ...] = attrs.field(default=(), converter=tuple)
    edges: tuple[Edge, ...] = attrs.field(default=(), converter=as_edges)
    weights: Literal["tau", "bic"] = "tau"
    _names: tuple[str, ...] = attrs.field(default=(), repr=False, eq=False)
    _selected: tuple[Edge, ...] = attrs.field(default=(), repr=False, eq=False)

    def __attrs_post_init__(self) -> None:
        extend.check_choice("criterion", self.criterion, get_args(Criterion))
        extend.check_choice("weights", self.weights, ("tau", "bic"))
        extend.check_choice("shape", self.shape, get_args(Shape))
        if self.truncation is not None:
            extend.check_count("truncation", self.truncation, least=0)
        if self.level is not None and not (isinstance(self.level, Real) and 0 < self.level < 1):
            raise LossweaveError(f"level must lie between 0 and 1, or be None, not {self.level!r}.")
        if self.order if self.shape == "regular" else self.edges:
            raise LossweaveError("A regular vine takes edges, and a C- or D-vine takes order.")
        if not self.families or any(isinstance(family, Vine) for family in self.families):
            raise LossweaveError("families must list at least one copula for pairs, and no vine.")

    @classmethod
    def worth_trying(cls, portfolio: Portfolio, parts: Sequence[Any]) -> Sequence[Plugin]:
        if len(portfolio.lines) < 3:
            raise LossweaveError("A vine of fewer than three lines is no more than its one pair.")
        return [cls()]

    @property
    def candidates(self) -> list[Copula]:
        """The families in each of their rotations."""
        rotated = [copula for family in self.families for copula in family.rotations()]
        return [copula for index, copula in enumerate(rotated) if copula not in rotated[:index]]

    def parameters(self, names: Sequence[str]) -> Sequence[Parameter]:
        named = {*self.order, *(line for edge in self.edges for line in edge_lines(edge))}
        if named - set(names) or (self.order and sorted(self.order) != sorted(names)):
            raise LossweaveError(
                f"The vine names {sorted(named)}, but the lines are {list(names)}."
            )
        edges = self._selected if self._names == tuple(names) else self.edges
        return [parameter for edge in edges for parameter in pair_fit(edge).parameters.values()]

    def select(self, names: Sequence[str], uniforms: Array, present: Mask) -> Copula:
        settings = SelectionOptions(*(getattr(self, name) for name in SelectionOptions._fields))
        selected = select_edges(settings, names, np.where(present, uniforms, np.nan))
        return attrs.evolve(self, names=tuple(names), selected=selected)

    def notes(self) -> Sequence[str]:
        scarce = [edge.label for edge in self._selected if pair_fit(edge).scarce]
        note = f"Under {LEAST_CELLS} common cells make these pairs independent"
        notes = [f"{note}: {'; '.join(scarce)}."] if scarce else []
        for edge in self._selected:
            notes += edge.copula.notes() if edge.copula else []
        return list(dict.fromkeys(notes))

    @closed_form
    def pairs(self, params: Params, names: Sequence[str]) -> Sequence[Pair]:
        return [
            Pair(edge.first, edge.second, edge.given, edge.copula, pair_fit(edge).params(params))
            for edge in self._selected
        ]

    @cached_property
    def _cascade(self) -> Cascade:
        if not self._selected:
            raise LossweaveError("This vine has no edges yet: fit it, or call its select method.")
        return Cascade(self._names, self._selected)

    def _walk(
        self, params: Params, order: Order, known: dict[int, Array], levels: dict[int, Array]
    ) -> tuple[SlotValues, Array | float]:
        """Draw the lines that have levels, and weigh the draws by the known lines' density."""
        slots = SlotValues(self._cascade, params, known)
        weight: Array | float = 0.0
        for line, steps in order:
            if line in levels:
                slots.draw(line, steps, levels[line])
            else:
                weight = weight + slots.logpdf(steps)
        return slots, weight

    def _sub_logpdf(self, params: Params, uniforms: Array, present: Mask) -> Array:
        """Exact where the missing lines can come last. Any others are integrated numerically."""
        logs = np.zeros((extend.batch_size(params, uniforms), len(present)))
        for groups, members in extend.patterns(present):
            order, hidden = self._cascade.needed(present[groups[0]])
            nodes, log_weights = _quadrature(len(hidden))
            for chunk in extend.chunks(len(logs), len(groups) * len(nodes)):
                shape = (chunk.stop - chunk.start, len(groups) * len(nodes))
                seen = np.repeat(extend.take_rows(uniforms, chunk)[:, groups], len(nodes), axis=1)
                known = {line: np.broadcast_to(seen[..., line], shape) for line in members.tolist()}
                levels = {line: np.resize(nodes[:, i], shape) for i, line in enumerate(hidden)}
                _, weights = self._walk(extend.take_params(params, chunk), order, known, levels)
                terms = (weights + np.zeros(shape)).reshape(shape[0], len(groups), -1)
                logs[chunk, groups] = log_sum(terms + log_weights)
        return logs

    def differentiate(self, params: Params, uniforms: Array, present: Mask) -> Derivatives | None:
        rows = extend.batch_size(params, uniforms)
        params = {
            name: np.broadcast_to(values, (rows, values.shape[1]))
            for name, values in params.items()
        }
        logs = np.zeros((rows, len(present)))
        by_uniforms = np.zeros((rows, *present.shape))
        by_params = {name: np.zeros(values.shape) for name, values in params.items()}
        for groups, members in extend.patterns(present):
            order, hidden = self._cascade.needed(present[groups[0]])
            if hidden:
                return None
            seen = np.broadcast_to(uniforms, by_uniforms.shape)[:, groups]
            known = {line: seen[..., line] for line in members.tolist()}
            slots, logs[:, groups] = self._walk(params, order, known, {})
            by_slot, by_name = slots.gradients([step for _, steps in order for step in steps])
            for line in members.tolist():
                by_uniforms[:, groups, line] = by_slot.get(line, 0.0)
            for name, slope in by_name.items():
                by_params[name] += slope
        return Derivatives(logs, by_uniforms, by_params)

    def _sample(self, params: Params, shape: tuple[int, int, int], rng: Generator) -> Array:
        drawn = np.empty(shape)
        order = self._cascade.order(np.ones(shape[2], dtype=bool))
        for chunk in extend.chunks(shape[0], shape[1], 2**13):
            levels = extend.inside(rng.random((shape[2], chunk.stop - chunk.start, shape[1])))
            slots, _ = self._walk(
                extend.take_params(params, chunk), order, {}, dict(enumerate(levels))
            )
            for line in range(shape[2]):
                drawn[chunk, :, line] = slots[line]
        return drawn

    def _sample_given(
        self, params: Params, uniforms: Array, present: Mask, rng: Generator
    ) -> Array:
        """Exact where the missing lines can come last; otherwise by importance resampling."""
        _, hidden = self._cascade.needed(present)
        count = _PROPOSALS if hidden else 1
        order = self._cascade.order(present)
        seen = np.flatnonzero(present).tolist()
        missing = np.flatnonzero(~present).tolist()
        filled = uniforms.copy()
        for chunk in extend.chunks(len(uniforms), count):
            shape = (chunk.stop - chunk.start, count)
            known = {line: np.broadcast_to(uniforms[chunk, [line]], shape) for line in seen}
            levels = {line: extend.inside(rng.random(shape)) for line in missing}
            slots, weights = self._walk(extend.take_params(params, chunk), order, known, levels)
            best = (weights + rng.gumbel(size=shape)).argmax(axis=1)
            for line in missing:
                filled[chunk, line] = slots[line][np.arange(shape[0]), best]
        return filled

    @closed_form
    def inverse_rosenblatt(
        self, params: Params, uniforms: Array, known: Mask, wanted: Mask
    ) -> Array:
        """In closed form if the known lines can come first and the wanted ones next."""
        ranks = 2 * known + wanted
        order = self._cascade.order(ranks)
        if (np.diff([ranks[line] for line, _ in order]) > 0).any():
            return Copula.inverse_rosenblatt(self, params, uniforms, known, wanted)
        seen = {line: uniforms[:, [line]] for line in np.flatnonzero(known).tolist()}
        slots = SlotValues(self._cascade, params, seen)
        filled = uniforms.copy()
        for line, steps in order:
            if wanted[line]:
                slots.draw(line, steps, uniforms[:, [line]])
                filled[:, [line]] = slots[line]
        return filled

    def to_pyvinecopulib(self, dependence: Any) -> Any:
        """The fitted vine in pyvinecopulib's terms, for its further tools.

        Args:
            dependence: The values of the vine's parameters by name, as in `fit.dependence`.

        Returns:
            A `pyvinecopulib.Vinecop` whose variables are the lines in alphabetical order.
        """
        from lossweave_copulas.families.vine.conversion import to_vinecop

        return to_vinecop(self._names, self._selected, dependence)

    @classmethod
    def from_pyvinecopulib(
        cls, vinecop: Any, names: Sequence[str]
    ) -> tuple["Vine", dict[str, float]]:
        """A vine with the trees and families of one that pyvinecopulib has fitted.

        Args:
            vinecop: A `pyvinecopulib.Vinecop` of parametric pairs and continuous variables.
            names: The line of each of its variables, in order.

        Returns:
            The vine, and the values of its parameters by name. A fit estimates them afresh,
                unless the model holds them as `fixed`, with "dependence." before each name.
        """
        from lossweave_copulas.families.vine.conversion import from_vinecop

        edges, values = from_vinecop(vinecop, names)
        # Without truncation, a fit would choose copulas for the edges that are independent.
        return cls(edges=edges, truncation=0), values


@cache
def _quadrature(dimension: int) -> tuple[Array, Array]:
    """Levels (points, dimension) and log weights for a mean over the unit cube."""
    if dimension == 0:
        return np.empty((1, 0)), np.zeros(1)
    if dimension == 1:
        scores = np.linspace(-5, 5, 41)[:, None]
    else:
        from scipy.stats import qmc

        scores = 1.3 * special.ndtri(qmc.Sobol(dimension, rng=0).random(256))
    log_weights = -(scores**2).sum(axis=1) / 2 * (1 if dimension == 1 else 1 - 1.3**-2)
    return extend.inside(special.ndtr(scores)), log_weights - log_sum(log_weights)
