"""The rotations of a copula, in degrees."""

from typing import Literal, get_args

Rotation = Literal[0, 90, 180, 270]
ROTATIONS: tuple[Rotation, ...] = get_args(Rotation)


def reverses(rotation: Rotation, first: bool) -> bool:
    """Whether a rotation reverses the first uniform, or else the others."""
    return rotation in (180, 90 if first else 270)
