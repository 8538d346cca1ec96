"""Every sample triangle of the chainladder package through `lw.reserve`.

Of the samples that hold many insurers it takes the first.
"""

import warnings

import chainladder as cl
import numpy as np
from joblib import Parallel, delayed

import lossweave as lw


def outcome(name: str) -> str:
    warnings.simplefilter("ignore", lw.LossweaveWarning)
    triangle = cl.load_sample(name)
    if "GRNAME" in triangle.key_labels:
        triangle = triangle[triangle["GRNAME"] == triangle.index["GRNAME"].iloc[0]]
    paid = any("paid" in each.lower() for each in triangle.columns)
    try:
        portfolio = lw.read(triangle, amount=None if paid else triangle.columns[0])
        reserves = lw.reserve(portfolio, 2000, workers=1)
    except lw.LossweaveError as error:
        return f"{name}: refused. {error}"
    assert np.isfinite(reserves.total).all()
    total = reserves.to_frame().iloc[-1]
    figures = ", ".join(f"{key} {total[key]:,.0f}" for key in ("mean", "sd", "chain_ladder"))
    return f"{name}: {figures}{'' if reserves.converged else ' (not converged)'}"


if __name__ == "__main__":
    jobs = (delayed(outcome)(name) for name in cl.list_samples().index)
    for line in Parallel(-1, return_as="generator_unordered")(jobs):
        print(line, flush=True)
