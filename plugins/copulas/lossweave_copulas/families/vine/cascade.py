"""A vine's dependent edges as a graph of computations.

Slots 0 to d - 1 hold the lines' uniforms. Each dependent edge reads two slots and fills two more,
with each of its lines' uniforms given the other's. Independent edges cost nothing.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from lossweave.extend import Array, Copula, Params, inside, take_params
from lossweave_copulas.families.vine.edge import Edge

_STEP = 1e-5


class Step(NamedTuple):
    """A dependent edge, with the lines and the slots of its two sides."""

    edge: Edge
    copula: Copula
    lines: tuple[int, int]
    inputs: tuple[int, int]
    outputs: tuple[int, int]

    def logpdf(self, params: Params, first: Array, second: Array) -> Array:
        return self.copula.logpdf(params, np.stack(np.broadcast_arrays(first, second), axis=-1))

    def conditional(self, params: Params, side: int, first: Array, second: Array) -> Array:
        value, given = (second, first) if side else (first, second)
        return inside(self.copula.conditional_cdf(params, value, given, bool(side)))


class Cascade:
    """The steps of a vine, in the order of its trees."""

    def __init__(self, names: Sequence[str], edges: Sequence[Edge]) -> None:
        self.dimension = len(names)
        self.steps: list[Step] = []
        slots = {(name, frozenset[str]()): at for at, name in enumerate(names)}
        for edge in edges:
            given, free = frozenset(edge.given), len(names) + 2 * len(self.steps)
            outputs = inputs = slots[edge.first, given], slots[edge.second, given]
            if edge.copula is not None:
                lines, outputs = (
                    (names.index(edge.first), names.index(edge.second)),
                    (free, free + 1),
                )
                self.steps.append(Step(edge, edge.copula, lines, inputs, outputs))
            slots[edge.first, given | {edge.second}], slots[edge.second, given | {edge.first}] = (
                outputs
            )

    def order(self, missing: Collection[int] = ()) -> list[tuple[int, list[Step]]]:
        """The lines, each with the steps that tie it to earlier ones. Missing ones come late."""
        lines = sorted(range(self.dimension), key=lambda line: line not in missing)
        steps, peeled = self.steps, []
        while lines:
            readers = Counter(slot for step in steps for slot in step.inputs)
            # A line can come last if its steps form one chain on which nothing else rests.
            needed = {
                step.lines[side]
                for step in steps
                for side in (0, 1)
                if readers[step.inputs[side]] > 1 or readers[step.outputs[1 - side]]
            }
            line = next(each for each in lines if each not in needed)
            peeled.append((line, [step for step in steps if line in step.lines]))
            steps = [step for step in steps if line not in step.lines]
            lines.remove(line)
        return peeled[::-1]


class Flow:
    """The slots' values (batch, groups) for some parameters, each computed when first needed."""

    def __init__(self, cascade: Cascade, params: Params, known: dict[int, Array]) -> None:
        self.cascade, self.params, self.slots = cascade, params, known

    def inputs(self, step: Step) -> tuple[Array, Array]:
        """What a step reads."""
        return self[step.inputs[0]], self[step.inputs[1]]

    def __getitem__(self, slot: int) -> Array:
        if slot not in self.slots:
            at, side = divmod(slot - self.cascade.dimension, 2)
            step = self.cascade.steps[at]
            self.slots[slot] = step.conditional(
                step.edge._own(self.params), side, *self.inputs(step)
            )
        return self.slots[slot]

    def logpdf(self, steps: Sequence[Step]) -> Array | float:
        """The sum of some steps' log-densities."""
        return sum(
            (each.logpdf(each.edge._own(self.params), *self.inputs(each)) for each in steps), 0.0
        )

    def draw(self, line: int, steps: Sequence[Step], level: Array) -> None:
        """Give a line the uniforms at these levels of its distribution given the earlier lines."""
        for step in reversed(steps):
            side = step.lines.index(line)
            self.slots[step.outputs[side]], given = level, self[step.inputs[1 - side]]
            own = step.edge._own(self.params)
            level = inside(step.copula.conditional_quantile(own, level, given, bool(side)))
        self.slots[line] = level

    def gradients(self, steps: Sequence[Step]) -> tuple[dict[int, Array], dict[str, Array]]:
        """The gradient of `logpdf` by each slot and each parameter, in reverse mode."""
        by_slot: dict[int, Array] = {}
        by_name: dict[str, Array] = {}
        for step in sorted(steps, key=lambda each: -each.outputs[0]):
            slopes = self._differences(step, [by_slot.get(slot) for slot in step.outputs])
            for slot, slope in zip(step.inputs, slopes, strict=False):
                by_slot[slot] = by_slot.get(slot, 0.0) + slope
            sums = slopes[2:].sum(axis=2).T
            for each in step.edge._parameters.values():
                by_name[each.name], sums = sums[:, : each.size], sums[:, each.size :]
        return by_slot, by_name

    def _differences(self, step: Step, weights: Sequence[Array | None]) -> Array:
        """Slopes of a step's log-density and weighted outputs, by inputs and then by parameters."""
        pair, own = self.inputs(step), step.edge._own(self.params)
        (rows, groups), count = pair[0].shape, 2 + sum(each.shape[1] for each in own.values())
        signs, runs, at = np.array([1, -1])[:, None, None], np.empty((count, rows, groups)), 2
        inputs = np.tile(np.stack(pair)[:, None, None], (1, 2, count, 1, 1))
        for side, u in enumerate(pair):
            inputs[side, :, side] = inside(u + signs * _STEP * u * (1 - u))
            runs[side] = inputs[side, 0, side] - inputs[side, 1, side]
        moved = take_params(own, np.tile(np.arange(rows), 2 * count))
        for name, parameter in step.edge._parameters.items():
            (lower, upper), values = (
                parameter.constraint.support,
                np.tile(own[name], (2, count, 1, 1)),
            )
            for element in range(parameter.size):
                shifted = values[:, at, :, element] + signs[:, 0] * _STEP
                values[:, at, :, element] = np.clip(shifted, lower + 1e-11, upper - 1e-11)
                runs[at], at = np.subtract(*values[:, at, :, element])[:, None], at + 1
            moved[name] = values.reshape(-1, parameter.size)
        first, second = inputs.reshape(2, -1, groups)
        total = step.logpdf(moved, first, second).reshape(2, count, rows, groups)
        for side, weight in enumerate(weights):
            if weight is not None:
                total = total + weight * step.conditional(moved, side, first, second).reshape(
                    total.shape
                )
        return np.asarray((total[0] - total[1]) / np.where(runs == 0, np.inf, runs))
