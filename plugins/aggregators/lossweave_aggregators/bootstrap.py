"""The parametric bootstrap."""

from collections.abc import Sequence

import attrs
import numpy as np
from numpy.random import Generator

from lossweave import Fit, LossweaveError, Simulator, extend
from lossweave.extend import Array, FittedModel, Mask, Projection, Scenarios

_CELLS_AT_ONCE = 2**17
_REFITS_A_TASK = 250


@attrs.frozen
class Bootstrap(Simulator):
    """Parameter risk from refits to simulated triangles, then process risk.

    The method is that of Shi and Frees (2011, appendix A.1). Maximum likelihood understates
    each line's dispersion, which makes their ranges too narrow, so by default the variance is
    raised by n / (n - p) in the fit and in each refit.

    A simulated triangle may have no joint maximum, because its lines' errors can be brought into
    step. Leaving it out would narrow the range, so its two-stage estimate stands in.

    Attributes:
        refits: How many triangles to simulate and refit. No more than the draws are made.
        corrected: False gives the published, narrower form.
        process: False gives each refit's projected means, without process risk.
        reselect: Let each refit choose its structure again, as a vine does. Far slower. A
            model with a marginal that trains itself always does, as that trains again too.
    """

    refits: int = 1000
    corrected: bool = attrs.field(default=True, kw_only=True)
    process: bool = attrs.field(default=True, kw_only=True)
    reselect: bool = attrs.field(default=False, kw_only=True)
    capabilities = attrs.evolve(Simulator.capabilities, estimators=("mle", "two_stage", "ranks"))

    def __attrs_post_init__(self) -> None:
        extend.check_count("refits", self.refits, least=2)
        for option in ("corrected", "process", "reselect"):
            extend.check_choice(option, getattr(self, option), (True, False))

    def _corrected(self, fit: FittedModel, values: Array) -> Array:
        return fit.correct_dispersion(values) if self.corrected else values

    def scenarios(self, fit: FittedModel, n: int, rng: Generator) -> Sequence[Scenarios]:
        count = min(self.refits, n)
        truth = self._corrected(fit, fit.values[None])
        sizes = [part.stop - part.start for part in extend.chunks(count, 1, _REFITS_A_TASK)]
        streams = rng.spawn(len(sizes))
        tasks = [(fit, truth, size, stream) for size, stream in zip(sizes, streams, strict=True)]
        results = extend.run(self._refit, tasks, "Refitting")
        sets = [scenarios for part, _ in results for scenarios in part]
        if not (self.reselect or fit.trains):
            sets = [Scenarios(fit, np.concatenate([scenarios.values for scenarios in sets]))]
        failed = count - sum(len(scenarios.values) for scenarios in sets)
        notes = self._notes(failed, sum(staged for _, staged in results), count)
        return [attrs.evolve(sets[0], notes=notes, failed=failed), *sets[1:]]

    @np.errstate(all="ignore")
    def _refit(
        self, fit: Fit, truth: Array, count: int, rng: Generator
    ) -> tuple[list[Scenarios], int]:
        """The usable refits, and how many of them are two-stage stand-ins."""
        usable = []
        staged = 0
        # Marginals keep tables for each set of cells, so a projection for each part would pile up.
        projection = fit.projection()
        for part in extend.chunks(count, fit.n_cells, _CELLS_AT_ONCE):
            payments = fit.resample(truth, part.stop - part.start, rng)
            refitted, converged = self._estimate(fit, projection, payments, rng)
            usable += refitted
            if not converged.all() and fit.method == "mle" and len(fit.dependence):
                in_stages = attrs.evolve(fit, method="two_stage")
                stand_ins = self._estimate(in_stages, projection, payments[~converged], rng)[0]
                usable += stand_ins
                staged += sum(len(scenarios.values) for scenarios in stand_ins)
        return usable, staged

    def _estimate(
        self, fit: Fit, projection: Projection, payments: Array, rng: Generator
    ) -> tuple[list[Scenarios], Mask]:
        if self.reselect or fit.trains:
            fits = list(fit.reselect(payments, rng))
            converged = np.array([refit.converged for refit in fits])
            usable = [self._usable(f, f.projection(), f.values[None]) for f in fits if f.converged]
            return usable, converged
        refits = fit.refit(payments, rng)
        return [self._usable(fit, projection, refits.values[refits.converged])], refits.converged

    def _usable(self, fit: Fit, projection: Projection, refitted: Array) -> Scenarios:
        values = self._corrected(fit, refitted)
        finite = np.zeros(len(values), dtype=bool)
        for part in extend.chunks(len(values), len(projection.layout)):
            finite[part] = np.isfinite(projection.expected(values[part])).all(axis=1)
        return Scenarios(fit, values[finite])

    def _notes(self, failed: int, staged: int, count: int) -> tuple[str, ...]:
        lost = f"{failed:,} of {count:,} refits did not converge or projected no finite mean"
        if failed > count / 2:
            raise LossweaveError(f"{lost}, too many for the rest to stand. Try a simpler model.")
        notes = [f"{lost}, and were left out. That may narrow the range."] if failed else []
        if staged:
            notes.append(
                f"{staged:,} of {count:,} refits reached no joint maximum, so their two-stage "
                "estimates stand in."
            )
        if count < self.refits:
            notes.append(f"Only {count:,} refits were made, one for each draw.")
        if not self.corrected:
            notes.append("The dispersion is not corrected, so the ranges are too narrow.")
        if not self.process:
            notes.append("The draws are projected means: they leave out process risk.")
        return tuple(notes)

    def payments(self, projection: Projection, values: Array, n: int, rng: Generator) -> Array:
        return projection.sample(values, n, rng) if self.process else projection.expected(values)
