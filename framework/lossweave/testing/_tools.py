"""What the checks of every kind of plugin share."""

import pickle
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import special

from lossweave._base.arrays import Array, Mask, Params, read_only, take_params
from lossweave._base.errors import LossweaveError
from lossweave._base.numerics.differences import jacobian
from lossweave._engine.likelihood.parameters import ParameterTable
from lossweave._interfaces.parameter import Parameter
from lossweave._interfaces.plugin import Plugin, same_options

ROWS = 3
OPTIONAL = "Mend it, or leave it out."


class ConformanceError(LossweaveError, AssertionError):
    """A plugin failed a check. The message says what is wrong and how to mend it."""


def require(holds: object, wrong: str, mend: str) -> None:
    """Fail unless something holds."""
    if not holds:
        raise ConformanceError(f"{wrong} {mend}")


def require_close(actual: Any, expected: Any, tolerance: float, wrong: str, mend: str) -> None:
    """Fail unless two arrays agree, absolutely for small values and relatively for large."""
    gap = float(np.max(np.abs(actual - expected) / (1 + np.abs(expected)), initial=0))
    require(gap <= tolerance, f"{wrong} (off by {gap:.2g}).", mend)


class Values:
    """A few rows of admissible parameter values, near the starting ones or others."""

    def __init__(
        self, parameters: Sequence[Parameter], step: float, centre: Array | None = None
    ) -> None:
        names = [parameter.name for parameter in parameters]
        wrong = f"Its parameters repeat a name: {names}."
        require(len(set(names)) == len(names), wrong, "Rename one.")
        table = ParameterTable({}, parameters)
        self.block = table.dependence
        self.space = table.space
        start = table.start({})[0] if centre is None else centre
        free = self.space.unconstrain(start[None])
        self.free = free + step * np.random.default_rng(0).uniform(0.5, 1, (ROWS, len(start)))
        self.rows = read_only(self.space.constrain(self.free))
        self.params = self.block.split(self.rows)
        self.first = take_params(self.params, slice(0, 1))

    def require_gradient(self, claimed: Params, total: Callable[[Params], Array]) -> None:
        """Fail unless a gradient at the first row is that of `total`."""
        start = self.free[:1]
        slopes = jacobian(
            lambda x: total(self.block.split(self.space.constrain(x))), start, step=1e-6
        )
        natural = np.zeros(self.free[:1].shape)
        for name, slope in claimed.items():
            natural[:, self.block.slices[name]] = slope
        pulled = self.space.pullback(self.free[:1], natural)[0]
        for name in (name for name in claimed if not self.block.parameters[name].held):
            columns = self.block.slices[name]
            mend = "Mend the derivative, or leave it out."
            wrong = f"Its gradient by {name!r} disagrees with finite differences"
            require_close(pulled[columns], slopes[columns, 0], 1e-3, wrong, mend)


def require_batches(
    name: str, method: Callable[..., Array], params: Params, *data: Array, width: int
) -> None:
    """Fail unless a method treats each row of a batch as it would alone."""
    mend = "Every parameter is (batch, size): keep that axis, as in params[name][:, index]."
    if not params and not data:
        return

    def call(rows: slice, data_rows: slice) -> Array:
        arrays = (read_only(array[data_rows]) for array in data)
        return np.asarray(method(take_params(params, rows), *arrays))

    every = np.s_[:]
    one = np.s_[:1]
    whole = call(every, every)
    wrong = f"{name} gave shape {whole.shape}, not {(ROWS, width)}."
    require(whole.shape == (ROWS, width), wrong, mend)
    wrong = f"{name} is not finite near the start."
    require(np.isfinite(whole).all(), wrong, "Check the starting values and constraints.")
    wrong = f"{name} gave two answers to one question."
    repeats = np.array_equal(whole, call(every, every))
    require(repeats, wrong, "It must draw no random numbers and keep no state.")
    for row in range(ROWS):
        single = np.s_[row : row + 1]
        wrong = f"{name} of a batch is not that of its rows"
        require_close(whole[single], call(single, single), 1e-7, wrong, mend)
        if data:
            wrong = f"{name} does not broadcast a batch of 1"
            require_close(call(one, every)[single], call(one, single), 1e-7, wrong, mend)
            if params:
                require_close(call(every, one)[single], call(single, one), 1e-7, wrong, mend)


def spread_levels() -> Array:
    """The uniforms at which `require_density` wants its draws."""
    return special.ndtr(np.linspace(-4.5, 4.5, 1001))


def require_density(subject: str, draws: Array, heights: Array, is_atom: Mask) -> None:
    """Fail unless the densities at draws from `spread_levels` add up to those levels."""
    levels = spread_levels()[~is_atom]
    mend = "logpdf is the density of what it is given: add every Jacobian and constant."
    distinct = np.unique(draws[is_atom], return_index=True)[1]
    smooth = heights[~is_atom]
    masses = np.cumsum(np.diff(draws[~is_atom]) * np.sqrt(smooth[1:] * smooth[:-1]))
    total = masses[-1] + heights[is_atom][distinct].sum()
    require(abs(total - 1) < 0.01, f"{subject}: the density integrates to {total:.4g}.", mend)
    wrong = "The density is not the slope of the distribution function"
    require_close(masses, levels[1:] - levels[0], 0.005, wrong, mend)


def require_seeded(draw: Callable[[int], Array]) -> None:
    """Fail unless the seed, and nothing else, decides the draws."""
    mend = "Draw only from the `rng` argument, never from np.random or a generator of its own."
    first = draw(1)
    require(np.array_equal(first, draw(1)), "One seed gave two different samples.", mend)
    require(not np.array_equal(first, draw(2)), "Two seeds gave the same sample.", mend)


def require_same_draws(
    scores: Callable[[np.random.Generator], Array | None],
    uniforms: Callable[[np.random.Generator], Array],
) -> None:
    """Fail unless any scores are those of the uniforms that the same seed gives."""
    if (drawn := scores(np.random.default_rng(0))) is not None:
        wrong = "`sample_scores` is not `sample`"
        expected = uniforms(np.random.default_rng(0))
        require_close(special.ndtr(drawn), expected, 1e-9, wrong, "Use `rng` alike in both.")


def require_recovered(estimates: Array, truth: Array, names: Sequence[str]) -> None:
    """Fail unless estimates (samples, parameters) scatter around the truth."""
    mend = "Look for parameters that duplicate each other, and for draws that ignore a parameter."
    require(len(estimates) >= 5, "Most fits to its own simulated data did not converge.", mend)
    gaps = np.abs(np.median(estimates, axis=0) - truth) / (estimates.std(axis=0) + 1e-12)
    for name, gap, true, median in zip(
        names, gaps, truth, np.median(estimates, axis=0), strict=True
    ):
        require(gap < 2.5, f"{name} is {true:.4g} but is estimated at {median:.4g}.", mend)


def pickles(plugin: Plugin) -> None:
    """It survives the trip to a worker process, and equals its copy."""
    mend = "Make it an @attrs.frozen class at the top of a module, with plain values as options."
    try:
        copy = pickle.loads(pickle.dumps(plugin))
    except Exception as error:
        raise ConformanceError(f"It cannot be pickled: {error}. {mend}") from error
    require(same_options(copy, plugin), "It does not equal its own copy.", mend)
