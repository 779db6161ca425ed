"""The forms that Hunspell's affix rules make of a stem.

A form has up to two suffixes and then one prefix. With ``COMPLEXPREFIXES`` the sides change
places, so they are called *inner*, for the one that may be doubled, and *outer*. Each affix needs
its flag on the stem, or on another of the form's affixes.
"""

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from noisychannel.readers.hunspell_affixes import Affix, AffixFile, FlagSet

_REMEMBERED_EDGES = 200_000


class Form(NamedTuple):
    text: str
    affixes: tuple[Affix, ...]
    flags: FlagSet  # Of the stem and the affixes together.


def _fits(affix: Affix, text: str) -> bool:
    if affix.is_prefix:
        return text.startswith(affix.strip) and affix.condition.match(text) is not None
    start = len(text) - affix.condition_length
    return text.endswith(affix.strip) and start >= 0 and bool(affix.condition.match(text, start))


class _AffixClass:
    """The rules of one flag. There may be thousands, so they are tried once for each word edge.

    Attributes:
        flags: those that any of its affixes has.
    """

    def __init__(self, affixes: Sequence[Affix], full_strip: bool) -> None:
        self.flags: FlagSet = frozenset().union(*(affix.flags for affix in affixes))
        self._affixes = affixes
        self._least_kept = 0 if full_strip else 1
        reach = max(max(affix.condition_length, len(affix.strip)) for affix in affixes)
        self._edge = slice(reach) if affixes[0].is_prefix else slice(-reach, None)
        self._fitting = functools.lru_cache(_REMEMBERED_EDGES)(self._try_each)

    def _try_each(self, edge: str) -> list[Affix]:
        return [affix for affix in self._affixes if _fits(affix, edge)]

    def affixed(self, form: Form) -> Iterator[Form]:
        """``form`` with each affix that fits it."""
        text, affixes, flags = form
        for affix in self._fitting(text[self._edge]):
            kept = len(text) - len(affix.strip)
            if kept < self._least_kept:
                continue
            if affix.is_prefix:
                longer = affix.add + text[len(affix.strip) :]
            else:
                longer = text[:kept] + affix.add
            yield Form(longer, (*affixes, affix), flags | affix.flags if affix.flags else flags)


class _Side(dict[FlagSet, list[_AffixClass]]):
    """The classes of prefixes, or of suffixes, that each set of flags names."""

    def __init__(self, rules: Mapping[str, Sequence[Affix]], full_strip: bool) -> None:
        self.classes = {flag: _AffixClass(affixes, full_strip) for flag, affixes in rules.items()}

    def __missing__(self, flags: FlagSet) -> list[_AffixClass]:
        # Sorted, so that the words' order is the same in every process.
        self[flags] = [self.classes[flag] for flag in sorted(flags) if flag in self.classes]
        return self[flags]


def _all_cross(form: Form) -> bool:
    return all(affix.crosses for affix in form.affixes)


class Morphology:
    """What one affix file makes of any stem."""

    def __init__(self, rules: AffixFile) -> None:
        self._rules = rules
        prefixes = _Side(rules.prefixes, rules.full_strip)
        suffixes = _Side(rules.suffixes, rules.full_strip)
        self._inner = prefixes if rules.complex_prefixes else suffixes
        self._outer = suffixes if rules.complex_prefixes else prefixes

    def forms(self, text: str, flags: FlagSet) -> Iterator[Form]:
        """The stem and all that can be made of it. ``stands_alone`` says which are words."""
        stem = Form(text, (), flags)
        yield stem
        for outer in self._outer[flags]:
            yield from outer.affixed(stem)
            yield from self._allowed_by_outer(stem, outer)
        for inner in self._inner[flags]:
            for form in self._with_inner(stem, inner):
                yield form
                for outer in self._outer[form.flags]:
                    yield from filter(_all_cross, outer.affixed(form))

    def stands_alone(self, form: Form) -> bool:
        """Whether the form is whole, and may be used outside a compound."""
        rules = self._rules
        if rules.only_in_compound in form.flags:
            return False
        # The flag asks for one more affix, which must not itself have it.
        if rules.need_affix in form.flags and all(
            rules.need_affix in affix.flags for affix in form.affixes
        ):
            return False
        if rules.circumfix not in form.flags:
            return True
        sides = {affix.is_prefix for affix in form.affixes if rules.circumfix in affix.flags}
        return len(sides) != 1

    def _with_inner(self, stem: Form, first: _AffixClass) -> Iterator[Form]:
        """With an affix of this class, and perhaps one that continues it."""
        for form in first.affixed(stem):
            yield form
            for second in self._inner[form.affixes[-1].flags]:
                yield from second.affixed(form)

    def _allowed_by_outer(self, stem: Form, outer: _AffixClass) -> Iterator[Form]:
        """The forms whose first inner affix has its flag only from the outer one."""
        for flag in sorted((outer.flags - stem.flags) & self._inner.classes.keys()):
            for form in self._with_inner(stem, self._inner.classes[flag]):
                for whole in filter(_all_cross, outer.affixed(form)):
                    if flag in whole.affixes[-1].flags:
                        yield whole
