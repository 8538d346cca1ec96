"""A vine's dependent edges as a graph of computations.

Slots 0 to d - 1 hold the lines' uniforms. Each dependent edge reads two slots and fills two more,
with each of its lines' uniforms given the other's. Independent edges cost nothing.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lossweave.extend import Array, Copula, Index, Mask, Params, inside
from lossweave_copulas.families.multivariate import offered
from lossweave_copulas.families.vine.edge import Edge, PairFit, pair_fit

_STEP = 1e-5


class Step(NamedTuple):
    """A dependent edge, with the lines and the slots of its two sides."""

    copula: Copula
    fit: PairFit
    lines: tuple[int, int]
    inputs: tuple[int, int]
    outputs: tuple[int, int]

    def logpdf(self, params: Params, first: Array, second: Array) -> Array:
        return self.copula.logpdf(params, np.stack(np.broadcast_arrays(first, second), axis=-1))

    def conditional(self, params: Params, side: int, first: Array, second: Array) -> Array:
        value, given = (second, first) if side else (first, second)
        return inside(offered(self.copula, "conditional_cdf")(params, value, given, bool(side)))


Order = list[tuple[int, list[Step]]]


class Cascade:
    """The steps of a vine, in the order of its trees."""

    def __init__(self, names: Sequence[str], edges: Sequence[Edge]) -> None:
        self.dimension = len(names)
        self.steps: list[Step] = []
        self._orders: dict[bytes, Order] = {}
        slots = {(name, frozenset[str]()): line for line, name in enumerate(names)}
        for edge in edges:
            given = frozenset(edge.given)
            outputs = inputs = slots[edge.first, given], slots[edge.second, given]
            if edge.copula is not None:
                lines = names.index(edge.first), names.index(edge.second)
                free = len(names) + 2 * len(self.steps)
                outputs = free, free + 1
                self.steps.append(Step(edge.copula, pair_fit(edge), lines, inputs, outputs))
            slots[edge.first, given | {edge.second}] = outputs[0]
            slots[edge.second, given | {edge.first}] = outputs[1]

    def order(self, present: Mask | Index) -> Order:
        """The lines, each with the steps that tie it to earlier ones.

        Missing ones come late. In place of a mask, whole numbers rank the lines, the highest first.
        """
        if present.tobytes() not in self._orders:
            self._orders[present.tobytes()] = self._peel(present)
        return self._orders[present.tobytes()]

    def needed(self, present: Mask) -> tuple[Order, list[int]]:
        """The order up to the last line present, and the missing lines that are in its way."""
        order = self.order(present)
        while order and not present[order[-1][0]]:
            order = order[:-1]
        return order, [line for line, _ in order if not present[line]]

    def _peel(self, present: Mask | Index) -> Order:
        lines = sorted(range(self.dimension), key=lambda line: int(present[line]))
        steps = self.steps
        peeled = []
        while lines:
            readers = Counter(slot for step in steps for slot in step.inputs)
            # A line can come last if its steps form one chain on which nothing else rests.
            needed = {
                step.lines[side]
                for step in steps
                for side in (0, 1)
                if readers[step.inputs[side]] > 1 or readers[step.outputs[1 - side]]
            }
            line = next(line for line in lines if line not in needed)
            peeled.append((line, [step for step in steps if line in step.lines]))
            steps = [step for step in steps if line not in step.lines]
            lines.remove(line)
        return peeled[::-1]


class SlotValues:
    """The slots' values (batch, groups) for some parameters, each computed when first needed."""

    def __init__(self, cascade: Cascade, params: Params, known: dict[int, Array]) -> None:
        self.cascade = cascade
        self.params = params
        self.slots = known

    def inputs(self, step: Step) -> tuple[Array, Array]:
        """What a step reads."""
        return self[step.inputs[0]], self[step.inputs[1]]

    def __getitem__(self, slot: int) -> Array:
        if slot not in self.slots:
            position, side = divmod(slot - self.cascade.dimension, 2)
            step = self.cascade.steps[position]
            params = step.fit.params(self.params)
            self.slots[slot] = step.conditional(params, side, *self.inputs(step))
        return self.slots[slot]

    def logpdf(self, steps: Sequence[Step]) -> Array | float:
        """The sum of some steps' log-densities."""
        terms = (step.logpdf(step.fit.params(self.params), *self.inputs(step)) for step in steps)
        return sum(terms, 0.0)

    def draw(self, line: int, steps: Sequence[Step], level: Array) -> None:
        """Give a line the uniforms at these levels of its distribution given the earlier lines."""
        for step in reversed(steps):
            side = step.lines.index(line)
            self.slots[step.outputs[side]] = level
            given = self[step.inputs[1 - side]]
            params = step.fit.params(self.params)
            quantile = offered(step.copula, "conditional_quantile")
            level = inside(quantile(params, level, given, bool(side)))
        self.slots[line] = level

    def gradients(self, steps: Sequence[Step]) -> tuple[dict[int, Array], dict[str, Array]]:
        """The gradient of `logpdf` by each slot and each parameter, in reverse mode."""
        by_slot: dict[int, Array] = {}
        by_name: dict[str, Array] = {}
        for step in sorted(steps, key=lambda step: -step.outputs[0]):
            slopes = self._differences(step, [by_slot.get(slot) for slot in step.outputs])
            for slot, slope in zip(step.inputs, slopes, strict=False):
                by_slot[slot] = by_slot.get(slot, 0.0) + slope
            sums = slopes[2:].sum(axis=2).T
            for parameter in step.fit.parameters.values():
                by_name[parameter.name] = sums[:, : parameter.size]
                sums = sums[:, parameter.size :]
        return by_slot, by_name

    def _differences(self, step: Step, weights: Sequence[Array | None]) -> Array:
        """Slopes of a step's log-density and weighted outputs, by inputs and then by parameters."""
        pair = self.inputs(step)
        params = step.fit.params(self.params)
        rows, groups = pair[0].shape
        count = 2 + sum(values.shape[1] for values in params.values())
        signs = np.array([1, -1])[:, None, None]
        runs = np.empty((count, rows, groups))
        inputs = np.tile(np.stack(pair)[:, None, None], (1, 2, count, 1, 1))
        for side, u in enumerate(pair):
            inputs[side, :, side] = inside(u + signs * _STEP * u * (1 - u))
            runs[side] = inputs[side, 0, side] - inputs[side, 1, side]
        moved = {}
        direction = 2
        for name, parameter in step.fit.parameters.items():
            lower, upper = parameter.constraint.support
            values = np.tile(params[name], (2, count, 1, 1))
            for element in range(parameter.size):
                ends = values[:, direction, :, element]
                ends[:] = np.clip(ends + signs[:, 0] * _STEP, lower + 1e-11, upper - 1e-11)
                runs[direction] = (ends[0] - ends[1])[:, None]
                direction += 1
            moved[name] = values.reshape(-1, parameter.size)
        first, second = inputs.reshape(2, -1, groups)
        total = step.logpdf(moved, first, second).reshape(2, count, rows, groups)
        for side, weight in enumerate(weights):
            if weight is not None:
                output = step.conditional(moved, side, first, second)
                total = total + weight * output.reshape(total.shape)
        return np.asarray((total[0] - total[1]) / np.where(runs == 0, np.inf, runs))
