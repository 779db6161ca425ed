"""The files that several commands' options name: pairs, a source, and the destination."""

import contextlib
import os
import warnings
from argparse import Namespace
from collections.abc import Callable
from typing import Any, TypeVar

import noisychannel as nc
from noisychannel.alphabet import Tokenizer
from noisychannel.atomic import check_writable
from noisychannel.errors import InputError, InputWarning
from noisychannel.readers.automata import read_language_model
from noisychannel.readers.pairs import PairStream
from noisychannel.recognition.searches import Source

BATCH_LINES = 2048  # How many lines of text a command works on at once.

_Read = TypeVar("_Read")


def chosen_pairs(options: Namespace, tokenizer: Tokenizer) -> PairStream:
    """PAIRS, in chunks, for a channel with this tokenizer."""
    return PairStream(
        options.pairs,
        options.noisy,
        columns=options.columns,
        encoding=options.encoding,
        form=options.form,
        tokenizer=tokenizer,
    )


def _read_unicode_first(reader: Callable[..., _Read], path: str, encoding: str | None) -> _Read:
    """``--encoding`` is for the main input, and for a source only if that is not Unicode."""
    if encoding:
        with contextlib.suppress(InputError, InputWarning), warnings.catch_warnings():
            # The encoding that the user named is a better guess than Windows-1252.
            warnings.filterwarnings("error", ".*Windows-1252", InputWarning)
            return reader(path)
    return reader(path, encoding=encoding)


def chosen_lexicon(options: Namespace) -> nc.Lexicon | None:
    """Every ``--lexicon``, as one."""
    lexicons = [
        _read_unicode_first(nc.read_lexicon, path, options.encoding) for path in options.lexicon
    ]
    return nc.Lexicon.merge(lexicons) if lexicons else None


def care_options(options: Namespace) -> dict[str, Any]:
    """The keywords that ``Recognizer`` and ``evaluate`` share."""
    return {name: getattr(options, name) for name in ("beam", "error_rate", "keep", "open")}


def _for_running_text(lexicon: nc.Lexicon, tokenizer: Tokenizer) -> Source:
    if lexicon.is_of_words():
        return nc.fit_word_model(lexicon=lexicon)
    return nc.word_loop(lexicon, lowercase=tokenizer.lowercase)


def source_paths(options: Namespace) -> list[str | None]:
    return [*options.lexicon, options.lm, options.grammar]


def chosen_source(options: Namespace, tokenizer: Tokenizer) -> Source | None:
    """The source of clean strings from ``--lexicon``, ``--lm`` or ``--grammar``, if any."""
    paths = [path for path in (options.lm, options.grammar) if path is not None]
    if len(paths + options.lexicon[:1]) > 1:
        raise InputError("choose only one of --lexicon, --lm and --grammar.")
    if options.running_text and (not options.lexicon or tokenizer.tokens):
        raise InputError("--running-text needs --lexicon, and a channel of characters.")
    lexicon = chosen_lexicon(options)
    if lexicon is not None:
        return _for_running_text(lexicon, tokenizer) if options.running_text else lexicon
    if options.lm is not None:
        return _read_unicode_first(read_language_model, options.lm, options.encoding)
    if options.grammar is not None:
        return _read_unicode_first(nc.read_grammar, options.grammar, options.encoding)
    return None


def check_destination(out: str, *inputs: str | None) -> None:
    """Refuse, before any work, an ``--out`` that cannot be written or that is an input."""
    check_writable(out)
    if not os.path.exists(out):
        return
    for path in inputs:
        if path and os.path.isfile(path) and os.path.samefile(path, out):
            raise InputError(f"{out} is also an input, and would be overwritten.")
