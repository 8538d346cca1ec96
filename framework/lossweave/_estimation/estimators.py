"""From a model and a portfolio to a fit, by a named method."""

from __future__ import annotations

from collections.abc import Sequence

import attrs
import numpy as np

from lossweave._data.portfolio import Portfolio
from lossweave._errors import check_choice, check_count
from lossweave._estimation.likelihood import Likelihood
from lossweave._estimation.maximum import Estimate, fit_alone, fit_together
from lossweave._model import Model, bind
from lossweave._results.fit import Fit

METHODS = ("mle", "two_stage")


def estimate(
    model: Model,
    portfolio: Portfolio,
    method: str,
    seed: int,
    alone: Sequence[Estimate] | None = None,
) -> Fit:
    """Fit a model. `alone` has the lines' stand-alone estimates, if they are known already."""
    check_choice("method", method, METHODS)
    check_count("seed", seed, least=0)
    lines = bind(model, portfolio)
    # Building the likelihood first lets every plugin refuse before any fitting.
    likelihood = Likelihood(lines, model.structure)
    for name in model.fixed:
        likelihood.require(name)
    values = likelihood.start(model.fixed)[0]
    alone = alone or [fit_alone(line, model.fixed) for line in lines]
    stand_alone = np.concatenate([each.values for each in alone])
    values[: len(stand_alone)] = stand_alone
    uniforms = likelihood.uniforms(values[None], likelihood.observed)[0]
    structure = model.structure.select(likelihood.layout, uniforms)
    if structure is not model.structure:
        likelihood = Likelihood(lines, structure)
    found = fit_together(likelihood, alone, model.fixed, joint=method == "mle")
    settled = attrs.evolve(model, structure=structure)
    fit = Fit(settled, portfolio, method, found.values, found.converged, stand_alone)
    fit._check()
    return fit
