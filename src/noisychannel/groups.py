"""Noisy strings without clean ones: singly, or in groups that are copies of one string."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from noisychannel import frames
from noisychannel.alphabet import Text, as_batch
from noisychannel.errors import InputError

Groups = dict[Hashable, list[Text]]  # In order of first appearance.


class NoisyItem(NamedTuple):
    """The noisy copies of one clean string. Outside groups, there is one."""

    copies: list[Text]
    weight: float


class NoisyStrings(NamedTuple):
    """Each list is ``[string]``.

    Attributes:
        names: of their groups, if they have any.
    """

    texts: list[Text]
    counts: list[float]
    names: list[Hashable] | None

    def groups(self) -> Groups:
        assert self.names is not None
        groups: Groups = {}
        for name, text in zip(self.names, self.texts, strict=True):
            groups.setdefault(name, []).append(text)
        return groups

    def items(self) -> list[NoisyItem]:
        """In a group, each copy counts once."""
        if self.names is not None:
            return [NoisyItem(copies, 1.0) for copies in self.groups().values()]
        return [
            NoisyItem([text], count) for text, count in zip(self.texts, self.counts, strict=True)
        ]


def _from_frame(table: Any) -> NoisyStrings:
    texts, counts, names = frames.table_noisy(table)
    return NoisyStrings(texts, counts or [1.0] * len(texts), names)


def _checked(name: Hashable, copies: Any) -> list[Text]:
    if isinstance(copies, str) or not isinstance(copies, Iterable):
        raise InputError(f"the group {name!r} must be a list of copies, not {copies!r:.40}.")
    return as_batch(copies, f"the group {name!r}")


def as_groups(groups: Mapping[Any, Sequence[Text]] | Iterable[Sequence[Text]]) -> Groups:
    """From a frame, a mapping, or a list of groups, which are then named by their places."""
    if frames.is_frame(groups):
        strings = _from_frame(groups)
        if strings.names is None:
            raise InputError("the frame has no column of groups. Rename it to group.")
        return strings.groups()
    if not isinstance(groups, Iterable):
        raise InputError(f"the groups must be a list, a mapping or a frame, not {groups!r:.40}.")
    named = groups.items() if isinstance(groups, Mapping) else enumerate(groups)
    return {name: _checked(name, copies) for name, copies in named}


def as_noisy(noisy: Mapping[Any, Sequence[Text]] | Iterable[Text]) -> NoisyStrings:
    """From strings, a frame, or a mapping of groups."""
    if frames.is_frame(noisy):
        return _from_frame(noisy)
    if isinstance(noisy, Mapping):
        named = [(name, copy) for name, copies in as_groups(noisy).items() for copy in copies]
        return NoisyStrings(
            [copy for _, copy in named], [1.0] * len(named), [name for name, _ in named]
        )
    texts = as_batch(noisy, "noisy")
    if texts and all(isinstance(text, tuple) and len(text) == 2 for text in texts):
        raise InputError("these are pairs. Give only the noisy strings, or leave out unpaired.")
    return NoisyStrings(texts, [1.0] * len(texts), None)
