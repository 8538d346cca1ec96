"""Checks of one model: on diagonals held out, and under other priors."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import attrs
import pandas as pd

from lossweave._data.portfolio import Portfolio
from lossweave._errors import LossweaveError, check_count
from lossweave._estimation.prior_sets import Priors
from lossweave._estimation.sampling import Sampler
from lossweave._model import Model, check_portfolio
from lossweave._results.bayesian_fit import BayesianFit
from lossweave._results.validation import Validation


def without_latest(portfolio: Portfolio, periods: int) -> Portfolio:
    """Each line without its latest diagonals."""
    check_portfolio(portfolio)
    check_count("periods", periods)
    earlier = tuple(each.as_of(each.valuation - periods) for each in portfolio.triangles)
    return attrs.evolve(portfolio, triangles=earlier)


def holdout(
    model: Model,
    portfolio: Portfolio,
    periods: int = 1,
    *,
    n: int = 10_000,
    seed: int = 0,
    **options: Any,
) -> Validation:
    """Refit without the latest diagonals, and compare the forecast with them.

    Only origins and lags that the shorter triangles have are forecast. `options` go to
    `Model.fit`.
    """
    fit = model.fit(without_latest(portfolio, periods), seed=seed, **options)
    return fit.simulate(n, seed=seed, horizon=periods).against(portfolio)


def prior_sensitivity(
    model: Model,
    portfolio: Portfolio,
    priors: Mapping[str, Priors],
    *,
    seed: int = 0,
    sampler: Sampler | None = None,
) -> pd.DataFrame:
    """The dependence parameters and the unpaid losses under each of several labelled priors.

    Gives the posterior median, SD and quartiles.
    """
    if not isinstance(priors, Mapping) or not priors:
        raise LossweaveError("priors must map a label to each choice of priors to be tried.")
    tables = {}
    for label, each in priors.items():
        fit = model.fit(portfolio, "bayes", priors=each, seed=seed, sampler=sampler)
        assert isinstance(fit, BayesianFit)
        draws = fit.draws.iloc[:, fit._likelihood.copula.columns]
        draws = draws.assign(unpaid=fit.simulate(len(draws), seed=seed).total)
        figures = {"median": draws.median(), "sd": draws.std()}
        figures |= {f"{level:.0%}": draws.quantile(level) for level in (0.25, 0.75)}
        tables[label] = pd.DataFrame(figures).assign(converged=fit.converged)
    return pd.concat(tables, names=["priors", "quantity"])
