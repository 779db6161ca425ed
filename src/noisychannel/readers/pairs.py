"""The one reader of pairs, for every form in which they come."""

import itertools
import re
from collections.abc import Iterator, Sequence

from noisychannel.atomic import PathLike
from noisychannel.errors import InputError, warn
from noisychannel.pairs import CountedPair, Pairs, in_chunks, joined
from noisychannel.readers import delimited, pair_json, pair_lists, workbook
from noisychannel.readers.columns import ColumnChoice
from noisychannel.readers.lines import TextFile
from noisychannel.readers.pair_tables import PairTable

FORMS = (*delimited.DELIMITERS, "json", "arrow", "colon", "dollar", "jsonl")

_SAMPLE_LINES = 5000
_SAMPLE_CHARACTERS = 8_000_000
_DECLARED_DELIMITER = re.compile(r'"?sep=(?P<delimiter>\W)"?')  # A first line that Excel obeys.
_NO_PAIRS = "there are no pairs in it."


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


def _parallel_pairs(clean_file: TextFile, noisy_file: TextFile) -> Iterator[CountedPair]:
    """Line by line. Lines that are empty in both files, or past the end of one, are skipped."""
    both = itertools.zip_longest(clean_file.lines(), noisy_file.lines())
    for line, (clean, noisy) in enumerate(both, 1):
        if not clean and not noisy:
            continue
        if noisy is None:
            raise _not_parallel(line, longer=clean_file, shorter=noisy_file)
        if clean is None:
            raise _not_parallel(line, longer=noisy_file, shorter=clean_file)
        yield clean, noisy, 1.0


def _not_parallel(line: int, longer: TextFile, shorter: TextFile) -> InputError:
    return longer.error(line, f"{shorter.name} has ended, so the two files are not parallel.")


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
    """The one of ``FORMS`` that the first lines show. The surer signs are tried first."""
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
        raise file.error(None, _NO_PAIRS)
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


def stream_pairs(
    path: PathLike,
    noisy: PathLike | None = None,
    *,
    columns: str | Sequence[str] | None = None,
    encoding: str | None = None,
    form: str | None = None,
) -> Iterator[Pairs]:
    """``read_pairs`` in chunks of a bounded size."""
    if form is not None and form not in FORMS:
        raise InputError(f"--form must be one of {', '.join(FORMS)}, not {form!r}.")
    choice = ColumnChoice(columns)
    file = TextFile(path, encoding)
    if noisy is None:
        chunks = _file_chunks(file, choice, form)
    else:
        chunks = in_chunks(_parallel_pairs(file, TextFile(noisy, encoding)))
    total = 0
    empty = 0
    for chunk in chunks:
        total += len(chunk)
        empty += len([text for text in chunk.noisy if not text])
        yield chunk
    if not total:
        raise file.error(None, _NO_PAIRS)
    if empty:
        warn(
            f"{file.name}: the noisy string is empty in {empty:,} of {total:,} pairs, so all its "
            "symbols count as deleted."
        )


def read_pairs(
    path: PathLike,
    noisy: PathLike | None = None,
    *,
    columns: str | Sequence[str] | None = None,
    encoding: str | None = None,
    form: str | None = None,
) -> Pairs:
    """The pairs in a file, exactly as they are written. ``docs/formats.md`` lists the forms.

    Args:
        path: ``-`` is standard input.
        noisy: a parallel file of noisy lines; ``path`` then holds the clean ones.
        columns: roles by position, ``"noisy,clean"``, or by name, ``"clean=GT,noisy=Scan"``.
        encoding: for a file that is not UTF-8, UTF-16 or Windows-1252.
        form: where the file's form is in doubt.
    """
    return joined(stream_pairs(path, noisy, columns=columns, encoding=encoding, form=form))
