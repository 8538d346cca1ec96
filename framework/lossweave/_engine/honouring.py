"""Refusing a marginal that would ignore an assumption."""

from lossweave._base.errors import LossweaveError
from lossweave._data.triangle import Triangle
from lossweave._engine.likelihood.line import Line
from lossweave._interfaces.line_model import LineModel
from lossweave._interfaces.plugin import brief
from lossweave._registry.discovery import registered

FOR_MARGINALS = ("exclude", "last", "loss_ratios", "weights")
"""The assumptions that a marginal must follow itself. The framework applies the others."""


def check_honours(marginal: LineModel, triangle: Triangle) -> None:
    """Refuse a marginal that does not declare one of the line's assumptions."""
    for name in FOR_MARGINALS:
        if getattr(triangle.assumptions, name) and name not in marginal.capabilities.assumptions:
            entries = registered("marginal").items()
            able = [
                other for other, entry in entries if name in entry.plugin.capabilities.assumptions
            ]
            raise LossweaveError(
                f"Line {triangle.name!r}: the assumption {name!r} cannot apply to "
                f"{brief(marginal)}. Marginals that honour it: {', '.join(able)}."
            )


def check_learned(line: Line) -> None:
    """Refuse a marginal that fits a cell which the assumptions leave out."""
    learned = line.triangle.learned[line.cells.origin_index, line.cells.lag - 1]
    if not learned.all():
        raise LossweaveError(
            f"{line.cells.name(int(learned.argmin()))} is left out by 'exclude' or 'last', but "
            f"{brief(line.given)} fits it. Its `cells` must keep to `triangle.learned`."
        )
