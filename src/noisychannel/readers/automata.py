"""Finite-state sources from ARPA files, OpenFst text and model files."""

import itertools
import math
import os
import re
import unicodedata
from collections.abc import Iterable, Iterator

import numpy as np

from noisychannel import model_file
from noisychannel.alphabet import Alphabet
from noisychannel.atomic import PathLike
from noisychannel.errors import InputError
from noisychannel.estimation.tally import Tally
from noisychannel.kernels.automata import EPSILON
from noisychannel.kernels.keys import BOUNDARY
from noisychannel.loading import load
from noisychannel.readers.lines import Source
from noisychannel.sources.automaton import Arcs, Automaton, States
from noisychannel.sources.ngram import FORGOTTEN, from_contexts

_SPACES = ("<space>", "<SPACE>", "<sp>", "▁")
_EMPTY, _UNKNOWN = ("<eps>", "<epsilon>"), ("<unk>", "<UNK>")
_ESCAPED = re.compile(r"<U\+(10[0-9A-F]{4}|[0-9A-F]{4,5})>")

Fields = Iterator[tuple[int, list[str]]]


def escape(symbol: str) -> str:
    """A name without spaces that no tool takes for one of its own, and that ``_symbol`` undoes."""
    if symbol == " ":
        return _SPACES[0]
    special = len(symbol) > 1 or symbol in _SPACES
    return "".join(
        f"<U+{ord(c):04X}>" if c.isspace() or not c.isprintable() or (special and c in "<▁") else c
        for c in symbol
    )


def _symbol(name: str) -> str:
    text = " " if name in _SPACES else _ESCAPED.sub(lambda match: chr(int(match[1], 16)), name)
    return unicodedata.normalize("NFC", text)


def _numbering(names: Iterable[str], special: dict[str, int]) -> tuple[Alphabet, dict[str, int]]:
    ordinary = sorted(set(names) - {*special, *_UNKNOWN})
    alphabet = Alphabet(map(_symbol, ordinary))
    ids = dict(zip(ordinary, alphabet.ids(map(_symbol, ordinary)).tolist(), strict=True))
    return alphabet, ids | special | dict.fromkeys(_UNKNOWN, len(alphabet))


def _fields(source: Source) -> Fields:
    for number, line in enumerate(source.lines(), 1):
        if fields := re.findall(r"[^ \t]+", line):
            yield number, fields


def _log_prob(source: Source, line: int, text: str, scale: float) -> float:
    try:
        value = float(text) * scale
    except ValueError:
        value = math.nan
    if not value < math.inf:
        raise source.error(line, f"{text!r:.40} is not a weight.")
    return value


def _arpa(source: Source, lines: Fields) -> Automaton:
    grams: dict[tuple[str, ...], tuple[float, float]] = {}
    order = 0
    for line, fields in lines:
        if fields == ["\\end\\"]:
            break
        if section := re.fullmatch(r"\\([1-9][0-9]?)-grams:", fields[0]):
            order = int(section[1])
        elif order and len(fields) in (order + 1, order + 2):
            log_prob, log_backoff = (
                _log_prob(source, line, text, math.log(10))
                for text in (fields[0], [*fields, "0"][order + 1])
            )
            grams[tuple(fields[1 : order + 1])] = min(log_prob, 0.0), log_backoff
        elif order:
            raise source.error(
                line, f"expected a log-probability, {order} symbols and an optional backoff."
            )
    else:
        raise source.error(None, "the ARPA file has no \\end\\, so it may be cut short.")
    if ("</s>",) not in grams:
        raise source.error(None, "the ARPA file has no </s>, so no string can end.")
    alphabet, ids = _numbering(
        itertools.chain.from_iterable(grams), {"<s>": BOUNDARY, "</s>": BOUNDARY}
    )
    width = max(map(len, grams)) - 1
    histories = [gram for gram in grams if len(gram) <= width and "</s>" not in gram]
    prefixes = (
        gram[:size] for gram in grams for size in range(len(gram)) if "</s>" not in gram[:size]
    )
    states = {
        context: number for number, context in enumerate(dict.fromkeys([(), *histories, *prefixes]))
    }

    def padded(context: tuple[str, ...]) -> list[int]:
        return [FORGOTTEN] * (width - len(context)) + [ids[name] for name in context]

    events = [gram for gram in grams if gram[-1] != "<s>" and gram[:-1] in states]
    keys = np.array([(states[gram[:-1]], ids[gram[-1]]) for gram in events], np.int32)
    contexts = np.array(list(map(padded, states)), np.int32).reshape(len(states), width)
    if len(np.unique(contexts, axis=0)) < len(contexts):
        raise source.error(None, "it has two names for one symbol.")
    backoffs = np.array([grams.get(context, (0.0, 0.0))[1] for context in states])
    start = np.array(padded(("<s>",)[:width]), np.int32)
    return from_contexts(
        alphabet.symbols,
        contexts,
        backoffs,
        Tally(keys, np.array([grams[gram][0] for gram in events])),
        start,
        None,
    )


def _symbol_table(source: Source, symbols: PathLike | None) -> dict[str, str]:
    """Names by number, from the given table or from one that lies beside the file."""
    stem = os.path.splitext(source.path.removesuffix(".gz").removesuffix(".txt"))[0]
    beside = [path for path in (f"{stem}.syms", f"{stem}.isyms") if os.path.isfile(path)]
    table = {}
    for path in [symbols] if symbols else beside[:1]:
        file = Source(path, source.encoding)
        for line, fields in _fields(file):
            if len(fields) != 2 or not fields[1].isdigit():
                raise file.error(line, "expected a symbol and its number.")
            table[fields[1]] = _EMPTY[0] if fields[1] == "0" else fields[0]
    return table


def _openfst(source: Source, lines: Fields, symbols: PathLike | None) -> Automaton:
    rows, numbers = list(lines), dict[str, int]()
    wide = [fields for _, fields in rows if len(fields) > 2]
    # An acceptor's arc has one label and a transducer's two, each with an optional weight.
    labels = 1 + (
        all(len(f) > 3 for f in wide)
        and (any(len(f) == 5 for f in wide) or all(f[2] == f[3] for f in wide))
    )
    arcs, finals = [], {}
    for line, fields in rows:
        states = fields[: 1 + (len(fields) > 2)]
        weight = fields[len(states) + labels * (len(fields) > 2) :]
        if not all(state.isdigit() for state in states) or len(weight) > 1:
            raise source.error(
                line,
                "expected a model from train-lm, an ARPA file, or OpenFst text: state, next "
                "state, symbol, weight.",
            )
        if labels == 2 and fields[2:3] != fields[3:4]:
            raise source.error(
                line, "the arc's two labels differ, and a source must be an acceptor."
            )
        ends = [numbers.setdefault(state, len(numbers)) for state in states]
        log_prob = _log_prob(source, line, weight[0], -1.0) if weight else 0.0
        if len(ends) == 2:
            arcs.append((ends[0], fields[2], ends[1], log_prob))
        else:
            finals[ends[0]] = log_prob
    if not finals:
        raise source.error(None, "the automaton has no final state, so it produces nothing.")
    origins, names, targets, log_probs = list(zip(*arcs, strict=True)) or [()] * 4
    if names and all(name.isdigit() for name in names):
        table = _symbol_table(source, symbols)
        if set(names) <= set(table) and not set(names) <= set(table.values()):
            names = tuple(table[name] for name in names)
        elif not set(names) <= set(table.values()):
            raise source.error(
                None,
                "its labels are all numbers. Put a symbol table that lists them beside it, with "
                "the extension .syms.",
            )
    alphabet, ids = _numbering(names, dict.fromkeys(_EMPTY, EPSILON))
    final = np.full(len(numbers), -math.inf)
    final[list(finals)] = list(finals.values())
    listed = Arcs(
        np.array(origins, int),
        np.array([ids[name] for name in names], int),
        np.array(targets, int),
        np.array(log_probs),
    )
    return Automaton(alphabet.symbols, listed, States.plain(final), 0)


def read_automaton(
    path: PathLike, *, symbols: PathLike | None = None, encoding: str | None = None
) -> Automaton:
    """A saved automaton, an ARPA file, or an acceptor in OpenFst's text format.

    Args:
        symbols: the symbol table of an OpenFst file whose labels are numbers.
    """
    if os.path.isfile(path) and model_file.is_safetensors(path):
        model = load(path)
        if not isinstance(model, Automaton):
            raise InputError(f"{path} is a channel, and a language model is needed here.")
        return model
    source = Source(path, encoding)
    lines = _fields(source)
    head = list(itertools.islice(lines, 100))
    lines = itertools.chain(head, lines)
    return (
        _arpa(source, lines)
        if any(fields == ["\\data\\"] for _, fields in head)
        else _openfst(source, lines, symbols)
    )
