"""What a run on noisy strings alone needs before its first epoch."""

import dataclasses
import zlib

from noisychannel.alphabet import Tokenizer
from noisychannel.channels.channel import Channel
from noisychannel.channels.tabular import TabularChannel
from noisychannel.errors import InputError
from noisychannel.groups import NoisyStrings
from noisychannel.recognition.searches import Source, is_of_words
from noisychannel.sources.automaton import Automaton
from noisychannel.sources.grammar import Grammar
from noisychannel.sources.grammar_notation import Terminal
from noisychannel.sources.lexicon import Lexicon
from noisychannel.sources.word_model import WordModel
from noisychannel.training.config import Settings
from noisychannel.training.corpus import Corpus
from noisychannel.training.intended_use import IntendedUse


def check_trainable(
    channel_class: type[Channel], settings: Settings, strings: NoisyStrings, use: IntendedUse
) -> None:
    if not issubclass(channel_class, TabularChannel):
        raise InputError(
            "--unpaired is for model=mstar, markov or context, with or without memory."
        )
    if settings["smoothing"]["name"] in ("none", "relaxed"):
        raise InputError("--unpaired needs smoothing=deleted, held_out or add_k.")
    if settings["validation"] not in ("auto", 0):
        raise InputError("--unpaired has no clean strings to validate on, so leave out validation.")
    if use.source is None and all(len(item.copies) < 2 for item in strings.items()):
        raise InputError(
            "--unpaired needs a source of clean strings (--lexicon, --lm or --grammar), or groups "
            "with several copies of each string."
        )


def _symbols(source: Source, tokenizer: Tokenizer) -> set[str]:
    if isinstance(source, Lexicon):
        return set(tokenizer.encode(list(source))[0])
    if isinstance(source, WordModel):
        return {*source.letters, " "}
    names: list[str]
    if isinstance(source, Grammar):
        names = [part for rule in source.rules for part in rule.right if isinstance(part, Terminal)]
    else:
        names = list(source.symbols)
    if tokenizer.tokens:
        return set(map(tokenizer.normalise, names))
    is_spaced = isinstance(source, Automaton) and is_of_words(source)
    return set(tokenizer.normalise("".join(names) + " " * is_spaced))


def _checksum(source: Source) -> int:
    if isinstance(source, Lexicon | Grammar):
        text = repr(dict(source)) if isinstance(source, Lexicon) else str(source)
        return zlib.crc32(text.encode(errors="surrogatepass"))
    automaton = source.automaton if isinstance(source, WordModel) else source
    checksum = 0
    for _, values in sorted(automaton.to_record().tensors.items()):
        checksum = zlib.crc32(values.contiguous().numpy().tobytes(), checksum)
    return checksum


def with_source_added(corpus: Corpus, use: IntendedUse, tokenizer: Tokenizer) -> IntendedUse:
    """Give the corpus the source's symbols, and make the source a part of its fingerprint.

    Returns the use with any list of words made a lexicon, since it may be read only once.
    """
    if use.source is None:
        return use
    source = use.source if isinstance(use.source, Source) else Lexicon(use.source)
    corpus.clean_symbols |= _symbols(source, tokenizer)
    options = repr(dataclasses.replace(use, source=None)).encode(errors="surrogatepass")
    corpus.fingerprint = zlib.crc32(options, corpus.fingerprint ^ _checksum(source))
    return dataclasses.replace(use, source=source)
