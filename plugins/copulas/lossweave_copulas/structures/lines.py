"""The order of a layout's lines, and the refusal of lines that cannot be joined."""

from itertools import combinations

import numpy as np

from lossweave.extend import Index, Layout, LossweaveError, Mask, Structure

LEAST_SHARED = 3
"""Fewer groups of cells can be fitted exactly, which leaves the likelihood with no maximum."""


def alphabetical_line(layout: Layout) -> Index:
    """The position of each cell's line in alphabetical order, (cells,)."""
    return np.argsort(np.argsort(layout.lines))[layout.line]


def require_several_lines(structure: Structure, layout: Layout) -> None:
    """Refuse a layout of one line."""
    if len(layout.lines) < 2:
        raise LossweaveError(f"{structure} joins lines, and there is only one. Use Independent.")


def scarce_pairs(layout: Layout) -> list[tuple[str, str, int]]:
    """The pairs of lines with too few origins and lags in common, each with how many it has."""
    places = layout.label("origin", "lag")
    present: Mask = np.zeros((len(layout.lines), places.max(initial=0) + 1), dtype=bool)
    present[alphabetical_line(layout), places] = True
    pairs = combinations(zip(sorted(layout.lines), present, strict=True), 2)
    counts = [(first, second, int((a & b).sum())) for (first, a), (second, b) in pairs]
    return [pair for pair in counts if pair[2] < LEAST_SHARED]


def require_shared_cells(structure: Structure, layout: Layout) -> None:
    """Refuse a layout in which some two lines have too few cells in common."""
    if scarce := scarce_pairs(layout):
        first, second, shared = scarce[0]
        raise LossweaveError(
            f"Lines {first!r} and {second!r} share {shared} cells, too few to estimate {structure}."
        )
