"""Checks of a copula."""

from collections.abc import Callable

import numpy as np

from lossweave._base.arrays import Array, Params, read_only
from lossweave._base.errors import LossweaveError
from lossweave._data.portfolio import Portfolio
from lossweave._engine.maximum.copula_fit import fit_copula
from lossweave._interfaces.copula import Copula
from lossweave._interfaces.hierarchy import Hierarchy
from lossweave.testing import _tools as tools
from lossweave.testing._pairs import DRAWS, FEW_DRAWS, LEVELS, WEIGHTS, PairChecks, related
from lossweave.testing._tools import ROWS, Values, require, require_batches, require_close


class CopulaChecks(PairChecks):
    """A copula of two uniforms, and of three if it can join more."""

    def __init__(self, copula: Copula, portfolio: Portfolio) -> None:
        self.unsettled = copula
        self.copula, self.values = self._settle(["a", "b"])

    def _settle(self, names: list[str]) -> tuple[Copula, Values]:
        data = related(200, len(names))
        copula = self.unsettled.select(names, data, data > 0)
        return copula, Values(copula.parameters(names), 0.5)

    def applicable(self) -> list[Callable[[], None]]:
        """The checks that its capabilities call for."""
        chosen = [
            self.batches_agree_with_loops,
            self.density_integrates_to_one,
            self.density_is_finite_in_the_tails,
            self.scores_agree_with_samples,
            self.samples_agree_with_the_density,
            self.supplied_uniforms_agree_with_the_density,
            self.supplied_uniforms_decide_the_draws,
            self.conditionals_agree_with_the_density,
            self.seeds_repeat,
            self.derivatives_agree_with_differences,
            self.independence_is_where_declared,
            self.kendall_tau_agrees_with_samples,
            self.known_parameters_are_recovered,
        ]
        if self.copula.max_dimension is None or self.copula.max_dimension > 2:
            chosen += [self.sub_copulas_are_integrals, self.blocks_have_a_density]
            if self.copula.offers("inverse_rosenblatt"):
                chosen.append(self.third_uniform_agrees_with_the_density)
        return chosen

    def pair_logpdf(self, pairs: Array, params: Params | None = None) -> Array:
        return np.asarray(self.copula.logpdf(params or self.values.first, pairs[None])[0])

    def pair_sample(self, rng: np.random.Generator, first: Array | None = None) -> Array:
        if first is None:
            return np.asarray(self.copula.sample(self.values.first, (1, DRAWS, 2), rng)[0])
        known = np.column_stack([first, np.full(len(first), 0.5)])
        return self.copula.sample_given(self.values.first, known, np.array([True, False]), rng)

    def _transform(self, params: Params, pairs: Array, known: int = 0) -> Array:
        owner = type(self.copula) if self.copula.offers("inverse_rosenblatt") else Copula
        given = np.arange(2) < known
        return owner.inverse_rosenblatt(self.copula, params, pairs, given, ~given)

    def pair_transform(self, pairs: Array, known: int) -> Array:
        return self._transform(self.values.first, pairs, known)

    def supplied_uniforms_decide_the_draws(self) -> None:
        self._require_transform(self._transform, related(ROWS, 2))

    def third_uniform_agrees_with_the_density(self) -> None:
        copula, values = self._settle(["a", "b", "c"])
        known = np.array([True, True, False])
        arguments = values.first, read_only(related(5, 3)), known, ~known
        integrated = Copula.inverse_rosenblatt(copula, *arguments)
        wrong = "`inverse_rosenblatt` is not the quantile of a third uniform given two"
        require_close(
            copula.inverse_rosenblatt(*arguments), integrated, 1e-3, wrong, tools.OPTIONAL
        )

    def batches_agree_with_loops(self) -> None:
        params = self.values.params
        u = related(ROWS * 5, 2).reshape(ROWS, 5, 2)
        require_batches("logpdf", self.copula.logpdf, params, u, width=5)
        for method in (self.copula.conditional_cdf, self.copula.conditional_quantile):
            require_batches(method.__name__, method, params, u[..., 0], u[..., 1], width=5)

    def scores_agree_with_samples(self) -> None:
        if not self.copula.offers("sample_scores"):
            return
        arguments = self.values.params, (ROWS, 5, 2)
        tools.require_same_draws(
            lambda rng: self.copula.sample_scores(*arguments, rng),
            lambda rng: self.copula.sample(*arguments, rng),
        )

    def density_is_finite_in_the_tails(self) -> None:
        ends = [1e-12, 0.5, 1 - 1e-12]
        logs = self.pair_logpdf(np.array([[u, v] for u in ends for v in ends]))
        wrong = "logpdf is not finite at 1e-12 from an end."
        require(np.isfinite(logs).all(), wrong, "Work with logarithms.")

    def conditionals_agree_with_the_density(self) -> None:
        params = self.values.first
        mend = "Mend it, or leave it to the default."
        value = np.array([[0.1, 0.5, 0.8]])
        given = np.array([[0.7, 0.2, 0.9]])
        for first in (True, False):
            up, level, down = (
                self.copula.conditional_cdf(params, value + h, given, first)
                for h in (1e-4, 0, -1e-4)
            )
            slope = (up - down) / 2e-4
            pairs = np.vstack([given, value] if first else [value, given]).T
            wrong = "The density is not the slope of `conditional_cdf`"
            require_close(slope, np.exp(self.pair_logpdf(pairs)), 1e-3, wrong, mend)
            back = self.copula.conditional_quantile(params, level, given, first)
            require_close(back, value, 1e-6, "`conditional_quantile` does not invert it", mend)
        given, level = np.random.default_rng(0).random((2, 1, FEW_DRAWS))
        for far in self.extremes:
            drawn = self.copula.conditional_quantile(far.values.first, level, given)
            pairs = np.vstack([given, drawn]).T
            far.require_conditional_density("Draws by `conditional_quantile`", pairs)

    def derivatives_agree_with_differences(self) -> None:
        if not self.copula.offers("differentiate"):
            return
        u = related(5, 2)[None]
        self._require_derivatives(
            self.copula.differentiate(self.values.first, u, u[0] > 0), self.copula.logpdf, u
        )

    def kendall_tau_agrees_with_samples(self) -> None:
        from scipy.stats import kendalltau

        sampled = kendalltau(*self.pair_sample(np.random.default_rng(0)).T).statistic
        stated = self.copula.kendall_tau(self.values.first)
        require_close(
            stated, sampled, 0.03, "`kendall_tau` is not that of its draws", tools.OPTIONAL
        )

    def known_parameters_are_recovered(self) -> None:
        samples = self.copula.sample(self.values.first, (8, 400, 2), np.random.default_rng(0))
        if self.copula.offers("guess"):
            self._require_guess(self.copula.guess(samples), self.copula.logpdf, samples)
        fits = [fit_copula(self.copula, sample)[0] for sample in samples]
        estimates = np.vstack([np.hstack([np.empty((1, 0)), *fit.values()]) for fit in fits])
        tools.require_recovered(estimates, self.values.rows[0], self.values.block.names)

    def sub_copulas_are_integrals(self) -> None:
        copula, values = self._settle(["a", "b", "c"])
        u = np.stack(np.broadcast_arrays(0.3, LEVELS, 0.8), axis=-1)[None]
        part = copula.sub_logpdf(values.first, u[:, :1], np.array([[True, False, True]]))
        wrong = "The density of two of three uniforms is not the integral over the third"
        mend = "If it is valid for pairs only, let `max_dimension` be 2."
        integral = np.exp(copula.logpdf(values.first, u)) @ WEIGHTS
        require_close(np.exp(part), integral, 2e-3, wrong, mend)

    def blocks_have_a_density(self) -> None:
        for blocks in ("a", "ab"):
            try:
                copula = self.copula.nested(Hierarchy.joining(blocks), [*range(len(blocks))] * 10)
            except LossweaveError:
                continue
            names = list(blocks * 10)
            params = Values(copula.parameters(names), 0.5).first
            logs = copula.logpdf(params, related(20, len(names))[None])
            mend = "Narrow `bounds` so the generator is completely monotone, or set max_dimension."
            require(np.isfinite(logs).all(), f"It has no density for {len(names)} uniforms.", mend)
