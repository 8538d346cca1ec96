"""Testing a model against a larger one that contains it."""

from typing import cast

import attrs
import numpy as np
import pandas as pd
from scipy import special

from lossweave._base.arrays import generator
from lossweave._base.errors import LossweaveError, check_count
from lossweave._base.summary import Shown, Summary
from lossweave._engine.estimators.table import ESTIMATORS
from lossweave._interfaces.marginal import Marginal
from lossweave._models.fit import Fit, estimate_of, scores_of

# Twice the log-likelihood is known to about this; anything smaller is a statistic of zero.
_NEGLIGIBLE = 1e-5


@attrs.frozen(eq=False, repr=False)
class LikelihoodRatio(Shown):
    """The outcome of `lw.likelihood_ratio`.

    Attributes:
        statistic: Twice the gain in log-likelihood.
        df: The number of further parameters.
        p_value: The chance of so large a gain if the smaller model were true.
        reference: The distribution that the statistic was compared with.
        notes: What a user should know before relying on it.
    """

    statistic: float
    df: float
    p_value: float
    reference: str
    notes: tuple[str, ...] = ()

    def to_frame(self) -> pd.DataFrame:
        """The test as one row."""
        return pd.DataFrame([attrs.asdict(self)]).drop(columns="notes")

    def summary(self) -> Summary:
        """The test, ready to print."""
        return Summary("", {"Likelihood-ratio test": self.to_frame()}, self.notes)


def likelihood_ratio(
    smaller: Fit, larger: Fit, *, bootstrap: int | None = None, seed: int = 0
) -> LikelihoodRatio:
    """Test whether the larger model's further parameters are needed.

    Args:
        smaller: The fit of the simpler model.
        larger: The fit of the other, to the same cells.
        bootstrap: Compare the statistic with its values on this many portfolios simulated from
            the smaller fit. By default it is compared with its large-sample distribution, which
            on triangles rejects too often.
        seed: For the bootstrap.

    Returns:
        The statistic and its p-value.
    """
    _check_pair(smaller, larger)
    df = scores_of(larger).all_parameters - scores_of(smaller).all_parameters
    statistic = 2 * (estimate_of(larger).loglik - estimate_of(smaller).loglik)
    statistic = 0.0 if abs(statistic) < _NEGLIGIBLE else statistic
    if bootstrap is not None:
        return _by_bootstrap(smaller, larger, statistic, df, bootstrap, seed)
    boundary = boundary_count(smaller, larger)
    if boundary is None or not ESTIMATORS[larger.method].joint:
        raise LossweaveError(
            "The chi-square test needs joint maximum-likelihood fits of nested models, and "
            f"[{smaller.model}] by {smaller.method} is not known to be a special case of "
            f"[{larger.model}]. Use bootstrap=999, which needs neither."
        )
    if statistic < 0:
        raise LossweaveError("The larger model fits worse, so its fit has missed the maximum.")
    # Each parameter on a boundary stays there half the time.
    free = np.arange(boundary + 1)
    degrees = df - boundary + free
    weights = special.binom(boundary, free) / 2**boundary
    tails = special.chdtrc(degrees[degrees > 0], statistic) @ weights[degrees > 0]
    return LikelihoodRatio(
        statistic,
        df,
        float(tails) if statistic else 1.0,
        "chi-square mixture (boundary)" if boundary else "chi-square",
        ("With so few cells a parameter this test rejects too often. Prefer bootstrap=999.",),
    )


def _check_pair(smaller: Fit, larger: Fit) -> None:
    for fit in (smaller, larger):
        if not isinstance(fit, Fit) or ESTIMATORS[fit.method].bayesian:
            raise LossweaveError("The test needs two fits made by mle or two_stage, or by ranks.")
        scores_of(fit).require_count()
        if not fit.converged:
            raise LossweaveError(f"The fit of [{fit.model}] did not converge: it cannot be tested.")
    if smaller.model.assumptions != larger.model.assumptions:
        raise LossweaveError("The test needs two fits under the same assumptions.")
    likelihoods = [estimate_of(fit).likelihood for fit in (smaller, larger)]
    atoms = [likelihood.atoms(likelihood.observed) for likelihood in likelihoods]
    if smaller.portfolio.digest != larger.portfolio.digest or not np.array_equal(
        atoms[0], atoms[1]
    ):
        raise LossweaveError(
            "The two fits are of different cells, so their likelihoods differ in kind."
        )
    if likelihoods[0].companion_spans != likelihoods[1].companion_spans:
        raise LossweaveError("The two fits do not describe the same incurred amounts or counts.")
    if estimate_of(smaller).series_given != estimate_of(larger).series_given:
        raise LossweaveError(
            "One fit describes each payment given its own cell's counts or incurred amounts, and "
            "the other does not, so their likelihoods differ in kind."
        )
    fewer, more = (scores_of(fit).all_parameters for fit in (smaller, larger))
    if more <= fewer:
        raise LossweaveError(
            f"The second fit needs more parameters than the first, but has "
            f"{more:g} against {fewer:g}."
        )


def boundary_count(smaller: Fit, larger: Fit) -> int | None:
    """How many parameters the smaller model puts on a boundary, or None if it is not nested."""
    inner = estimate_of(smaller).likelihood
    outer = estimate_of(larger).likelihood
    marginals = {line.name: cast(Marginal, line.given) for line in inner.lines}
    if not all(cast(Marginal, line.given).nests(marginals[line.name]) for line in outer.lines):
        return None
    if not set(outer.shared) <= set(inner.shared):
        return None
    if any(smaller.model.fixed.get(name) != value for name, value in larger.model.fixed.items()):
        return None
    still_held = np.array(outer.parameters.names)[estimate_of(larger).held]
    freed = estimate_of(smaller).held & ~np.isin(inner.parameters.names, still_held)
    count = int((inner.parameters.on_boundary(smaller.values) & freed).sum())
    if inner.dependent or not outer.dependent:
        declared = outer.structure.nests(inner.structure, outer.layout)
        return None if declared is None else count + declared
    for parameter in outer.parameters.dependence.parameters.values():
        if parameter.independence is None:
            return None
        null = np.full((1, parameter.size), parameter.independence)
        count += int(parameter.constraint.on_boundary(null).sum())
    return count


def _by_bootstrap(
    smaller: Fit, larger: Fit, statistic: float, df: float, count: int, seed: int
) -> LikelihoodRatio:
    check_count("bootstrap", count, least=19)
    truth = smaller.correct_dispersion(smaller.values[None])
    payments = smaller.resample(truth, count, generator(seed))
    gains = np.zeros(count)
    usable = np.ones(count, dtype=bool)
    for sign, fit in ((-2, smaller), (2, larger)):
        refits = fit.refit(payments)
        with np.errstate(all="ignore"):
            gains += sign * estimate_of(fit).likelihood.loglik(refits.values, payments)
        usable &= refits.converged & np.isfinite(gains)
    failed = int((~usable).sum())
    if failed > count / 2:
        raise LossweaveError(f"{failed} of {count} refits failed, too many for the test to stand.")
    beyond = int((gains[usable] >= statistic - _NEGLIGIBLE).sum())
    notes = (f"{failed} of {count} refits failed and were left out.",) if failed else ()
    p_value = (1 + beyond) / (1 + count - failed)
    return LikelihoodRatio(statistic, df, p_value, f"bootstrap of {count - failed}", notes)
