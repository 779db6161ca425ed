"""The channel from which a run starts."""

from collections.abc import Sequence

from noisychannel import limits
from noisychannel.alphabet import Text, Tokenizer
from noisychannel.channels.channel import Channel
from noisychannel.channels.construction import construct
from noisychannel.channels.correcting import CorrectingChannel
from noisychannel.channels.memoryless import MemorylessChannel
from noisychannel.channels.smoothing import Smoothing
from noisychannel.channels.tabular import TabularChannel
from noisychannel.errors import InputError, warn
from noisychannel.training.config import Settings
from noisychannel.training.corpus import Corpus

_QUICK_CELLS = 20_000_000


def choose_tokenizer(
    asked_for: Tokenizer, first: Sequence[Text], init: Channel | None
) -> Tokenizer:
    """A starting channel keeps its own. Otherwise, lists among the ``first`` make one of tokens."""
    if init is None:
        listed = any(not isinstance(text, str) for text in first)
        return Tokenizer(asked_for.tokens or listed, asked_for.lowercase)
    kept = init.tokenizer
    if (asked_for.tokens and not kept.tokens) or (asked_for.lowercase and not kept.lowercase):
        raise InputError(
            "the starting channel was trained without that tokens or lowercase option."
        )
    return kept


def check_trainable(channel_class: type[Channel], settings: Settings, smoothing: Smoothing) -> None:
    """Refuse what only a channel of tables can do."""
    if issubclass(channel_class, TabularChannel):
        return
    name = channel_class.__name__
    if issubclass(channel_class, CorrectingChannel):
        if settings["fixed"]:
            raise InputError(f"{name} corrects all of G, Q and S, so none can be fixed.")
        return
    if settings["method"]["name"] == "em":
        raise InputError(f"{name} has no M-step, so it trains with method=gradient, not by EM.")
    if smoothing.classes or smoothing.outside:
        raise InputError(f"{name} is not smoothed, so it takes no classes or outside components.")


def untrained(
    channel_class: type[Channel], corpus: Corpus, settings: Settings, tokenizer: Tokenizer
) -> Channel:
    """Over the symbols of the corpus."""
    structure = {name: value for name, value in settings["model"].items() if name != "name"}
    clean = sorted(corpus.clean_symbols)
    noisy = sorted(corpus.noisy_symbols)
    cells = len(clean) * len(noisy)
    fits = max(len(clean), len(noisy)) <= limits.ALPHABET_SYMBOLS
    if issubclass(channel_class, MemorylessChannel) and cells > _QUICK_CELLS and fits:
        warn(
            f"model={channel_class.kind} holds a table of {len(clean):,} by {len(noisy):,} "
            "symbols, which is slow and takes gigabytes. model=context needs none."
        )
    try:
        return construct(channel_class, clean, noisy, structure, tokenizer)
    except TypeError as error:
        raise InputError(f"model: {error}.") from error


def continued(init: Channel, corpus: Corpus) -> Channel:
    """A copy of ``init``, with the corpus's new symbols if it can take them on."""
    channel = init.working_copy()
    clean = channel.clean_alphabet.extended(corpus.clean_symbols)
    noisy = channel.noisy_alphabet.extended(corpus.noisy_symbols)
    if isinstance(channel, TabularChannel):
        channel.grow(clean, noisy)
        return channel
    new = {
        *clean.symbols[len(channel.clean_symbols) :],
        *noisy.symbols[len(channel.noisy_symbols) :],
    }
    if new:
        warn(
            f"the pairs have {len(new):,} symbols, such as {min(new)!r}, that the starting channel "
            "lacks. It cannot grow, so it learns them as one unseen symbol."
        )
    if not isinstance(channel, CorrectingChannel):
        # Without an M-step, nothing is kept of the old pairs but the starting values.
        channel.training_counts = None
    return channel
