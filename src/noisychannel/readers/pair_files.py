"""Pairs from one file that holds both sides: a table, JSON, or a list of misspellings."""

import itertools
import re
from collections.abc import Iterable, Iterator

from noisychannel.errors import warn
from noisychannel.readers import delimited, drawn_tables, pair_json, pair_lists, workbook
from noisychannel.readers.columns import ColumnChoice
from noisychannel.readers.lines import TextFile
from noisychannel.readers.numbered_pairs import placed_chunks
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


def _row_chunks(
    file: TextFile, table: PairTable, rows: Iterable[delimited.LineAndCells], unit: str = "line"
) -> Iterator[PlacedPairs]:
    pairs = table.pairs(rows)
    return placed_chunks(pairs, file.name, unit, roles_by_position=table.roles_by_position)


def _warn_of_empty_rows(file: TextFile, table: PairTable) -> None:
    if table.empty_rows:
        warn(f"{file.name}: rows with only empty cells were skipped ({table.empty_rows:,}).")


def _unquoted_chunks(
    file: TextFile, lines: _SampledLines, dialect: delimited.Dialect, choice: ColumnChoice
) -> Iterator[PlacedPairs]:
    """No row spans lines, so each block can be read alone, and most of them all at once."""
    table = PairTable(file, list(dialect.rows(file, lines.sample)), choice)
    first_line = 1
    for block in lines.blocks():
        may_hold_title = first_line == 1
        regular = None if may_hold_title else table.regular_pairs(block)
        if regular is None:
            yield from _row_chunks(file, table, dialect.rows(file, block, first_line))
        else:
            numbers = range(first_line, first_line + len(block))
            yield PlacedPairs(regular, file.name, numbers, "line", table.roles_by_position)
        first_line += len(block)
    _warn_of_empty_rows(file, table)


def _streamed_chunks(
    file: TextFile,
    rows: Iterator[delimited.LineAndCells],
    choice: ColumnChoice,
    is_ruled: bool = False,
) -> Iterator[PlacedPairs]:
    first_rows = list(itertools.islice(rows, _SAMPLE_LINES))
    table = PairTable(file, first_rows, choice, is_ruled)
    yield from _row_chunks(file, table, itertools.chain(first_rows, rows))
    _warn_of_empty_rows(file, table)


def _delimited_chunks(
    file: TextFile, lines: _SampledLines, delimiter: str, choice: ColumnChoice
) -> Iterator[PlacedPairs]:
    dialect = delimited.find_dialect(lines.sample, delimiter)
    if dialect.quoted:
        return _streamed_chunks(file, dialect.rows(file, lines), choice)
    return _unquoted_chunks(file, lines, dialect, choice)


def _markdown_chunks(
    file: TextFile, lines: _SampledLines, choice: ColumnChoice, form: str | None
) -> Iterator[PlacedPairs] | None:
    """None unless the lines are a Markdown table. One that is drawn in another way is refused."""
    if form is None and any("|" in line for line in lines.sample[: delimited.HEADER_WITHIN]):
        form = delimited.form_by_header(lines.sample, choice.is_header)
    table = drawn_tables.find_markdown(lines.sample, split_by_pipes=form == "pipe")
    if table is None or not table.is_ruled:
        drawn_tables.refuse_other_drawings(file, lines.sample)
    if table is None:
        return None
    return _streamed_chunks(file, table.rows(file, lines), choice, table.has_header)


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


def _line_chunks(file: TextFile, choice: ColumnChoice, form: str | None) -> Iterator[PlacedPairs]:
    """From any of the forms that are read a line at a time."""
    lines = _SampledLines(file)
    if not "".join(lines.sample).strip(" "):
        raise file.error(None, NO_PAIRS)
    declared = _DECLARED_DELIMITER.fullmatch(lines.sample[0])
    if form is None and declared:
        lines.blank_first_line()
        return _delimited_chunks(file, lines, declared["delimiter"], choice)
    if form in (None, "pipe") and (chunks := _markdown_chunks(file, lines, choice, form)):
        return chunks
    form = form or _form_of_lines(file, lines.sample, choice)
    if form == "jsonl":
        return pair_json.json_line_pairs(file, lines, choice)
    if form == "arrow":
        pairs = pair_lists.arrow_pairs(file, lines, choice)
    elif form == "colon":
        pairs = pair_lists.colon_pairs(file, lines, choice)
    elif form == "dollar":
        pairs = pair_lists.dollar_pairs(file, lines)
    else:
        return _delimited_chunks(file, lines, delimited.DELIMITERS[form], choice)
    # An arrow points at the clean string and a dollar marks it, but a colon could go either way.
    by_position = form == "colon" and choice.positions is None
    return placed_chunks(pairs, file.name, roles_by_position=by_position)


def file_pairs(file: TextFile, choice: ColumnChoice, form: str | None) -> Iterator[PlacedPairs]:
    """From one file that holds both sides. Without ``form``, the file must show its own."""
    if workbook.is_workbook(file):
        rows = workbook.workbook_rows(file, choice.is_header)
        table = PairTable(file, rows[:_SAMPLE_LINES], choice)
        return _row_chunks(file, table, rows, "row")
    if form is None and pair_json.is_json_document(file):
        form = "json"
    if form is None and file.suffix in (".jsonl", ".ndjson"):
        form = "jsonl"
    if form == "json":
        return pair_json.json_pairs(file, choice)
    return _line_chunks(file, choice, form)
