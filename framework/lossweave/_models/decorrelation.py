"""Residuals with the fitted structure's correlation taken out."""

import numpy as np
from scipy import special

from lossweave._base.arrays import Array, chunks, generator, inside
from lossweave._base.errors import LossweaveError, check_count
from lossweave._engine.likelihood.likelihood import Likelihood
from lossweave._interfaces.fast_paths import offered

_DRAWS_A_CELL = 20


def decorrelated(likelihood: Likelihood, values: Array, n: int, seed: int) -> Array:
    """Each observed cell's uniform, after its group's normal scores are whitened.

    The scores' correlation is measured on draws, so that any structure will do.
    """
    layout = likelihood.layout
    groups = likelihood.structure.groups(layout)
    by_line = np.argsort(layout.line, kind="stable")
    members = [by_line[groups[by_line] == group] for group in np.unique(groups)]
    check_count("n", n, least=_DRAWS_A_CELL * max(map(len, members)))
    params = likelihood.parameters.dependence.split(values[None])
    products = [np.zeros((len(cells), len(cells))) for cells in members]
    for chunk, part in enumerate(chunks(n, len(layout))):
        nothing_known = np.empty((part.stop - part.start, 0))
        drawn = offered(likelihood.structure, "sample")(
            params, layout, nothing_known, generator(seed, chunk)
        )
        scores = special.ndtri(inside(drawn))
        for product, cells in zip(products, members, strict=True):
            product += scores[:, cells].T @ scores[:, cells]

    residuals = special.ndtri(likelihood.uniforms(values[None], likelihood.observed)[0])
    for product, cells in zip(products, members, strict=True):
        spreads = np.sqrt(np.diag(product))
        try:
            factor = np.linalg.cholesky(product / np.outer(spreads, spreads))
        except np.linalg.LinAlgError:
            raise LossweaveError(
                "The fitted structure joins some cells perfectly, so they cannot be decorrelated."
            ) from None
        residuals[cells] = np.linalg.solve(factor, residuals[cells])
    return inside(special.ndtr(residuals))
