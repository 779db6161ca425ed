"""Pairs from the lists in which misspellings are published, and from JSON."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from noisychannel.alphabet import Text
from noisychannel.errors import InputError
from noisychannel.readers.columns import Choice, Columns, role
from noisychannel.readers.counts import CountReader
from noisychannel.readers.lines import Source

Pair = tuple[Text, Text, float]

_COLON = re.compile(r"([^:\t]+):(?:\s+(.*))?")


def list_form(sample: Sequence[str]) -> str | None:
    filled = [line for line in sample if line.strip()]

    def most(matches: Iterable[object]) -> bool:
        return 2 * sum(map(bool, matches)) > len(filled)

    if most("\t" in line for line in filled):
        return None
    if most("->" in line for line in filled):
        return "arrow"
    if most(_COLON.fullmatch(line) for line in filled):
        return "colon"
    if filled[0].startswith("$") and not most(re.search("[,;]", line) for line in filled):
        return "dollar"
    return None


def _numbered(lines: Iterable[str]) -> Iterator[tuple[int, str]]:
    return ((number, line.strip()) for number, line in enumerate(lines, 1) if line.strip())


def arrow_pairs(source: Source, lines: Iterable[str], choice: Choice) -> Iterator[Pair]:
    """``wrong->right``. Several corrections, ``wrong->one, other``, share one count."""
    for number, line in _numbered(lines):
        if line.count("->") != 1:
            raise source.error(number, "expected wrong->right, with one arrow.")
        noisy, clean = map(str.strip, line.split("->"))
        if choice.positions and choice.positions.clean == 0:
            clean, noisy = noisy, clean
        several = (
            []
            if "," in noisy or " " in noisy
            else [w.strip() for w in clean.split(",") if w.strip()]
        )
        for correction in several or [clean]:
            yield correction, noisy, 1 / max(len(several), 1)


def colon_pairs(source: Source, lines: Iterable[str], choice: Choice) -> Iterator[Pair]:
    """``right: wrong wrong*3``, or with commas between the misspellings."""
    for number, line in _numbered(lines):
        if not (match := _COLON.fullmatch(line)):
            raise source.error(number, "expected right: wrong wrong*3.")
        for entry in filter(None, re.split(r",\s+|,$" if ", " in line else r"\s+", match[2] or "")):
            counted = re.fullmatch(r"(.+)\*([0-9]{1,15})", entry)
            yield (
                match[1].strip(),
                counted[1] if counted else entry,
                float(counted[2]) if counted else 1.0,
            )


def dollar_pairs(source: Source, lines: Iterable[str], choice: Choice) -> Iterator[Pair]:
    """``$right``, then a misspelling on each line, with an optional count after a space."""
    clean = None
    for number, line in _numbered(lines):
        if line.startswith("$"):
            clean = line[1:]
        elif clean is None:
            raise source.error(number, "expected $right before its misspellings.")
        elif " " not in clean and (counted := re.fullmatch(r"(\S+) ([0-9]{1,15})", line)):
            yield clean, counted[1], float(counted[2])
        else:
            yield clean, line, 1.0


def parse_json(source: Source, text: str, line: int | None = None) -> Any:
    """Numbers stay as they were written, because ``1e5`` in a pair is text."""
    try:
        return json.loads(text, parse_int=str, parse_float=str, parse_constant=str)
    except json.JSONDecodeError as error:
        raise source.error(
            line or error.lineno, f"this is not valid JSON ({error.msg})."
        ) from error
    except RecursionError as error:
        raise source.error(line, "the JSON is nested too deeply.") from error


def _is_text(value: Any) -> bool:
    return isinstance(value, str) or (
        isinstance(value, list) and all(isinstance(token, str) and token for token in value)
    )


def _record_pairs(
    source: Source, records: Iterable[tuple[str, Any]], choice: Choice
) -> Iterator[Pair]:
    """From objects or arrays, each with the words that say where it is."""
    known: dict[tuple[str, ...], Columns | None] = {}
    read_count = CountReader(["0.5"])
    for place, record in records:
        try:
            if isinstance(record, dict):
                names, cells = tuple(record), list(record.values())
                if names not in known:
                    known[names] = choice.in_header(names) or choice.positions
                if (columns := known[names]) is None:
                    raise ValueError(
                        f"the keys {', '.join(names)[:80]} do not name a clean and a noisy "
                        "string. Choose with --columns clean=KEY,noisy=KEY."
                    )
            elif isinstance(record, list) and len(record) > 1:
                cells = record
                columns = choice.positions or choice.without_header(
                    [["a", "a", *map(str, record[2:])]]
                )
            else:
                raise ValueError("expected an object or an array that holds a pair.")
            if max(at or 0 for at in columns) >= len(cells) or not all(
                _is_text(cells[at]) for at in columns[:2]
            ):
                raise ValueError(
                    "the clean and the noisy value must each be a string or an array of tokens."
                )
            count = 1.0 if columns.counts is None else read_count(str(cells[columns.counts]))
        except ValueError as error:
            raise InputError(f"{source.name}, {place}: {error}") from error
        yield cells[columns.clean], cells[columns.noisy], count


def json_line_pairs(source: Source, lines: Iterable[str], choice: Choice) -> Iterator[Pair]:
    records = (
        (f"line {number}", parse_json(source, line, number)) for number, line in _numbered(lines)
    )
    return _record_pairs(source, records, choice)


def json_pairs(source: Source, text: str, choice: Choice) -> Iterator[Pair]:
    """An array of pairs, an object of columns, ``{right: [wrong, ...]}``, or JSON Lines."""
    if re.match(r"\s*[\[{][^\r\n]*[\]}][ \t]*[\r\n]\s*[\[{]", text) and not re.match(
        r"\s*\[\s*[\[{][^\r\n]*[\]}][ \t]*[\r\n]\s*\]", text
    ):
        return json_line_pairs(source, re.split(r"\r\n|\r|\n", text), choice)
    data = parse_json(source, text)
    if isinstance(data, dict):
        arrays = [value for value in data.values() if isinstance(value, list)]
        nested = [value for value in arrays if value and isinstance(value[0], dict | list)]
        named = choice.names or {"clean", "noisy"} <= set(map(role, data))
        if named and len(arrays) > 1:
            columns = {name: value for name, value in data.items() if isinstance(value, list)}
            if len(set(map(len, arrays))) > 1:
                raise source.error(None, "its columns differ in length.")
            data = [dict(zip(columns, values, strict=True)) for values in zip(*arrays, strict=True)]
        elif len(nested) == 1:
            data = nested[0]
        elif named:
            data = [data]
        elif len(arrays) == len(data):
            data = [[key, value] for key, values in data.items() for value in values]
        elif choice.positions:
            data = [list(item) for item in data.items()]
        else:
            raise source.error(
                None,
                "its keys could be the clean or the noisy strings. Choose with --columns "
                "noisy,clean or --columns clean,noisy.",
            )
    if not isinstance(data, list):
        raise source.error(None, "expected an array of pairs.")
    return _record_pairs(
        source, ((f"item {number}", item) for number, item in enumerate(data, 1)), choice
    )
