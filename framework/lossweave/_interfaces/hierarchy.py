"""A tree of blocks of uniforms, for copulas with levels."""

from __future__ import annotations

from collections.abc import Sequence

import attrs

from lossweave._base.errors import LossweaveError

_UNPLACED = -2


@attrs.frozen
class Hierarchy:
    """Blocks first, then the nodes that join them, each after its children, with the root last.

    Its methods take and give a block or node as its position in `names`.

    Attributes:
        names: The blocks' and nodes' names.
        parents: Each one's parent, or -1 for the root.
        blocks: How many of them are blocks.
    """

    names: tuple[str, ...]
    parents: tuple[int, ...]
    blocks: int

    @classmethod
    def joining(cls, blocks: Sequence[str], groups: Sequence[object] = ()) -> Hierarchy:
        """A root over all the blocks, with a node below it for each group.

        Args:
            blocks: The blocks' names.
            groups: Lists of two or more names or further lists, such as `[["a", "b"]]`. A name may
                appear once.

        Returns:
            The tree. A group's node is named for its members, as "a + b", and a root added above
                them is "between".
        """
        names = list(blocks)
        parents = [_UNPLACED] * len(blocks)

        def add(item: object) -> int:
            if isinstance(item, str) and item in blocks:
                block = blocks.index(item)
                if parents[block] == _UNPLACED:
                    parents[block] = -1
                    return block
            if not isinstance(item, list | tuple) or len(item) < 2:
                raise LossweaveError(
                    f"Cannot group {item!r}. Each group is a list of two or more lines or "
                    f"groups, and each of {list(blocks)} may appear once."
                )
            return join([add(child) for child in item])

        def join(children: list[int], name: str = "") -> int:
            for child in children:
                parents[child] = len(names)
            names.append(name or " + ".join(names[child] for child in children))
            parents.append(-1)
            return len(names) - 1

        for group in groups:
            add(group)
        tops = [node for node, parent in enumerate(parents) if parent < 0]
        if len(tops) > 1:
            join(tops, "between" if "between" not in names else "")
        return cls(tuple(names), (*parents[:-1], -1), len(blocks))

    def path(self, node: int) -> list[int]:
        """A node, and then its ancestors up to the root."""
        return [] if node < 0 else [node, *self.path(self.parents[node])]

    def meeting(self, first: int, second: int) -> int:
        """The lowest node that holds both."""
        return min(set(self.path(first)) & set(self.path(second)))
