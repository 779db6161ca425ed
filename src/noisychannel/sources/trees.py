"""Ordered, labelled trees of any depth."""

from collections.abc import Iterable, Iterator
from typing import Any


class Tree:
    """A label and its children. Nothing about it recurses, so depth has no limit."""

    __slots__ = ("children", "label")

    def __init__(self, label: Any, children: Iterable["Tree"] = ()) -> None:
        self.label, self.children = label, list(children)

    def __iter__(self) -> Iterator["Tree"]:
        """The nodes, each before its children."""
        stack = [self]
        while stack:
            yield (node := stack.pop())
            stack += reversed(node.children)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tree) and all(
            a.label == b.label and len(a.children) == len(b.children)
            for a, b in zip(self, other, strict=True)
        )

    def __repr__(self) -> str:
        """In brackets, as in ``(S (A a) b)``."""
        parts: list[str] = []
        stack: list[Tree | None] = [self]
        while stack:
            node = stack.pop()
            parts.append(")" if node is None else f" {'(' * bool(node.children)}{node.label}")
            if node is not None and node.children:
                stack += [None, *reversed(node.children)]
        return "".join(parts)[1:]
