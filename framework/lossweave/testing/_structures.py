"""Checks of a structure."""

from collections.abc import Callable

import numpy as np

from lossweave._base.arrays import Array, Params
from lossweave._base.numerics.optimiser import maximise
from lossweave._data.layout import lay_out
from lossweave._data.portfolio import Portfolio
from lossweave._engine.likelihood.dependence import Dependence
from lossweave._engine.likelihood.likelihood import StructureLikelihood
from lossweave._engine.likelihood.surface import Surface
from lossweave._interfaces.structure import Structure, dependent_uniforms
from lossweave.testing import _tools as tools
from lossweave.testing._pairs import DRAWS, WHOLE_DRAWS, PairChecks, related
from lossweave.testing._tools import ROWS, Values, require, require_batches, require_close


class StructureChecks(PairChecks):
    """A structure on the cells of a portfolio's first two lines."""

    def __init__(self, structure: Structure, portfolio: Portfolio) -> None:
        self.layout = lay_out({line.name: line.cells() for line in portfolio.triangles[:2]})[0]
        table = related(len(self.layout), 2)[self.layout.label("origin", "lag"), self.layout.line]
        self.uniforms = table[None]
        self.structure = structure.select(self.layout, table)
        self.values = Values(self.structure.parameters(self.layout), 0.5)
        self.groups = self.structure.groups(self.layout)
        # The ends of the largest group are the likeliest to lie in different lines.
        members = np.flatnonzero(self.groups == np.bincount(self.groups).argmax())
        ends = members[[0, -1]] if len(set(self.layout.line[members])) > 1 else members[:2]
        self.pair = self.layout.take(ends if len(members) > 1 else np.arange(2))

    def applicable(self) -> list[Callable[[], None]]:
        """The checks that its capabilities call for."""
        chosen = [
            self.batches_agree_with_loops,
            self.groups_are_independent,
            self.time_is_measured_from_the_fit,
            self.scores_agree_with_samples,
            self.density_integrates_to_one,
            self.samples_agree_with_the_density,
            self.supplied_uniforms_agree_with_the_density,
            self.supplied_uniforms_decide_the_draws,
            self.supplied_uniforms_agree_with_samples,
            self.seeds_repeat,
            self.derivatives_agree_with_differences,
            self.independence_is_where_declared,
        ]
        return [*chosen, self.known_parameters_are_recovered] if self.values.params else chosen

    def pair_logpdf(self, pairs: Array, params: Params | None = None) -> Array:
        logs = self.structure.logpdf(params or self.values.first, self.pair, pairs)
        return np.asarray(logs.sum(axis=1))

    def pair_sample(self, rng: np.random.Generator, first: Array | None = None) -> Array:
        known = np.empty((DRAWS, 0)) if first is None else first[:, None]
        return np.hstack([known, self.structure.sample(self.values.first, self.pair, known, rng)])

    def pair_transform(self, pairs: Array, known: int) -> Array:
        given, levels = np.hsplit(pairs, [known])
        drawn = dependent_uniforms(self.structure, self.values.first, self.pair, given, levels)
        return np.hstack([given, drawn])

    def _transform(self, params: Params, levels: Array) -> Array:
        return dependent_uniforms(self.structure, params, self.layout, levels[:, :0], levels)

    def supplied_uniforms_decide_the_draws(self) -> None:
        self._require_transform(self._transform, related(ROWS, len(self.layout)))

    def supplied_uniforms_agree_with_samples(self) -> None:
        """Whole groups drawn in either way must be as likely as one another."""
        rng = np.random.default_rng(0)
        params = self.values.first
        levels = rng.random((WHOLE_DRAWS, len(self.layout)))
        sampled = self.structure.sample(params, self.layout, levels[:, :0], rng)
        plain = self._logpdf(params, sampled).sum(axis=1)
        supplied = self._logpdf(params, self._transform(params, levels)).sum(axis=1)
        error = np.sqrt((plain.var() + supplied.var()) / WHOLE_DRAWS)
        wrong = (
            f"Draws by `sample` have a mean log-density of {plain.mean():.3g}, and those by "
            f"`inverse_rosenblatt` {supplied.mean():.3g}."
        )
        mend = "Both must follow `logpdf`, which on some cells must be their marginal density."
        require(abs(plain.mean() - supplied.mean()) <= 5 * error + 1e-9, wrong, mend)

    def _logpdf(self, params: Params, uniforms: Array) -> Array:
        return self.structure.logpdf(params, self.layout, uniforms)

    def batches_agree_with_loops(self) -> None:
        u = related(ROWS, len(self.layout))
        width = int(self.groups.max()) + 1
        require_batches("logpdf", self._logpdf, self.values.params, u, width=width)

    def scores_agree_with_samples(self) -> None:
        if not self.structure.offers("sample_scores"):
            return
        arguments = self.values.params, self.layout
        tools.require_same_draws(
            lambda rng: self.structure.sample_scores(*arguments, ROWS, rng),
            lambda rng: self.structure.sample(*arguments, np.empty((ROWS, 0)), rng),
        )

    def groups_are_independent(self) -> None:
        moved = np.where(np.eye(len(self.layout), dtype=bool), self.uniforms / 2, self.uniforms)
        changes = self._logpdf(self.values.first, moved) - self._logpdf(
            self.values.first, self.uniforms
        )
        changes[np.arange(len(moved)), self.groups] = 0
        mend = "Cells that depend on each other must share a number in `groups`."
        require_close(changes, 0, 1e-9, "A cell changes the density of another group", mend)

    def time_is_measured_from_the_fit(self) -> None:
        """A group has one density whichever other groups the layout holds."""
        periods = self.layout.calendar
        whole = self._logpdf(self.values.first, self.uniforms)[0]
        for part in (periods > np.median(periods), periods < np.median(periods)):
            kept = ~np.isin(self.groups, self.groups[~part])
            if kept.any():
                layout = self.layout.take(kept)
                logs = self.structure.logpdf(self.values.first, layout, self.uniforms[:, kept])[0]
                require_close(
                    logs[self.structure.groups(layout)],
                    whole[self.groups[kept]],
                    1e-7,
                    "A group's density changes when other periods' cells are left out",
                    "Future cells come in a layout of their own, so measure time from "
                    "`layout.start` or `layout.valuation`, and not from the cells at hand.",
                )

    def derivatives_agree_with_differences(self) -> None:
        if not self.structure.offers("differentiate"):
            return
        exact = self.structure.differentiate(self.values.first, self.layout, self.uniforms)
        self._require_derivatives(exact, self._logpdf, self.uniforms)

    def known_parameters_are_recovered(self) -> None:
        likelihood = StructureLikelihood(Dependence(self.structure, self.layout))
        truth = self.values.rows[0]
        drawn = self.structure.sample(
            self.values.first, self.layout, np.empty((12, 0)), np.random.default_rng(0)
        )
        if self.structure.offers("guess"):
            self._require_guess(self.structure.guess(self.layout, drawn), self._logpdf, drawn)
        surface = Surface(likelihood, truth, np.zeros(len(truth), dtype=bool), drawn)
        peaks = [maximise(surface, surface.start, row) for row in range(len(drawn))]
        kept = np.array([x for x, converged in peaks if converged]).reshape(-1, len(truth))
        tools.require_recovered(surface.values(kept), truth, likelihood.parameters.names)
