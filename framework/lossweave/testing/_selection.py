"""The check that a copula or structure declares what it learns in `select`."""

import cloudpickle
import numpy as np

from lossweave._data.layout import lay_out
from lossweave._data.portfolio import Portfolio
from lossweave._engine.selection_cost import selection_cost
from lossweave._interfaces.copula import Copula
from lossweave._interfaces.structure import Structure
from lossweave.testing._pairs import related
from lossweave.testing._tools import require


def learning_is_declared(plugin: Copula | Structure, portfolio: Portfolio) -> None:
    """Whatever `select` learns must be in the copy that it returns, and be counted."""
    untouched = cloudpickle.dumps(plugin)
    if isinstance(plugin, Copula):
        data = related(200, 2)
        copula = plugin.select(["a", "b"], data, data > 0)
        cost = selection_cost(plugin, copula, copula.parameters(["a", "b"]))
    else:
        layout = lay_out({line.name: line.cells() for line in portfolio.triangles[:2]})[0]
        uniforms = related(len(layout), 2)[layout.label("origin", "lag"), layout.line]
        structure = plugin.select(layout, uniforms)
        cost = selection_cost(plugin, structure, structure.parameters(layout))
    require(
        cloudpickle.dumps(plugin) == untouched,
        "`select` changed the plugin itself, which every fit shares.",
        "Return a copy from attrs.evolve.",
    )
    require(
        not np.isnan(cost),
        "`select` learns from the data, and declares no effective_parameters.",
        "Criteria would refuse it. Declare how many it learned, or estimate them in `parameters`.",
    )
