"""Noisy strings without clean ones: a text, a table, or a file of reads for each group."""

import itertools
import os
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any

from noisychannel import column_names
from noisychannel.alphabet import Tokenizer
from noisychannel.atomic import PathLike
from noisychannel.column_names import NoisyColumns
from noisychannel.errors import InputError
from noisychannel.groups import Groups, NoisyStrings
from noisychannel.readers import delimited, folders, workbook
from noisychannel.readers.counts import read_count
from noisychannel.readers.delimited import LineAndCells
from noisychannel.readers.entries.entry_file import ENTRY_FORMATS, EntryFile
from noisychannel.readers.json_text import parse_json
from noisychannel.readers.layouts.documents import layout_lines, layout_name
from noisychannel.readers.lines import TextFile, filled_lines
from noisychannel.readers.review import require_length

_JSON_SUFFIXES = (".json", ".jsonl", ".ndjson")
_FORM_BY_SUFFIX = {".tsv": "tsv", ".csv": "csv"}
_FORMS = (*delimited.DELIMITERS, "json", "jsonl", *ENTRY_FORMATS)
_READS = ("fasta", "fastq")
_ROLES = ("group", "noisy", "count")
_HOW_TO_CHOOSE = "Choose with --columns group,noisy or with --columns group=NAME,noisy=NAME."


class _Choice:
    """The user's ``--columns``: roles by position, with ``_`` to skip one, or by name."""

    def __init__(self, columns: str | Sequence[str] | None) -> None:
        parts = columns.split(",") if isinstance(columns, str) else list(columns or ())
        named = dict(part.partition("=")[::2] for part in map(str.strip, parts))
        self.is_given = bool(parts)
        self.is_by_name = any("=" in part for part in parts)
        self.by_position = None if self.is_by_name else self._roles(parts)
        self._names = {name.strip().casefold(): role for role, name in named.items() if name}
        if parts and ("noisy" not in named or not {*_ROLES, "_", "clean"}.issuperset(named)):
            raise InputError(f"--columns must name a noisy column. {_HOW_TO_CHOOSE}")
        if self.is_by_name and not all(name.strip() for name in named.values()):
            raise InputError(f"--columns must give a name for every role or none. {_HOW_TO_CHOOSE}")

    @staticmethod
    def _roles(roles: Sequence[str | None]) -> NoisyColumns | None:
        listed = [role and role.strip() for role in roles]
        group, noisy, counts = (listed.index(role) if role in listed else None for role in _ROLES)
        return None if noisy is None else NoisyColumns(noisy, group, counts)

    def in_header(self, row: Sequence[str]) -> NoisyColumns | None:
        """None if the row is no header."""
        if self._names:
            roles = [self._names.get(cell.strip().casefold()) for cell in row]
            return self._roles(roles) if set(self._names.values()) <= set(roles) else None
        found = column_names.noisy_columns(row)
        return found and (self.by_position or found)

    def is_header(self, row: Sequence[str]) -> bool:
        return self.in_header(row) is not None


class _Gathered:
    """The strings of some files, so far."""

    def __init__(self, tokenizer: Tokenizer | None) -> None:
        self._tokenizer = tokenizer
        self.strings = NoisyStrings([], [], [])
        self.groups: Groups = {}  # Also those that have no string.

    def add(self, file: TextFile, line: int, text: str, name: Hashable, count: float = 1.0) -> None:
        """``name`` is None outside a group."""
        if self._tokenizer is not None:
            require_length(text, self._tokenizer, f"{file.name}, line {line}")
        assert self.strings.names is not None
        self.strings.texts.append(text)
        self.strings.counts.append(count)
        self.strings.names.append(name)
        self.groups.setdefault(name, []).append(text)


def _is_unmistakable(row: Sequence[str], choice: _Choice) -> bool:
    """A header that cannot be data, as one with only a name such as "read" or "wrong" can."""
    names = {cell.strip().lower() for cell in row}
    return choice.is_header(row) and not names.isdisjoint(("noisy", "group"))


def _width(row: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _head(
    file: TextFile, rows: Iterator[LineAndCells], choice: _Choice
) -> tuple[NoisyColumns, list[str], Iterator[LineAndCells]]:
    """The columns, the header if there is one, and the rows below it."""
    first_rows = list(itertools.islice(rows, delimited.HEADER_WITHIN))
    for at, (_, cells) in enumerate(first_rows):
        # A title is narrower than its table.
        is_below_data = at > 0 and _width(first_rows[at - 1][1]) >= _width(cells)
        if is_below_data and not (choice.is_by_name or _is_unmistakable(cells, choice)):
            continue
        if columns := choice.in_header(cells):
            return columns, cells, itertools.chain(first_rows[at + 1 :], rows)
    if choice.by_position is None:
        raise file.error(
            1,
            f"no header names a noisy column. {_HOW_TO_CHOOSE} For plain text, use --form lines.",
        )
    return choice.by_position, [], itertools.chain(first_rows, rows)


def _add_table(
    found: _Gathered, file: TextFile, rows: Iterable[LineAndCells], choice: _Choice
) -> None:
    filled = ((line, cells) for line, cells in rows if "".join(cells).strip())
    columns, header, below = _head(file, filled, choice)
    if columns.group is not None:  # In a group, each copy counts once.
        columns = columns._replace(counts=None)
    needed = max(at for at in columns if at is not None) + 1
    width = len(header)
    for line, cells in below:
        width = width or len(cells)
        if cells == header:  # Files were joined end to end.
            continue
        if len(cells) < needed or any(cells[width:]):
            raise file.error(line, f"expected {max(width, needed)} columns, found {len(cells)}.")
        if isinstance(cells[columns.noisy], workbook.NotText):
            raise file.error(line, "the spreadsheet has turned the noisy string into a date.")
        name = None if columns.group is None else cells[columns.group].strip()
        if name == "":
            raise file.error(line, "the group has no name. Give it in each row.")
        try:
            count = 1.0 if columns.counts is None else read_count(cells[columns.counts], None)
        except ValueError as error:
            raise file.error(line, str(error)) from error
        found.add(file, line, cells[columns.noisy], name, count)


def _json_rows(file: TextFile, is_lines: bool, choice: _Choice) -> Iterator[LineAndCells]:
    """Objects as a table, under the first one's keys."""
    items: Iterable[tuple[int, Any]]
    if is_lines:
        items = ((line, parse_json(file, text, line)) for line, text in filled_lines(file.lines()))
    else:
        document = parse_json(file, file.document())
        items = enumerate(document if isinstance(document, list) else [None], 1)
    keys: list[str] = []
    for number, item in items:
        if not isinstance(item, dict):
            raise file.error(number, 'expected objects such as {"group": "a", "noisy": "teh"}.')
        if not keys:
            keys = list(item)
            yield number, keys
        columns = choice.in_header(keys)
        if columns and not isinstance(item.get(keys[columns.noisy]), str):
            raise file.error(number, f"{keys[columns.noisy]!r} must be a string.")
        yield number, ["" if item.get(key) is None else str(item[key]) for key in keys]


def _table_form(file: TextFile, sample: list[str], choice: _Choice) -> str | None:
    """A text is a table only if its name, ``--columns`` or an unmistakable header says so."""
    if not choice.is_given and file.suffix not in _FORM_BY_SUFFIX:
        return delimited.form_by_header(sample[:1], lambda row: _is_unmistakable(row, choice))
    form = delimited.form_by_header(sample, choice.is_header)
    return form or delimited.form_by_cells(file, sample) or _FORM_BY_SUFFIX.get(file.suffix, "tsv")


def _file_name(file: TextFile) -> str:
    return os.path.splitext(os.path.basename(file.name).removesuffix(".gz"))[0]


def _add_file(
    found: _Gathered, file: TextFile, choice: _Choice, form: str | None, group: str | None
) -> None:
    """``group`` names the strings of a FASTA or FASTQ file, if they are one."""
    if workbook.is_workbook(file):
        return _add_table(found, file, workbook.workbook_rows(file, choice.is_header), choice)
    if form in ("json", "jsonl") or (form is None and file.suffix in _JSON_SUFFIXES):
        is_lines = (form or file.suffix[1:]) != "json"
        return _add_table(found, file, _json_rows(file, is_lines, choice), choice)
    if form is None and layout_name(file):
        for number, line in enumerate(layout_lines(file), 1):
            found.add(file, number, line, None)
        return None
    text = EntryFile(file, form if form in ENTRY_FORMATS else None)
    form = form or _table_form(file, text.sample, choice) or text.format.name
    if form in delimited.DELIMITERS:
        dialect = delimited.find_dialect(text.sample, delimited.DELIMITERS[form])
        return _add_table(
            found, file, dialect.rows(file, (one.text for one in text.lines())), choice
        )
    has_reads = form in _READS or any(file.suffix in ENTRY_FORMATS[one].suffixes for one in _READS)
    name = group if has_reads else None
    if name is not None:
        found.groups[name] = []
    for entry in text.entries():
        if entry.key is not None or entry.text.strip():
            found.add(file, entry.number, entry.text, name)
    return None


def _gather(
    found: _Gathered,
    path: str,
    choice: _Choice,
    encoding: str | None,
    form: str | None,
    one_file_is_a_group: bool,
) -> None:
    if form is not None and form not in _FORMS:
        raise InputError(f"--form must be one of {', '.join(_FORMS)}, not {form!r}.")
    if not folders.is_several(path):
        file = TextFile(path, encoding)
        _add_file(found, file, choice, form, _file_name(file) if one_file_is_a_group else None)
        return
    for listed in folders.files_in(path):
        name = os.path.splitext(listed.relative.removesuffix(".gz"))[0]
        if name in found.groups:
            raise InputError(f"{listed.path} and another file would both be the group {name}.")
        _add_file(found, TextFile(listed.path, encoding), choice, form, name)


def read_noisy(
    path: PathLike,
    *,
    columns: str | Sequence[str] | None = None,
    encoding: str | None = None,
    form: str | None = None,
    tokenizer: Tokenizer | None = None,
) -> NoisyStrings:
    """Lines, or a table's noisy column. A column of groups, or several FASTA files, make groups."""
    found = _Gathered(tokenizer)
    _gather(found, os.fspath(path), _Choice(columns), encoding, form, one_file_is_a_group=False)
    if None not in found.groups:
        return found.strings
    if len(found.groups) > 1:
        raise InputError(f"some strings of {path} are in groups, and others are not.")
    return found.strings._replace(names=None)


def read_groups(
    path: PathLike,
    *,
    columns: str | Sequence[str] | None = None,
    encoding: str | None = None,
    form: str | None = None,
) -> Groups:
    """The copies in each group, by its name, in order of first appearance.

    Args:
        path: a table with the columns ``group`` and ``noisy``; or a FASTA or FASTQ file, or a
            folder or a pattern of them, each of which is a group. ``-`` is standard input.
        columns: roles by position, ``"group,_,noisy"``, or by name, ``"group=Id,noisy=Read"``.
    """
    found = _Gathered(None)
    _gather(found, os.fspath(path), _Choice(columns), encoding, form, one_file_is_a_group=True)
    if None in found.groups or not found.groups:
        raise InputError(
            f"{path} has no groups. Give a table with the columns group and noisy, or a FASTA file "
            f"for each group. {_HOW_TO_CHOOSE}"
        )
    return found.groups
