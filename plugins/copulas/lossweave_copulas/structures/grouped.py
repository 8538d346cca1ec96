"""Structures in which each group of cells is one observation of a copula."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import combinations
from weakref import WeakKeyDictionary

import attrs
import numpy as np
import pandas as pd
from numpy.random import Generator

from lossweave import Copula, LossweaveError, Structure, extend
from lossweave.extend import Array, Derivatives, Index, Layout, Mask, Parameter, Params
from lossweave_copulas.closed_forms import closed_form
from lossweave_copulas.families.multivariate import offered


@attrs.frozen(eq=False)
class Part:
    """Groups that share a copula and its parameters.

    Args:
        copula: What joins each group.
        members: The names of the copula's uniforms.
        positions: Each group's cells as positions in the layout, (groups, members), with -1 where
            a group lacks a member. `arrange_cells` makes them.
        groups: The groups' numbers, as the structure's `groups` gives them, (groups,).
        label: Tells its parameters from other parts', as in `theta[label]`.
    """

    copula: Copula
    members: Sequence[str]
    positions: Index
    groups: Index
    label: str = ""

    @cached_property
    def present(self) -> Mask:
        """Which members each group has, (groups, members)."""
        return self.positions >= 0

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """The copula's parameters under the structure's names, keyed by the copula's own."""
        declared = {parameter.name: parameter for parameter in self.copula.parameters(self.members)}
        if not self.label:
            return declared
        return {key: attrs.evolve(declared[key], name=f"{key}[{self.label}]") for key in declared}

    def copula_params(self, params: Params) -> Params:
        """The copula's share of the structure's parameters.

        Args:
            params: The structure's parameters, each (batch, size).

        Returns:
            Those of this part, under the copula's names for them.
        """
        return {name: params[parameter.name] for name, parameter in self.parameters.items()}


def arrange_cells(cells: Index, group: Index, member: Index, width: int) -> tuple[Index, Index]:
    """Lay cells out in a table with a row for each group and a column for each member.

    Args:
        cells: The cells' positions in the layout, (cells,).
        group: Each cell's group number, (cells,).
        member: Which of the copula's uniforms each cell is, from 0, (cells,).
        width: How many uniforms the copula joins.

    Returns:
        A `Part`'s `positions`, (groups, width), with -1 where no cell falls, and its `groups`,
        (groups,), in increasing order.
    """
    groups, rows = np.unique(group, return_inverse=True)
    positions = np.full((len(groups), width), -1)
    if ((member < 0) | (member >= width)).any():
        raise LossweaveError(f"Each cell's member must be from 0 to {width - 1}, one below width.")
    positions[rows, member] = cells
    if (positions >= 0).sum() < len(cells):
        raise LossweaveError("Two cells of one group are the same member of its copula.")
    return positions, groups


def pair_table(
    copula: Copula, params: Params, dimension: int, labels: Sequence[str]
) -> pd.DataFrame:
    """Each pair's rank correlations and tail dependence."""
    lower, upper = offered(copula, "tail_dependence")(params, dimension)
    columns = {
        "kendall_tau": offered(copula, "kendall_tau")(params, dimension)[0],
        "spearman_rho": offered(copula, "spearman_rho")(params, dimension)[0],
        "lower_tail": lower[0],
        "upper_tail": upper[0],
    }
    return pd.DataFrame(columns, index=list(labels)).round(8) + 0.0


@attrs.frozen
class Grouped(Structure):
    """A structure whose author writes only `groups` and `parts`.

    `groups` numbers the independent groups of cells, and `parts` gives each group its copula.
    The parameters, density, gradients, draws and table of association follow from those.

    Examples:
        One Clayton copula joins the first two lags of every origin:

        >>> import attrs
        >>> import lossweave as lw
        >>> import numpy as np
        >>> from lossweave_copulas import Clayton, Grouped, Part, arrange_cells
        >>> class EarlyLags(Grouped):
        ...     def groups(self, layout):
        ...         merged = attrs.evolve(layout, lag=np.maximum(layout.lag, 2))
        ...         return merged.label("line", "origin", "lag")
        ...
        ...     def parts(self, layout):
        ...         cells = np.arange(len(layout))
        ...         member = np.where(layout.lag == 1, 0, 1)
        ...         table = arrange_cells(cells, self.groups(layout), member, width=2)
        ...         return [Part(Clayton(), ["first", "second"], *table)]
        >>> model = lw.Model("cross_classified", EarlyLags())
        >>> fit = model.fit(lw.datasets.load("shi_frees_auto"), "two_stage")
        >>> list(fit.dependence.keys())
        ['theta']
        >>> fit.simulate(64, simulator="sobol(monte_carlo)").total.shape
        (64,)
    """

    @abstractmethod
    def parts(self, layout: Layout) -> Sequence[Part]:
        """Assign the layout's groups to their copulas.

        Args:
            layout: The cells, which may be observed ones, some of them, or observed and future
                ones. The parts' parameters must be the same for all of these.

        Returns:
            A `Part` for each set of parameters. Every cell is in exactly one part.
        """

    @cached_property
    def _parts_by_layout(self) -> WeakKeyDictionary[Layout, Sequence[Part]]:
        return WeakKeyDictionary()

    def _parts(self, layout: Layout) -> Sequence[Part]:
        if layout not in self._parts_by_layout:
            parts = self.parts(layout)
            placed = [part.positions[part.present] for part in parts]
            if not np.array_equal(np.sort(np.concatenate([[], *placed])), np.arange(len(layout))):
                raise LossweaveError(
                    f"The parts of {self} must hold every cell exactly once. A cell that depends "
                    "on no other is a group with one member."
                )
            self._parts_by_layout[layout] = parts
        return self._parts_by_layout[layout]

    def _occupied(self, layout: Layout) -> list[Part]:
        return [part for part in self._parts(layout) if len(part.groups)]

    def parameters(self, layout: Layout) -> Sequence[Parameter]:
        parts = self._parts(layout)
        return [parameter for part in parts for parameter in part.parameters.values()]

    def _zeros_by_group(self, params: Params, layout: Layout, uniforms: Array) -> Array:
        count = sum(len(part.groups) for part in self._parts(layout))
        return np.zeros((extend.batch_size(params, uniforms), count))

    def logpdf(self, params: Params, layout: Layout, uniforms: Array) -> Array:
        logs = self._zeros_by_group(params, layout, uniforms)
        for part in self._occupied(layout):
            logs[:, part.groups] = offered(part.copula, "sub_logpdf")(
                part.copula_params(params), uniforms[:, part.positions], part.present
            )
        return logs

    def differentiate(self, params: Params, layout: Layout, uniforms: Array) -> Derivatives | None:
        logs = self._zeros_by_group(params, layout, uniforms)
        by_params: dict[str, Array] = {
            parameter.name: np.zeros((len(logs), parameter.size))
            for part in self._parts(layout)
            if not len(part.groups)
            for parameter in part.parameters.values()
        }
        # Absent members point at the spare last column.
        by_uniforms = np.empty((len(logs), len(layout) + 1))
        for part in self._occupied(layout):
            if not part.copula.offers("differentiate"):
                return None
            table = uniforms[:, part.positions]
            derivatives = part.copula.differentiate(part.copula_params(params), table, part.present)
            if derivatives is None:
                return None
            logs[:, part.groups] = derivatives.logpdf
            by_uniforms[:, part.positions] = derivatives.by_uniforms
            for name, slope in derivatives.by_params.items():
                by_params[part.parameters[name].name] = slope
        return Derivatives(logs, by_uniforms[:, :-1], by_params)

    def guess(self, layout: Layout, uniforms: Array) -> Params:
        return {
            part.parameters[name].name: value
            for part in self._occupied(layout)
            if part.present.all() and part.copula.offers("guess")
            for name, value in part.copula.guess(uniforms[:, part.positions]).items()
        }

    @closed_form
    def sample(self, params: Params, layout: Layout, known: Array, rng: Generator) -> Array:
        draws, count = known.shape
        uniforms = np.full((draws, len(layout) + 1), 0.5)
        uniforms[:, :count] = known
        for part in self._occupied(layout):
            given = part.present & (part.positions < count)
            copula_params = part.copula_params(params)
            for groups, members in extend.patterns(given):
                cells = part.positions[groups]
                if not len(members):
                    shape = (draws, *cells.shape)
                    uniforms[:, cells] = offered(part.copula, "sample")(copula_params, shape, rng)
                    continue
                fill = offered(part.copula, "sample_given")
                uniforms[:, cells] = _by_row(
                    fill, copula_params, uniforms[:, cells], given[groups[0]], rng
                )
        return uniforms[:, count:-1]

    @closed_form
    def inverse_rosenblatt(
        self, params: Params, layout: Layout, known: Array, levels: Array
    ) -> Array:
        draws, count = known.shape
        uniforms = np.hstack([known, levels, np.full((draws, 1), 0.5)])
        for part in self._occupied(layout):
            wanted = part.positions >= count
            given = part.present & ~wanted
            transform = offered(part.copula, "inverse_rosenblatt")
            for groups, _ in extend.patterns(np.hstack([given, wanted])):
                first = groups[0]
                if not wanted[first].any():
                    continue
                cells = part.positions[groups]
                masks = given[first], wanted[first]
                filled = _by_row(transform, part.copula_params(params), uniforms[:, cells], *masks)
                uniforms[:, cells[:, wanted[first]]] = filled[..., wanted[first]]
        return uniforms[:, count:-1]

    def sample_scores(
        self, params: Params, layout: Layout, draws: int, rng: Generator
    ) -> Array | None:
        drawn = []
        positions = []
        for part in self._occupied(layout):
            if not part.copula.offers("sample_scores"):
                return None
            shape = draws, len(part.groups), len(part.members)
            scores = part.copula.sample_scores(part.copula_params(params), shape, rng)
            if scores is None:
                return None
            drawn.append(scores.mT.reshape(draws, -1))
            positions.append(part.positions.T.ravel())
        # Absent members sort first.
        order = np.argsort(np.concatenate(positions))[-len(layout) :]
        return np.take(drawn[0] if len(drawn) == 1 else np.hstack(drawn), order, axis=1)

    @closed_form
    def association(self, params: Params, layout: Layout) -> pd.DataFrame:
        tables = []
        for part in self._parts(layout):
            prefix = f"{part.label}: " if part.label else ""
            copula_params = part.copula_params(params)
            pairs = offered(part.copula, "pairs")(copula_params, part.members)
            for pair in pairs:
                if pair.copula:
                    tables.append(pair_table(pair.copula, pair.params, 2, [prefix + pair.label]))
            if not pairs:
                labels = [prefix + ", ".join(names) for names in combinations(part.members, 2)]
                tables.append(pair_table(part.copula, copula_params, len(part.members), labels))
        return pd.concat(tables) if tables else pd.DataFrame()


def _by_row(method: Callable[..., Array], params: Params, uniforms: Array, *rest: object) -> Array:
    """Apply a method that takes one group in each row to uniforms (draws, groups, members)."""
    draws, groups, members = uniforms.shape
    repeated = extend.take_params(params, np.repeat(np.arange(draws), groups))
    return method(repeated, uniforms.reshape(-1, members), *rest).reshape(uniforms.shape)
