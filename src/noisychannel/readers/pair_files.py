"""Pairs from one file that holds both sides: a table, JSON, or a list of misspellings."""

import itertools
import re
from collections.abc import Iterator

from noisychannel.errors import warn
from noisychannel.pairs import Pairs, in_chunks
from noisychannel.readers import delimited, pair_json, pair_lists, workbook
from noisychannel.readers.columns import ColumnChoice
from noisychannel.readers.lines import TextFile
from noisychannel.readers.pair_tables import PairTable
from noisychannel.readers.places import PlacedPairs

FILE_FORMS = (*delimited.DELIMITERS, "json", "arrow", "colon", "dollar", "jsonl")

_SAMPLE_LINES = 5000
_SAMPLE_CHARACTERS = 8_000_000
_DECLARED_DELIMITER = re.compile(r'"?sep=(?P<delimiter>\W)"?')  # A first line that Excel obeys.
NO_PAIRS = "there are no pairs in it."


class _SampledLines:
    """A file's lines, the first of which can be looked at before all are read, once."""

    def __init__(self, file: TextFile) -> None:
        self._later_blocks = file.blocks()
        self._first_block: list[str] = []
        characters = 0
        for block in self._later_blocks:
            self._first_block += block
            characters += sum(map(len, block))
            if len(self._first_block) >= _SAMPLE_LINES or characters >= _SAMPLE_CHARACTERS:
                break

    @property
    def sample(self) -> list[str]:
        return self._first_block[:_SAMPLE_LINES]

    def blank_first_line(self) -> None:
        """Leave the first line out, while the others keep their numbers."""
        self._first_block[0] = ""

    def blocks(self) -> Iterator[list[str]]:
        """All the lines, in lists. The first list holds the whole sample."""
        return itertools.chain([self._first_block], self._later_blocks)

    def __iter__(self) -> Iterator[str]:
        return itertools.chain.from_iterable(self.blocks())


def _unquoted_chunks(
    file: TextFile, lines: _SampledLines, dialect: delimited.Dialect, table: PairTable
) -> Iterator[Pairs]:
    """No row spans lines, so each block can be read alone, and most of them all at once."""
    first_line = 1
    for block in lines.blocks():
        may_hold_title = first_line == 1
        regular = None if may_hold_title else table.regular_pairs(block)
        if regular is None:
            yield from in_chunks(table.pairs(dialect.rows(file, block, first_line)))
        else:
            yield regular
        first_line += len(block)


def _delimited_chunks(
    file: TextFile, lines: _SampledLines, delimiter: str, choice: ColumnChoice
) -> Iterator[Pairs]:
    dialect = delimited.find_dialect(lines.sample, delimiter)
    if dialect.quoted:
        later_rows = dialect.rows(file, lines)
        first_rows = list(itertools.islice(later_rows, _SAMPLE_LINES))
        table = PairTable(file, first_rows, choice)
        yield from in_chunks(table.pairs(itertools.chain(first_rows, later_rows)))
    else:
        first_rows = list(dialect.rows(file, lines.sample))
        table = PairTable(file, first_rows, choice)
        yield from _unquoted_chunks(file, lines, dialect, table)
    if table.empty_rows:
        warn(f"{file.name}: rows with only empty cells were skipped ({table.empty_rows:,}).")


def _form_of_lines(file: TextFile, sample: list[str], choice: ColumnChoice) -> str:
    """The one of ``FILE_FORMS`` that the first lines show. The surer signs are tried first."""
    first_filled = next(line for line in sample if line)
    if pair_json.is_json_line(first_filled):
        return "jsonl"
    form = (
        delimited.form_by_header(sample, choice.is_header)
        or pair_lists.list_form(sample)
        or delimited.form_by_cells(file, sample)
    )
    if form is None:
        raise file.error(
            1,
            "expected a clean and a noisy string, split by a tab, a comma or a semicolon. For "
            "two parallel files, use --noisy; for other forms, --form.",
        )
    return form


def _line_chunks(file: TextFile, choice: ColumnChoice, form: str | None) -> Iterator[Pairs]:
    """From any of the forms that are read a line at a time."""
    lines = _SampledLines(file)
    if not "".join(lines.sample).strip(" "):
        raise file.error(None, NO_PAIRS)
    if form is None:
        declared = _DECLARED_DELIMITER.fullmatch(lines.sample[0])
        if declared:
            lines.blank_first_line()
            return _delimited_chunks(file, lines, declared["delimiter"], choice)
        form = _form_of_lines(file, lines.sample, choice)
    if form == "jsonl":
        return in_chunks(pair_json.json_line_pairs(file, lines, choice))
    if form == "arrow":
        return in_chunks(pair_lists.arrow_pairs(file, lines, choice))
    if form == "colon":
        return in_chunks(pair_lists.colon_pairs(file, lines))
    if form == "dollar":
        return in_chunks(pair_lists.dollar_pairs(file, lines))
    return _delimited_chunks(file, lines, delimited.DELIMITERS[form], choice)


def _file_chunks(file: TextFile, choice: ColumnChoice, form: str | None) -> Iterator[Pairs]:
    """From one file that holds both sides. Without ``form``, the file must show its own."""
    if workbook.is_workbook(file):
        rows = workbook.workbook_rows(file, choice.is_header)
        table = PairTable(file, rows[:_SAMPLE_LINES], choice)
        return in_chunks(table.pairs(rows))
    if form is None and pair_json.is_json_document(file):
        form = "json"
    if form is None and file.suffix in (".jsonl", ".ndjson"):
        form = "jsonl"
    if form == "json":
        return in_chunks(pair_json.json_pairs(file, choice))
    return _line_chunks(file, choice, form)


def file_pairs(file: TextFile, choice: ColumnChoice, form: str | None) -> Iterator[PlacedPairs]:
    first = 1
    for chunk in _file_chunks(file, choice, form):
        yield PlacedPairs(chunk, file.name, range(first, first + len(chunk)), "pair")
        first += len(chunk)
