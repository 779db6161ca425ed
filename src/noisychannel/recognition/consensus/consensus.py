"""The public way to a consensus."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

from noisychannel import limits
from noisychannel.alphabet import Text
from noisychannel.channels.channel import Channel
from noisychannel.display import Table
from noisychannel.groups import as_groups
from noisychannel.progress import Activity
from noisychannel.recognition.consensus.finder import ConsensusFinder
from noisychannel.recognition.searches import SourceLike


def consensus(
    channel: Channel,
    groups: Mapping[Any, Sequence[Text]] | Iterable[Sequence[Text]],
    source: SourceLike | None = None,
    prior_weight: float | None = None,
    *,
    length: int | None = None,
    beam: float | None = None,
) -> Table:
    """For each group of noisy copies, the U with the highest Pr[U]^w times the product of Pr[Y|U].

    A copy that plainly belongs to another string is left out. Without a source, all strings are
    equally likely. The other arguments are as for ``Recognizer``.

    Args:
        groups: lists of copies; a mapping from names to those; or a frame with the columns
            ``group`` and ``noisy``.
        length: of every clean string, if it is known.

    Returns:
        The columns ``group``, ``clean`` and ``confidence``. A group that is empty, or that no
        string can produce, has None and 0.
    """
    finder = ConsensusFinder(channel, source, prior_weight, length, beam)
    named = as_groups(groups)
    for name, copies in named.items():
        longest = max((len(channel.tokenizer.split(copy)) for copy in copies), default=0)
        limits.require(
            longest, limits.STRING_SYMBOLS, f"a copy in the group {name!r} has {{}} symbols"
        )
    rows: dict[Hashable, tuple[Hashable, Text | None, float]] = {
        name: (name, None, 0.0) for name in named
    }
    filled = {name: copies for name, copies in named.items() if copies}
    with Activity("finding each consensus", len(filled)) as activity:
        for name, answer in zip(filled, finder.answers(list(filled.values())), strict=True):
            if answer is not None:
                rows[name] = (name, answer.clean, answer.confidence)
            activity.advance()
    return Table(("group", "clean", "confidence"), rows.values())
