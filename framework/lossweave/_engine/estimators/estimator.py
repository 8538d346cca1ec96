"""What every estimator is asked, and the steps that they share."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence
from typing import ClassVar

import attrs
import numpy as np

from lossweave._base.arrays import Array, Mask, generator
from lossweave._base.errors import LossweaveError, check_count
from lossweave._data.portfolio import Portfolio, check_portfolio
from lossweave._data.triangle import Triangle
from lossweave._engine.estimate import Estimate, StandaloneFit
from lossweave._engine.estimators.refusals import check_density, check_method
from lossweave._engine.likelihood.degeneracy import degenerate_cells
from lossweave._engine.likelihood.likelihood import Likelihood
from lossweave._engine.likelihood.parameters import Fixed
from lossweave._engine.maximum.covariance import covariance
from lossweave._engine.maximum.refitting import Refitter
from lossweave._engine.maximum.stages import (
    Maximum,
    PartStage,
    Stage,
    StructureStage,
    line_stages,
    maximise_part,
)
from lossweave._engine.posterior.prior_sets import Priors, split_priors
from lossweave._engine.posterior.sampling import Sampler
from lossweave._engine.selection_cost import selection_cost
from lossweave._engine.specification import ModelOptions, build_likelihood
from lossweave._engine.training import retrained


@attrs.frozen
class Estimator(ABC):
    """A method of estimation with its settings. A subclass writes `check` and `estimate`.

    Attributes:
        seed: For whatever draws random numbers.
        priors: As in `Model.fit`.
        sampler: As in `Model.fit`.
        unused_priors: Let a prior name a parameter that the model lacks, as in a study of many.
        insurer: All of the insurer's lines, where only some are fitted, for plugins to learn from.
        name: What `Model.fit` calls it.
        bayesian: Whether its estimates are posterior draws.
        joint: Whether it estimates the lines and the structure together.
    """

    seed: int = 0
    priors: Priors = None
    sampler: Sampler | None = None
    unused_priors: bool = False
    insurer: tuple[Triangle, ...] = ()
    name: ClassVar[str]
    bayesian: ClassVar[bool] = False
    joint: ClassVar[bool] = False

    def __attrs_post_init__(self) -> None:
        check_count("seed", self.seed, least=0)
        split_priors(self.priors)
        if not isinstance(self.sampler, Sampler | None):
            raise LossweaveError(f"sampler must be a lw.Sampler, not {self.sampler!r}.")
        if not self.bayesian and (self.priors or self.sampler):
            raise LossweaveError(f"priors and sampler need a Bayesian method, not {self.name!r}.")

    @abstractmethod
    def check(self, likelihood: Likelihood, fixed: Fixed) -> None:
        """Refuse what has no meaning under this method. It must do no fitting."""

    @abstractmethod
    def estimate(
        self, likelihood: Likelihood, fixed: Fixed, standalone: Sequence[StandaloneFit]
    ) -> Estimate:
        """Fit a model. `standalone` has the lines' own fits by this method, or is empty."""

    def prepare(
        self, model: ModelOptions, portfolio: Portfolio, standalone: Sequence[StandaloneFit] = ()
    ) -> Likelihood:
        """The likelihood, after every refusal that needs no estimate."""
        trained = {line: marginal for fit in standalone for line, marginal in fit.trained.items()}
        check_portfolio(portfolio)
        others = self.other_lines(portfolio.lines)
        likelihood = build_likelihood(model, portfolio, self.seed, trained, others)
        return self._checked(likelihood, model.fixed)

    def other_lines(self, fitted: Collection[str]) -> tuple[Triangle, ...]:
        """The insurer's lines that are not among these."""
        return tuple(line for line in self.insurer if line.name not in fitted)

    def _checked(self, likelihood: Likelihood, fixed: Fixed) -> Likelihood:
        check_method(likelihood, self.name)
        for name in [*fixed, *(() if self.unused_priors else split_priors(self.priors)[1])]:
            likelihood.parameters.require(name)
        check_density(likelihood, fixed)
        self.check(likelihood, fixed)
        return likelihood

    def refusal(
        self, model: ModelOptions, portfolio: Portfolio, standalone: Sequence[StandaloneFit] = ()
    ) -> str | None:
        """Why a combination has no meaning, or None if it has."""
        try:
            self.prepare(model, portfolio, standalone)
        except LossweaveError as error:
            return str(error)
        return None

    def select_structure(self, likelihood: Likelihood, fixed: Fixed, lines: Array) -> Likelihood:
        """The likelihood once its structure has made its choices, given the lines' estimates."""
        uniforms = self.structure_stage(likelihood).uniforms(lines[None], likelihood.observed)[0]
        structure = likelihood.structure.select(likelihood.layout, uniforms)
        cost = selection_cost(
            likelihood.structure, structure, structure.parameters(likelihood.layout)
        )
        if structure is likelihood.structure and cost == 0:
            return likelihood
        return self._checked(likelihood.under(structure, cost), fixed)

    def structure_stage(self, likelihood: Likelihood) -> StructureStage:
        """The maximisation of the structure, given the lines' estimates."""
        return StructureStage(likelihood)

    def stages(self, likelihood: Likelihood) -> list[Stage]:
        """The maximisations that define its point estimate, which refits repeat in order."""
        stages = line_stages(likelihood)
        return [*stages, self.structure_stage(likelihood)] if likelihood.dependent else stages

    def covariance(self, estimate: Estimate) -> Array:
        """The sampling covariance of a point estimate that it made."""
        return covariance(self.stages(estimate.likelihood), estimate.values, estimate.held)

    def notes(self, estimate: Estimate) -> list[str]:
        """What users should know about how it made an estimate."""
        return []

    def add_structure(
        self, likelihood: Likelihood, fixed: Fixed, lines: Maximum, payments: Array
    ) -> Maximum:
        """A whole row of values, from the lines' own estimates."""
        values, held = likelihood.parameters.start(fixed)
        values[: len(lines.values)] = lines.values
        if not likelihood.dependent:
            return Maximum(values, lines.converged)
        values, converged = self.structure_stage(likelihood).solve(values, held, payments)
        return Maximum(values, converged and lines.converged)

    def degenerate_cells(self, estimate: Estimate) -> Mask:
        """The cells by which its likelihood grows without bound. Usually there are none."""
        likelihood = estimate.likelihood
        if estimate.converged or not likelihood.dependent or self.bayesian:
            return np.zeros(len(likelihood.layout), dtype=bool)
        return degenerate_cells(likelihood, estimate.values, likelihood.observed)

    def reselect(
        self, estimate: Estimate, payments: Array, rng: np.random.Generator | None
    ) -> Iterator[Estimate]:
        """A refit to each row of payments, for which plugins train and choose again."""
        original = estimate.likelihood
        fixed = estimate.fixed
        untrained = [part for part in original.parts if not part.likelihood.trained]
        without_structure = original.under(None)
        stages = [PartStage(without_structure, part) for part in untrained]
        refitter = Refitter(stages, estimate.standalone, estimate.held[: len(estimate.standalone)])
        for row, values, converged in zip(payments[:, None], *refitter(payments, rng), strict=True):
            independent = original
            lines = Maximum(values, converged)
            if original.trained:
                others = self.other_lines(original.spans)
                independent = retrained(original, row[0], rng or generator(self.seed), others)
                lines = _with_trained_parts(original, independent, fixed, row, lines)
            uniforms = self.structure_stage(independent).uniforms(lines.values[None], row)[0]
            likelihood = independent.under(original.structure.select(original.layout, uniforms))
            refit = self.add_structure(likelihood, fixed, lines, row)
            standalone = lines.values if original.trained else estimate.standalone
            yield Estimate(likelihood, fixed, refit.values, refit.converged, standalone)


def _with_trained_parts(
    original: Likelihood, again: Likelihood, fixed: Fixed, row: Array, others: Maximum
) -> Maximum:
    """The other lines' refitted values, beside those of the lines that were trained again."""
    pieces = []
    for before, part in zip(original.parts, again.parts, strict=True):
        if part.likelihood.trained:
            pieces.append(maximise_part(part.likelihood, fixed, row[:, part.data]))
        else:
            pieces.append(Maximum(others.values[before.columns], others.converged))
    values = np.concatenate([piece.values for piece in pieces])
    return Maximum(values, all(piece.converged for piece in pieces))
