"""What a user should know before relying on an estimate."""

import numpy as np

from lossweave._base.arrays import EDGE
from lossweave._closed_forms.plausibility import implausible
from lossweave._data.layout import by_line
from lossweave._data.portfolio import Portfolio
from lossweave._data.triangle import MEASURES
from lossweave._development.chain_ladder import chain_ladder_payments
from lossweave._engine.conditioning import mostly_seen
from lossweave._engine.estimate import Estimate, PosteriorEstimate
from lossweave._interfaces.plugin import brief

_LARGE_SHIFT = 0.10
_SERIES = MEASURES | {"incurred": "incurred amounts", "case": "case reserves"}


def notes(estimate: Estimate) -> list[str]:
    """All the notes, with any on convergence first."""
    likelihood = estimate.likelihood
    notes = [] if estimate.converged else [_failure(estimate)]
    if estimate.on_boundary.any():
        names = ", ".join(np.array(likelihood.parameters.names)[estimate.on_boundary])
        notes.append(f"The optimum is on the boundary of {names}: no standard error applies.")
    notes += _implausible(estimate)
    notes += shifts(estimate)
    notes += [note for line in likelihood.lines for note in line.marginal.notes(line.cells)]
    notes += _on_other_learning(estimate)
    notes += likelihood.structure.notes(likelihood.layout)
    if likelihood.dependent:
        notes += _outliers(estimate)
    if estimate.projection.conditional:
        notes.append(
            "Some future cells share a copula with observed ones. Simulated draws allow for "
            "that; the fit's reserves are the marginals' means, which do not."
        )
    if not len(estimate.projection.layout):
        notes.append("Every origin has reached the last lag. Use as_of to go back in time.")
    return notes


def _failure(estimate: Estimate) -> str:
    if isinstance(estimate, PosteriorEstimate) and not estimate.chains.good:
        chains = estimate.chains
        return (
            "The sampler did not converge within its budget, so the results are not to be "
            f"trusted: R-hat reaches {np.nanmax(chains.r_hat):.3f}, the least effective size is "
            f"{np.nanmin(chains.ess):,.0f}, and {chains.divergent.mean():.1%} of draws diverged. "
            "Raise lw.Sampler(budget=), tighten the priors or simplify the model."
        )
    return (
        "The fit did not converge, so its estimates, criteria and reserves are not to be "
        "trusted. The likelihood may have no maximum: try fewer parameters."
    )


def _implausible(estimate: Estimate) -> list[str]:
    portfolio = Portfolio(tuple(line.triangle for line in estimate.likelihood.lines))
    layout = estimate.projection.layout
    ladder = by_line(layout, chain_ladder_payments(portfolio, layout))
    return implausible(portfolio, by_line(layout, estimate.cell_reserves), ladder)


def shifts(estimate: Estimate) -> list[str]:
    """A note for each line whose reserve is far from that of its stand-alone fit."""
    # A posterior's stand-alone values are modes, so its own mode is what compares with them.
    peak = estimate.mode if isinstance(estimate, PosteriorEstimate) else estimate.values
    where = " at the posterior mode" if isinstance(estimate, PosteriorEstimate) else ""
    rows = np.stack([peak, peak])
    rows[0, : len(estimate.standalone)] = estimate.standalone
    if np.array_equal(*rows):
        return []
    layout = estimate.projection.layout
    with np.errstate(all="ignore"):
        alone, joint = (by_line(layout, means) for means in estimate.projection.expected(rows))
    return [
        f"Joint fitting moves the reserve of {line!r}{where} by {new / old - 1:+.0%}, from "
        f"{old:,.0f} alone to {new:,.0f}. A two-stage fit keeps the stand-alone one."
        for line, old, new in zip(layout.lines, alone, joint, strict=True)
        if abs(new - old) > _LARGE_SHIFT * abs(old) > 0
    ]


def _on_other_learning(estimate: Estimate) -> list[str]:
    """On marginals that learn from more than the payments' likelihood."""
    notes = []
    for line in estimate.likelihood.lines:
        name = brief(line.given)
        if line.companion_cells:
            series = " and ".join(_SERIES[each] for each in line.companion_cells)
            notes.append(
                f"{name} is also fitted to {series}. Likelihood criteria judge its past "
                "payments alone, so use a holdout to see what the others add."
            )
        drawn_first = line.marginal.capabilities.companions_first
        for seen in () if drawn_first else mostly_seen(estimate.figures_seen[line.name]):
            notes.append(
                f"{name} describes each payment given {_SERIES[seen]} that were not known before "
                "it, and takes their future values as certain, so its ranges are too narrow. It "
                "should draw them, and declare companions_first."
            )
        if estimate.likelihood.dependent and not line.has_likelihood:
            notes.append(
                f"{name} has no likelihood, so the structure was fitted to the residuals of a "
                "chain-ladder fit in its place."
            )
        if not line.needs_parameter_risk:
            continue
        if line.trained_parameters != 0 and isinstance(estimate, PosteriorEstimate):
            notes.append(
                f"{name} trains itself, and the posterior takes that training as certain, so "
                "ranges are too narrow. The bootstrap of an mle or two_stage fit repeats it."
            )
        elif np.isnan(line.trained_parameters) and any(p.dispersion for p in line.parameters):
            notes.append(
                f"{name} declares no effective_parameters, so its dispersion cannot be corrected "
                "for its training, and ranges may be too narrow."
            )
    return list(dict.fromkeys(notes))


def _outliers(estimate: Estimate) -> list[str]:
    likelihood = estimate.likelihood
    uniforms = likelihood.uniforms(estimate.values[None], likelihood.observed)[0]
    extreme = np.abs(uniforms - 0.5) >= 0.5 - EDGE
    return [
        f"{line.cells.name(int(extreme[span].argmax()))} is over 8 standard deviations from its "
        "fit, and the copula sees it as only 8. The marginal does not suit that cell."
        for line, _, span in likelihood.each_line()
        if extreme[span].any() and line.has_likelihood
    ]
