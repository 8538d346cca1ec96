"""The pair copulas of a fitted structure, as a table."""

from collections.abc import Sequence

import pandas as pd

from lossweave._engine.estimate import Estimate
from lossweave._interfaces.copula import Pair
from lossweave._interfaces.fast_paths import offered

_COLUMNS = ["tree", "first", "second", "given", "copula", "parameters", "kendall_tau"]


def pair_copulas(estimate: Estimate) -> list[Pair]:
    """The pair copulas that the structure is built from, if it is."""
    likelihood = estimate.likelihood
    params = likelihood.parameters.dependence.split(estimate.reported[None])
    return list(offered(likelihood.structure, "pairs")(params, likelihood.layout))


def kendall_tau(pair: Pair) -> float:
    """Zero for a pair that is independent."""
    return float(offered(pair.copula, "kendall_tau")(pair.params)[0, 0]) if pair.copula else 0.0


def edge_table(pairs: Sequence[Pair]) -> pd.DataFrame:
    """The first tree's edges, and the dependent ones of later trees."""
    rows = [
        (
            len(pair.given) + 1,
            pair.first,
            pair.second,
            ", ".join(pair.given),
            str(pair.copula or "independent"),
            ", ".join(f"{value:.4g}" for rows in pair.params.values() for value in rows[0]),
            kendall_tau(pair),
        )
        for pair in pairs
        if pair.copula or not pair.given
    ]
    return pd.DataFrame(rows, columns=_COLUMNS)
