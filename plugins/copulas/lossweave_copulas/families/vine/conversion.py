"""Vines to and from pyvinecopulib's terms."""

from collections.abc import Mapping, Sequence

import numpy as np
import pyvinecopulib as pv

from lossweave.extend import Copula, LossweaveError
from lossweave_copulas.families.bicop.bicop import FAMILIES, Bicop
from lossweave_copulas.families.clayton import Clayton
from lossweave_copulas.families.frank import Frank
from lossweave_copulas.families.gaussian import Gaussian
from lossweave_copulas.families.gumbel import Gumbel
from lossweave_copulas.families.student import Student
from lossweave_copulas.families.vine.edge import Edge, edge_lines, pair_fit


def to_vinecop(
    names: Sequence[str], edges: Sequence[Edge], values: Mapping[str, float]
) -> pv.Vinecop:
    """Fill the R-vine matrix a column at a time, each with one line's edges to those left."""
    size = len(names)
    left = list(edges)
    matrix = np.zeros((size, size), dtype=np.uint64)
    pairs: list[list[pv.Bicop]] = [[] for _ in names[1:]]
    for column in range(size - 1):
        line = left[-1].first
        matrix[size - 1 - column, column] = names.index(line) + 1
        for tree, edge in enumerate(edge for edge in left if line in edge_lines(edge)):
            partner = edge.second if edge.first == line else edge.first
            matrix[tree, column] = names.index(partner) + 1
            pairs[tree].append(_to_bicop(edge, values, swapped=edge.first != line))
        left = [edge for edge in left if line not in edge_lines(edge)]
    matrix[0, -1] = matrix[0, -2]
    return pv.Vinecop.from_structure(matrix=matrix, pair_copulas=pairs)


def _to_bicop(edge: Edge, values: Mapping[str, float], swapped: bool) -> pv.Bicop:
    if edge.copula is None:
        return pv.Bicop()
    rotation = getattr(edge.copula, "rotation", 0)
    names = [name for parameter in pair_fit(edge).parameters.values() for name in parameter.names]
    parameters = np.array([[values[name]] for name in names])
    family = edge.copula.family if isinstance(edge.copula, Bicop) else edge.copula.name
    try:
        pair = pv.Bicop(
            family=getattr(pv.families, family), rotation=rotation, parameters=parameters
        )
    except (AttributeError, RuntimeError) as error:
        raise LossweaveError(
            f"pyvinecopulib cannot hold {edge.copula} of edge {edge.label}."
        ) from error
    return pair.flip() if swapped else pair


def from_vinecop(vinecop: pv.Vinecop, names: Sequence[str]) -> tuple[list[Edge], dict[str, float]]:
    """The edges up to its truncation, and the values of their parameters by name."""
    if not isinstance(vinecop, pv.Vinecop):
        raise LossweaveError(f"Give a pyvinecopulib.Vinecop, not a {type(vinecop).__name__}.")
    size = vinecop.dim
    if isinstance(names, str) or not len(names) == len(set(names)) == size:
        raise LossweaveError(
            f"Name a different line for each of the vine's {size} variables, not {names!r}."
        )
    if set(vinecop.var_types) != {"c"}:
        raise LossweaveError("The vine has discrete variables. Fit it to continuous uniforms.")
    lines = dict(enumerate(names, start=1))
    matrix = vinecop.matrix
    edges = []
    values = {}
    for tree, pairs in enumerate(vinecop.pair_copulas):
        for column, pair in enumerate(pairs):
            first = lines[matrix[size - 1 - column, column]]
            *given, second = (lines[number] for number in matrix[: tree + 1, column])
            edge = Edge(first, second, given, _from_bicop(pair))
            edges.append(edge)
            parameters = pair_fit(edge).parameters.values()
            for parameter, value in zip(parameters, pair.parameters.ravel(), strict=True):
                if rule := parameter.constraint.violation(np.array([[value]])):
                    raise LossweaveError(f"The vine's {parameter.name} is {value:g}, but {rule}.")
                values[parameter.name] = float(value)
    return edges, values


def _from_bicop(pair: pv.Bicop) -> Copula | None:
    family = pair.family.name
    if family in FAMILIES:
        return Bicop(family, rotation=pair.rotation)
    built_in: dict[str, Copula | None] = {
        "indep": None,
        "gaussian": Gaussian(),
        "student": Student(),
        "frank": Frank(),
        "clayton": Clayton(rotation=pair.rotation),
        "gumbel": Gumbel(rotation=pair.rotation),
    }
    if family not in built_in:
        raise LossweaveError(
            f"The vine has a pair of the family {family!r}, which is not parametric. "
            "Fit it with family_set=pyvinecopulib.families.parametric."
        )
    return built_in[family]
