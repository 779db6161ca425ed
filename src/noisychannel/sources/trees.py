"""Ordered, labelled trees of any depth."""

from collections.abc import Iterable, Iterator
from typing import Any


class Tree:
    """A label and its children. Nothing about it recurses, so depth has no limit."""

    __slots__ = ("children", "label")

    def __init__(self, label: Any, children: Iterable["Tree"] = ()) -> None:
        self.label = label
        self.children = list(children)

    def __iter__(self) -> Iterator["Tree"]:
        """The nodes, each before its children."""
        stack = [self]
        while stack:
            node = stack.pop()
            yield node
            stack.extend(reversed(node.children))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Tree):
            return False
        return all(
            ours.label == theirs.label and len(ours.children) == len(theirs.children)
            for ours, theirs in zip(self, other, strict=True)
        )

    def __repr__(self) -> str:
        """In brackets, as in ``(S (A a) b)``."""
        parts: list[str] = []
        stack: list[Tree | None] = [self]  # None closes a bracket.
        while stack:
            node = stack.pop()
            if node is None:
                parts.append(")")
            elif node.children:
                parts.append(f" ({node.label}")
                stack.append(None)
                stack.extend(reversed(node.children))
            else:
                parts.append(f" {node.label}")
        return "".join(parts).removeprefix(" ")
