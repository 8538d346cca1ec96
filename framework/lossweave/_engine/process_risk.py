"""What must be drawn before the future's payments, since no observation tells of it.

That is any random effect that no observed cell depends on, such as a future calendar period's, and
any companion series that the payments are modelled from, such as the claims still to be closed.
"""

import attrs
import numpy as np
from numpy.random import Generator
from scipy import special

from lossweave._base.arrays import Array, Index, Params, chunks, generator, inside
from lossweave._data.triangle import Cells
from lossweave._engine.drawing import Drawer
from lossweave._engine.likelihood.likelihood import Likelihood
from lossweave._engine.likelihood.line import Line

# Means are averages over this many draws, which a batch shares out, but no fewer for each row.
_DRAWS = 4096
_LEAST_DRAWS = 64


@np.errstate(all="ignore")
def _uninformed_effects(likelihood: Likelihood) -> tuple[Index, Index]:
    """The columns of the effects that leave every observed density as it is, and of their SDs."""
    parameters = likelihood.parameters
    pairs = [(column, sd) for sd, columns in parameters.effects.items() for column in columns]
    columns, spreads = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
    if not pairs:
        return columns, spreads
    # At the starting values themselves, a coefficient of zero could hide an effect that matters.
    free = parameters.space.unconstrain(parameters.start({})[0][None])
    centre = parameters.space.constrain(free + generator(0).uniform(0.005, 0.01, free.shape))
    independent = likelihood.under(None)
    rows = np.tile(centre[:, : len(independent.parameters.names)], (len(columns) + 1, 1))
    rows[np.arange(len(columns)), columns] += centre[0, spreads]
    parts = chunks(len(rows), len(likelihood.layout))
    logs = np.concatenate([independent.loglik(rows[part], likelihood.observed) for part in parts])
    uninformed = np.abs(logs[:-1] - logs[-1]) <= 1e-12 * np.abs(logs[-1])
    return columns[uninformed], spreads[uninformed]


def with_companions(line: Line, params: Params, cells: Cells, n: int, rng: Generator) -> Cells:
    """The cells with `n` draws of the line's companion series, continuing the known figures."""
    grids = {}
    for name, drawn in line.sample_companions(params, cells, None, n, rng).items():
        known = cells.companion(name)
        later = (0, 0), (0, 0), (0, drawn.shape[2] - known.shape[2])
        grids[name] = np.where(np.isnan(drawn), np.pad(known, later, constant_values=np.nan), drawn)
    return attrs.evolve(cells, drawn=grids)


class ProcessRisk:
    """The effects and series that are drawn ahead of one drawer's payments.

    Attributes:
        effects: The columns of those effects.
    """

    def __init__(self, likelihood: Likelihood, drawer: Drawer) -> None:
        self._drawer = drawer
        self.effects, self._spreads = _uninformed_effects(likelihood)
        self._lines = [
            (line, block)
            for line, block, _ in sorted(likelihood.each_line(), key=lambda each: each[0].name)
            if line.marginal.capabilities.companions_first and len(drawer.cells[line.name])
        ]
        # In order of name, so that the order of a file does not change a draw.
        order = np.argsort(np.array(likelihood.parameters.names, dtype=str)[self.effects])
        self.effects, self._spreads = self.effects[order], self._spreads[order]

    def draw(
        self, values: Array, n: int, rng: Generator, levels: Array | None = None
    ) -> tuple[Drawer, Array]:
        """A drawer that is given `n` draws of the series, and values with `n` of the effects.

        `levels` are uniforms behind the effects, (n, effects), in place of `rng`.
        """
        if len(self.effects):
            shape = n, len(self.effects)
            scores = rng.standard_normal(shape) if levels is None else special.ndtri(levels)
            values = np.broadcast_to(values, (n, values.shape[1])).copy()
            values[:, self.effects] = values[:, self._spreads] * scores
        cells = {
            line.name: with_companions(
                line, block.split(values), self._drawer.cells[line.name], n, rng
            )
            for line, block in self._lines
        }
        return self._drawer.given(cells), values

    def expected(self, values: Array) -> Array:
        """Each cell's mean over all that `draw` draws, (batch, cells)."""
        if not (len(self.effects) or self._lines):
            return self._drawer.expected(values)
        from scipy.stats import qmc

        each = max(_DRAWS >> (len(values) - 1).bit_length(), _LEAST_DRAWS)
        rng = generator(0)
        points = qmc.Sobol(max(len(self.effects), 1), rng=rng).random(_DRAWS)
        levels = inside(points[:, : len(self.effects)])
        sums = np.zeros((len(values), len(self._drawer.layout)))
        for part in chunks(len(values) * each, sums.shape[1]):
            draws = np.arange(part.start, part.stop)
            rows = draws // each
            drawer, drawn = self.draw(values[rows], len(rows), rng, levels[draws % _DRAWS])
            firsts = np.unique(rows, return_index=True)[1]
            sums[rows[firsts]] += np.add.reduceat(drawer.expected(drawn), firsts)
        return sums / each
