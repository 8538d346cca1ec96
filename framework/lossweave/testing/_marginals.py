"""Checks of a marginal."""

from collections.abc import Callable
from functools import cached_property

import attrs
import numpy as np
from scipy import special

from lossweave._base.arrays import Array, Params, read_only
from lossweave._data.portfolio import Portfolio, up_to
from lossweave._data.triangle import MEASURES, Cells, measures
from lossweave._engine.conditioning import figures_seen, mostly_seen
from lossweave._engine.drawing import with_payments
from lossweave._engine.estimators.table import estimator_named
from lossweave._engine.posterior.sampling import Sampler
from lossweave._engine.specification import check_needs
from lossweave._engine.training import train
from lossweave._engine.whole_forecasts import make_line
from lossweave._interfaces.line_model import trains
from lossweave._interfaces.marginal import Marginal
from lossweave._models.fit import estimate_of
from lossweave._models.model import Model, fit_model
from lossweave._registry import defaults
from lossweave.testing import _tools as tools
from lossweave.testing._companions import CompanionChecks, as_handed
from lossweave.testing._dispersion import require_dispersion, side_uniforms
from lossweave.testing._needs import TAIL
from lossweave.testing._tools import ROWS, Values, require, require_batches, require_close
from lossweave.testing._training import TrainingChecks

_DRAWS = 2500


def _on(method: Callable[..., Array], cells: Cells) -> Callable[..., Array]:
    """A marginal's method with its cells given."""
    return lambda params, *arrays: method(params, cells, *arrays)


class MarginalChecks:
    """A marginal on the first line of a portfolio, trained there if it fits itself."""

    def __init__(self, marginal: Marginal, portfolio: Portfolio) -> None:
        self._given = marginal
        self.portfolio = portfolio.select(portfolio.lines[0])
        self.triangle = self.portfolio.triangles[0]
        check_needs(marginal, self.triangle)
        self.training = TrainingChecks(marginal, portfolio) if trains(marginal) else None
        trained = self.training.trained if self.training else None
        self.line = make_line(marginal, self.triangle, trained)
        self.marginal = self.line.marginal
        self.cells = self.line.cells

    def applicable(self) -> list[Callable[[], None]]:
        """The checks that its capabilities call for."""
        chosen = [
            self.batches_agree_with_loops,
            self.uniforms_and_payments_round_trip,
            self.density_integrates_to_one,
            self.expected_is_the_mean_of_draws,
            self.derivatives_agree_with_differences,
            self.shortcuts_agree,
            self.linear_form_agrees,
            self.needs_are_declared,
            self.figures_that_it_is_given_are_drawn,
            self.calendar_effects_go_on,
        ]
        # Only maximum likelihood counts parameters and corrects the dispersion.
        if self.marginal.capabilities.takes(defaults.METHOD):
            chosen += [self.dispersion_is_declared, self.nothing_is_fitted_in_secret]
        chosen += CompanionChecks(self.line).applicable()
        if self.training:
            chosen += self.training.applicable()
        else:
            chosen.append(self.known_parameters_are_recovered)
        return [*chosen, self.tail_is_finite] if self.marginal.capabilities.extrapolates else chosen

    @cached_property
    def values(self) -> Values:
        return Values(self.marginal.parameters(self.cells), 0.01)

    def _future(self, last_lag: int | None = None) -> Cells:
        return as_handed(self.line, self.values.first, self.triangle.future(last_lag))

    def _uniforms(self, rows: int, width: int) -> Array:
        return read_only(np.random.default_rng(1).uniform(0.02, 0.98, (rows, width)))

    def batches_agree_with_loops(self) -> None:
        params = self.values.params
        for cells in (self._future(), self.cells):
            uniforms = self._uniforms(ROWS, len(cells))
            expected = _on(self.marginal.expected, cells)
            require_batches("expected", expected, params, width=len(cells))
            pay = _on(self.marginal.payments, cells)
            require_batches("payments", pay, params, uniforms, width=len(cells))
        payments = pay(params, uniforms)
        for method in (self.marginal.logpdf, self.marginal.uniforms):
            require_batches(method.__name__, _on(method, cells), params, payments, width=len(cells))

    def uniforms_and_payments_round_trip(self) -> None:
        arguments = self.values.params, self.cells
        uniforms = self._uniforms(ROWS, len(self.cells))
        payments = self.marginal.payments(*arguments, uniforms)
        low = high = self.marginal.uniforms(*arguments, payments)
        if (atoms := self.marginal.atoms(self.cells, payments)) is not None:
            # Every uniform in an atom's interval gives the same payment.
            low = high - atoms * np.exp(self.marginal.logpdf(*arguments, payments))
        wrong = "uniforms(payments(u)) is not u"
        mend = "`payments` must invert `uniforms`, exposure included."
        require_close(np.clip(uniforms, low, high), uniforms, 1e-6, wrong, mend)

    def density_integrates_to_one(self) -> None:
        cells = self.cells
        levels = tools.spread_levels()
        for cell in (0, len(cells) // 6, len(cells) // 2, len(cells) - 1):
            uniforms = np.full((len(levels), len(cells)), 0.6)
            uniforms[:, cell] = levels
            payments = self.marginal.payments(self.values.first, cells, uniforms)
            heights = np.exp(self.marginal.logpdf(self.values.first, cells, payments))[:, cell]
            atoms = self.marginal.atoms(cells, payments)
            is_atom = np.zeros(len(levels), dtype=bool) if atoms is None else atoms[:, cell]
            tools.require_density(cells.name(cell), payments[:, cell], heights, is_atom)

    def dispersion_is_declared(self) -> None:
        cells = self.cells
        payments = self.marginal.payments(self.values.first, cells, side_uniforms(len(cells)))
        atoms = self.marginal.atoms(cells, payments)
        blanks = 0.0 if atoms is None else np.where(atoms, np.nan, 0)
        uniforms = _on(self.marginal.uniforms, cells)
        require_dispersion(self.values, lambda params: uniforms(params, payments) + blanks)

    def nothing_is_fitted_in_secret(self) -> None:
        """With the parameters held, no cell's mean may follow that cell's observed payment.

        The sum of those slopes counts parameters that are fitted but not declared. A little is
        allowed, for a model that takes its unit from the data.
        """
        cells = self.cells
        first = self.values.first
        means = self.marginal.expected(first, cells)[0]
        slopes = []
        for cell in range(0, len(cells), 1 + len(cells) // 60):
            step = 0.01 * abs(cells.payments[cell]) or 0.01 * np.abs(cells.payments).mean()
            payments = cells.payments + step * (np.arange(len(cells)) == cell)
            moved = attrs.evolve(cells, triangle=with_payments(cells, payments))
            self.marginal.parameters(moved)
            slopes.append((self.marginal.expected(first, moved)[0, cell] - means[cell]) / step)
        self.marginal.parameters(cells)
        hidden = len(cells) * np.mean(slopes)
        require(
            not hidden > 2.5,
            f"It fits about {hidden:.0f} parameters to the triangle that it does not declare.",
            "Criteria would not count them, nor the bootstrap refit them. Declare them in "
            "`parameters`, or do the fitting in `train`.",
        )

    def expected_is_the_mean_of_draws(self) -> None:
        future = self._future()
        rng = np.random.default_rng(0)
        uniforms = rng.random((_DRAWS, len(future)))
        draws = self.marginal.payments(self.values.first, future, uniforms)
        allowed = 5 * draws.std(axis=0) / np.sqrt(_DRAWS)
        means = self.marginal.expected(self.values.first, future)[0]
        doubtful = ~(np.abs(draws.mean(axis=0) - means) <= allowed + 1e-9 * np.abs(means))
        # Random draws miss the mean of a heavy tail, so each cell's own score is then integrated.
        scores = np.linspace(-7, 7, 100) + rng.uniform(-0.07, 0.07, (_DRAWS // 100, 1))
        weights = special.softmax(-(scores**2) / 2, axis=1)
        for lag in np.unique(future.lag[doubtful]):
            cells = np.flatnonzero(doubtful & (future.lag == lag))
            levels = uniforms.copy()
            levels[:, cells] = special.ndtr(scores).reshape(-1, 1)
            paid = self.marginal.payments(self.values.first, future, levels)[:, cells]
            integrals = (weights[..., None] * paid.reshape(*scores.shape, -1)).sum(axis=1)
            errors = integrals.std(axis=0) / np.sqrt(len(integrals))
            is_near = np.abs(integrals.mean(axis=0) - means[cells]) <= allowed[cells] + 5 * errors
            require(
                is_near.all(),
                f"{future.name(cells[is_near.argmin()])}: `expected` is not the mean of the draws.",
                "Return the mean payment, not the median, and mind the exposure.",
            )

    def figures_that_it_is_given_are_drawn(self) -> None:
        capabilities = self.marginal.capabilities
        drawn = capabilities.companions if capabilities.companions_first else ()
        for name in mostly_seen(figures_seen(self.line, self.values.first)):
            require(
                name in drawn or (name == "incurred" and "case" in drawn),
                f"Its density of a payment is given {MEASURES[name]} of that cell or later ones, "
                "whose future values it takes as known.",
                f"Use earlier lags' only. Or declare companions=({name!r},) and companions_first, "
                "draw them in `sample_companions`, and read them with `cells.companion`.",
            )

    def calendar_effects_go_on(self) -> None:
        """If random effects move whole past diagonals, others must move the future ones alone."""
        for parameter in self.line.parameters:
            if not parameter.spread or parameter.size < 3:
                continue
            steps = np.vstack([np.eye(parameter.size), np.zeros(parameter.size)])
            params = {
                **self.values.first,
                parameter.name: self.values.first[parameter.name] + steps,
            }
            logs = self.marginal.logpdf(params, self.cells, self.cells.payments[None])
            moved = ~np.isclose(logs[:-1], logs[-1], 1e-12, 1e-12)
            _, first, diagonal = np.unique(self.cells.calendar, True, True)
            by_calendar = np.array_equal(moved, moved[:, first[diagonal]])
            require(
                not (by_calendar and moved.any(axis=1).all() and len(np.unique(moved, axis=0)) > 2)
                or self._has_future_effects(parameter.spread),
                f"The effects {parameter.name!r} stop at the valuation date, so the future is "
                "calmer than the past.",
                "Declare one for each future calendar period too. The framework draws those.",
            )

    def _has_future_effects(self, spread: str) -> bool:
        """Whether another vector, with the same SD, may hold them."""
        return sum(each.spread == spread for each in self.line.parameters) > 1

    def derivatives_agree_with_differences(self) -> None:
        cells = self.cells
        first = self.values.first
        if not (first and self.marginal.offers("differentiate")):
            return
        payments = self.marginal.payments(first, cells, self._uniforms(1, len(cells)))
        exact = self.marginal.differentiate(first, cells, payments, True)
        if exact is None:
            return
        for name in ("logpdf", "uniforms"):
            expected = getattr(self.marginal, name)(first, cells, payments)
            wrong = f"`differentiate` has another {name}"
            require_close(getattr(exact, name), expected, 1e-8, wrong, "Override the two together.")
        weights = np.random.default_rng(2).normal(size=(2, 1, len(cells)))

        def total(params: Params) -> Array:
            terms = weights[0] * self.marginal.logpdf(params, cells, payments)
            terms += weights[1] * self.marginal.uniforms(params, cells, payments)
            return np.asarray(terms.sum(axis=1))

        nothing = {name: np.zeros_like(values) for name, values in first.items()}
        self.values.require_gradient(nothing | dict(exact.pullback(weights[0], weights[1])), total)

    def shortcuts_agree(self) -> None:
        cells = self.cells
        truth = self.values.params
        uniforms = self._uniforms(ROWS, len(cells))
        payments = self.marginal.payments(truth, cells, uniforms)
        if self.marginal.offers("payments_at_scores"):
            quick = self.marginal.payments_at_scores(truth, cells, special.ndtri(uniforms))
            if quick is not None:
                wrong = "`payments_at_scores` is not `payments`"
                require_close(quick, payments, 1e-7, wrong, tools.OPTIONAL)
        guess = self.marginal.guess(cells, payments) if self.marginal.offers("guess") else None
        if not guess:
            return
        for name, values in guess.items():
            require(
                name in truth and np.shape(values)[1:] == truth[name].shape[1:],
                f"`guess` gives {name!r} with shape {np.shape(values)}.",
                "Give declared parameters only, each (batch, size).",
            )
        logs = [self.marginal.logpdf(p, cells, payments) for p in ({**truth, **guess}, truth)]
        # A guess at some parameters need not suit the true values of the others.
        slack = 0 if guess.keys() == truth.keys() else self.values.rows.shape[1]
        better = logs[0].sum(axis=1) + slack >= logs[1].sum(axis=1)
        require(better.all(), "`guess` fits worse than the true parameters.", tools.OPTIONAL)

    def linear_form_agrees(self) -> None:
        cells = self.cells
        first = self.values.first
        if not self.marginal.offers("linear_form"):
            return
        payments = self.marginal.payments(first, cells, self._uniforms(1, len(cells)))
        form = self.marginal.linear_form(first, cells, payments)
        if form is None:
            return
        params = {**first, **{name: self.values.params[name] for name in form.coefficients}}
        coefficients = np.hstack([params[name] for name in form.coefficients])
        squares = (form.target - (form.design @ coefficients[..., None])[..., 0]) ** 2
        constants = self.marginal.logpdf(params, cells, payments) + squares / 2
        wrong = "`linear_form` does not follow `logpdf` as the coefficients change"
        mend = "Divide the design and the target by the errors' SDs."
        require_close(constants, np.broadcast_to(constants[0], constants.shape), 1e-7, wrong, mend)
        if form.pullback is None:
            return
        weights = np.random.default_rng(2).normal(size=(1, len(cells), coefficients.shape[1] + 1))

        def total(params: Params) -> Array:
            moved = self.marginal.linear_form(params, cells, payments)
            assert moved is not None
            terms = (weights[..., 1:] * moved.design).sum(axis=2) + weights[..., 0] * moved.target
            return np.asarray(terms.sum(axis=1))

        nothing = {name: np.zeros_like(values) for name, values in first.items()}
        slopes = form.pullback(weights[..., 1:], weights[..., 0])
        self.values.require_gradient(nothing | dict(slopes), total)

    def known_parameters_are_recovered(self) -> None:
        model = Model(self.marginal)
        if not self.marginal.capabilities.takes(defaults.METHOD):
            sampler = Sampler(chains=8, draws=50, budget=50)
            estimator = estimator_named(defaults.BAYESIAN_METHOD, sampler=sampler)
            truth = fit_model(model, self.portfolio, estimator)
            again = fit_model(model, up_to(truth.generate()[0], self.triangle.valuation), estimator)
            gaps = np.abs(again.values - truth.values) / again.parameters["std_error"]
            mend = "Check that `payments` and `logpdf` use the parameters alike."
            require(gaps.max() < 4.5, f"{gaps.idxmax()} is far from its true value.", mend)
            return
        fit = fit_model(model, self.portfolio, estimator_named(defaults.METHOD))
        estimate = estimate_of(fit)
        interior = ~(estimate.on_boundary | estimate.held | estimate.likelihood.parameters.spreads)
        errors = fit.parameters["std_error"][interior]
        require(
            fit.converged and (errors < 100 * (1 + np.abs(fit.values[interior]))).all(),
            "The data do not determine its parameters.",
            "Remove any that duplicate others, such as an intercept beside a full set of factors.",
        )
        rng = np.random.default_rng(0)
        refits = fit.refit(fit.resample(fit.correct_dispersion(fit.values[None]), 40, rng), rng)
        estimates = refits.values[refits.converged][:, interior]
        tools.require_recovered(estimates, fit.values[interior], list(errors.index))

    def needs_are_declared(self) -> None:
        for measure in measures(self.triangle).keys() - set(self._given.needs):
            without = attrs.evolve(self.triangle, **{measure: None})  # type: ignore[arg-type]
            try:
                marginal = train(self._given, without, np.random.default_rng(0))
                cells = marginal.cells(without)
                first = Values(marginal.parameters(cells), 0.01).first
                marginal.logpdf(first, cells, cells.payments[None])
                line = make_line(self._given, without, marginal)
                marginal.expected(first, as_handed(line, first, without.future()))
            except (TypeError, AttributeError):
                wrong = f"It crashes on a line without `{measure}`."
                require(False, wrong, f"Name {measure!r} in `needs`, or allow for None.")

    def tail_is_finite(self) -> None:
        future = self._future(self.triangle.last_lag + TAIL)
        means = self.marginal.expected(self.values.first, future)
        mend = "Give the predictor a formula for any lag, or do not declare `extrapolates`."
        require(np.isfinite(means).all(), "It has no finite mean past the last lag.", mend)
