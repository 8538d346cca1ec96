"""Checks of a family."""

from collections.abc import Callable

import numpy as np
from scipy import special

from lossweave._base.arrays import Array, Params, read_only
from lossweave._base.errors import check_choice
from lossweave._data.portfolio import Portfolio
from lossweave._interfaces.family import PREDICTOR, Family
from lossweave._registry import defaults, discovery
from lossweave.testing._dispersion import DECLARE, require_dispersion, side_uniforms
from lossweave.testing._marginals import MarginalChecks
from lossweave.testing._tools import (
    OPTIONAL,
    ROWS,
    Values,
    require,
    require_batches,
    require_close,
    require_density,
    spread_levels,
)


class FamilyChecks:
    """A family around each lag's mean in a portfolio's first line, and then in a regression."""

    def __init__(self, family: Family, portfolio: Portfolio) -> None:
        supports = ("positive", "non-negative", "real")
        check_choice("A family's `support`", getattr(family, "support", None), supports)
        self.family = family
        self.portfolio = portfolio
        cells = portfolio.triangles[0].cells()
        response = cells.payments / cells.exposure
        _, lag = np.unique(cells.lag, return_inverse=True)
        predictor = (np.bincount(lag, family.linked(response)) / np.bincount(lag))[lag]
        self.values = Values(family.parameters(response, predictor), 0.01)
        self.predictor = read_only(predictor[None])
        self.width = len(cells)
        self.uniforms = read_only(np.random.default_rng(1).uniform(0.02, 0.98, (ROWS, self.width)))

    def applicable(self) -> list[Callable[[], None]]:
        """The checks that its capabilities call for."""
        return [
            self.batches_agree_with_loops,
            self.quantile_inverts_cdf,
            self.density_integrates_to_one,
            self.mean_is_that_of_draws,
            self.dispersion_is_declared,
            self.derivatives_agree_with_differences,
            self.shortcuts_agree,
            self.known_parameters_are_recovered,
        ]

    def _draws(self, uniforms: Array) -> Array:
        return self.family.quantile(self.values.first, self.predictor, uniforms)

    def _atoms(self, responses: Array) -> Array:
        atoms = self.family.atoms(responses)
        return np.zeros(responses.shape) if atoms is None else 1.0 * atoms

    def batches_agree_with_loops(self) -> None:
        family = self.family
        params = self.values.params
        predictors = self.predictor * np.linspace(1, 1.01, ROWS)[:, None]
        responses = self._draws(self.uniforms)
        methods = {"quantile": self.uniforms, "logpdf": responses, "cdf": responses}
        for name, data in methods.items():
            require_batches(name, getattr(family, name), params, predictors, data, width=self.width)

        def mean(params: Params, predictor: Array) -> Array:
            rows = max(map(len, [predictor, *params.values()]))
            return family.mean(params, np.broadcast_to(predictor, (rows, self.width)))

        require_batches("mean", mean, params, predictors, width=self.width)

    def quantile_inverts_cdf(self) -> None:
        responses = self._draws(self.uniforms)
        arguments = self.values.first, self.predictor, responses
        high = self.family.cdf(*arguments)
        low = high - self._atoms(responses) * np.exp(self.family.logpdf(*arguments))
        wrong = "cdf(quantile(u)) is not u"
        mend = "Give the two the same location, scale and shapes."
        require_close(np.clip(self.uniforms, low, high), self.uniforms, 1e-6, wrong, mend)

    def density_integrates_to_one(self) -> None:
        levels = spread_levels()
        for cell in (0, self.width // 6):
            arguments = self.values.first, self.predictor[:, [cell]]
            responses = self.family.quantile(*arguments, levels[:, None])
            heights = np.exp(self.family.logpdf(*arguments, responses))
            is_atom = self._atoms(responses)[:, 0] > 0
            require_density("The response", responses[:, 0], heights[:, 0], is_atom)

    def mean_is_that_of_draws(self) -> None:
        arguments = self.values.first, self.predictor[:, :4]
        levels = (np.arange(4000)[:, None] + 0.5) / 4000
        draws = self.family.quantile(*arguments, levels * np.ones_like(arguments[1]))
        gaps = np.abs(draws.mean(axis=0) - self.family.mean(*arguments)[0]) / draws.std(axis=0)
        wrong = "`mean` is not the mean of the draws."
        require(gaps.max() < 0.02, wrong, "Return the mean response, not the median or the scale.")

    def dispersion_is_declared(self) -> None:
        family = self.family
        values = self.values
        sides = side_uniforms(self.width)
        draws = self._draws(sides)
        blanks = np.where(self._atoms(draws), np.nan, 0)
        require_dispersion(
            values, lambda params: family.cdf(params, self.predictor, draws) + blanks
        )
        if any(parameter.dispersion for parameter in values.block.parameters.values()):
            return
        # A shape may move the level more than the spread, which on the link's scale still shows.
        for column, name in enumerate(values.block.names):
            free = values.free[:1] + 0.01 * np.eye(1, values.free.shape[1], column)
            params = values.block.split(values.space.constrain(free))
            moved = family.quantile(params, self.predictor, sides)
            before, after = (np.ptp(family.linked(ends), axis=0) for ends in (draws, moved))
            wrong = f"{name!r} sets the spread of the draws, but does not say so."
            require(np.median(np.abs(after / before - 1)) < 1e-3, wrong, DECLARE)

    def derivatives_agree_with_differences(self) -> None:
        family = self.family
        first = self.values.first
        responses = self._draws(self.uniforms[:1])
        if not family.offers("differentiate"):
            return
        exact = family.differentiate(first, self.predictor, responses, True)
        if exact is None:
            return
        require(exact.cdf_slopes, "`differentiate` leaves out the cdf when asked for it.", OPTIONAL)
        for name in ("logpdf", "cdf"):
            expected = getattr(family, name)(first, self.predictor, responses)
            wrong = f"`differentiate` has another {name}"
            require_close(getattr(exact, name), expected, 1e-8, wrong, OPTIONAL)
        weights = np.random.default_rng(2).normal(size=(2, 1, self.width))

        def terms(params: Params, predictor: Array) -> Array:
            logpdf = family.logpdf(params, predictor, responses)
            return np.asarray(
                weights[0] * logpdf + weights[1] * family.cdf(params, predictor, responses)
            )

        slopes = exact.weigh(weights[0], weights[1])
        wrong = f"`differentiate` gives slopes by {sorted(slopes)}."
        mend = f"Give them by {PREDICTOR!r} and by each of the family's parameters."
        held = {name for name, each in self.values.block.parameters.items() if each.held}
        require(slopes.keys() | held == {PREDICTOR, *first}, wrong, mend)
        unit = np.abs(self.predictor).mean()
        up, down = (terms(first, self.predictor + step * unit) for step in (1e-7, -1e-7))
        wrong = "Its slope by the predictor disagrees with finite differences"
        require_close(slopes.pop(PREDICTOR) * unit, (up - down) / 2e-7, 1e-3, wrong, OPTIONAL)
        sums = {name: slope.sum(axis=1, keepdims=True) for name, slope in slopes.items()}
        if sums:
            self.values.require_gradient(sums, lambda params: terms(params, self.predictor).sum(1))

    def shortcuts_agree(self) -> None:
        family = self.family
        responses = self._draws(self.uniforms)
        if family.offers("at_scores"):
            scores = special.ndtri(self.uniforms)
            quick = family.at_scores(self.values.first, self.predictor, scores)
            if quick is not None:
                require_close(quick, responses, 1e-7, "`at_scores` is not `quantile`", OPTIONAL)
        if family.offers("least_squares"):
            self._require_least_squares(responses[:1])

    def _require_least_squares(self, responses: Array) -> None:
        family = self.family
        residuals = family.linked(responses) - self.predictor
        estimates = family.least_squares(residuals)
        if estimates is None:
            return
        best = family.logpdf(estimates, self.predictor, responses)
        wrong = "`least_squares` is not maximum likelihood."
        for name, estimate in estimates.items():
            nearby = {**estimates, name: estimate * np.array([[0.99], [1.01]])}
            rivals = family.logpdf(nearby, self.predictor, responses).sum(axis=1)
            require(not (rivals > best.sum()).any(), wrong, OPTIONAL)
        # Moving the predictor onto the response must gain in proportion to the squared residual.
        gains = family.logpdf(estimates, self.predictor + residuals, responses) - best
        require_close(
            gains / gains.sum(), residuals**2 / (residuals**2).sum(), 1e-6, wrong, OPTIONAL
        )

    def known_parameters_are_recovered(self) -> None:
        regression = discovery.marginal(defaults.MARGINAL, self.family)
        MarginalChecks(regression, self.portfolio).known_parameters_are_recovered()
