"""The one reader of pairs, for every form in which they come."""

import functools
import itertools
import re
from collections.abc import Iterator, Sequence

from noisychannel.atomic import PathLike
from noisychannel.errors import InputError, warn
from noisychannel.pairs import Pairs, in_chunks, joined
from noisychannel.readers import delimited, pair_lists, workbook
from noisychannel.readers.columns import Choice
from noisychannel.readers.lines import Source
from noisychannel.readers.pair_tables import PairTable, is_header

_LISTS = {
    "arrow": pair_lists.arrow_pairs,
    "colon": pair_lists.colon_pairs,
    "dollar": pair_lists.dollar_pairs,
    "jsonl": pair_lists.json_line_pairs,
}
FORMS = (*delimited.DELIMITERS, "json", *_LISTS)

_SAMPLE_LINES, _SAMPLE_CHARACTERS = 5000, 8_000_000


def _parallel(clean: Source, noisy: Source) -> Iterator[pair_lists.Pair]:
    for line, (left, right) in enumerate(itertools.zip_longest(clean.lines(), noisy.lines()), 1):
        if left is not None and right is not None:
            if left or right:
                yield left, right, 1.0
        elif left or right:
            longer, shorter = (clean, noisy) if left else (noisy, clean)
            raise longer.error(
                line, f"{shorter.name} has ended, so the two files are not parallel."
            )


def _table(
    source: Source, sample: list[str], blocks: Iterator[list[str]], delimiter: str, choice: Choice
) -> Iterator[Pairs]:
    dialect = delimited.dialect(sample[:_SAMPLE_LINES], delimiter)
    if dialect.quoted:
        rows = dialect.rows(source, itertools.chain(sample, itertools.chain.from_iterable(blocks)))
        first = list(itertools.islice(rows, _SAMPLE_LINES))
        table = PairTable(source, first, choice)
        yield from in_chunks(table.pairs(itertools.chain(first, rows)))
    else:
        table, line = (
            PairTable(source, list(dialect.rows(source, sample[:_SAMPLE_LINES])), choice),
            1,
        )
        for lines in itertools.chain([sample], blocks):
            if line > 1 and (columns := table.regular_columns(lines)):
                yield Pairs(*columns)
            else:
                yield from in_chunks(table.pairs(dialect.rows(source, lines, line)))
            line += len(lines)
    if table.empty_rows:
        warn(f"{source.name}: rows with only empty cells were skipped ({table.empty_rows:,}).")


def _looks_like_json(source: Source) -> bool:
    start = source.head[:4096].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    return source.suffix == ".json" or bool(
        re.match(rb'\s*(\[\s*\[\s*"|\[\s*\{\s*"|\{\s*\n\s*")', start)
    )


def _chunks(source: Source, choice: Choice, form: str | None) -> Iterator[Pairs]:
    heads = functools.partial(is_header, choice)
    if workbook.is_workbook(source):
        rows = workbook.workbook_rows(source, heads)
        return in_chunks(PairTable(source, rows[:_SAMPLE_LINES], choice).pairs(rows))
    if form == "json" or (form is None and _looks_like_json(source)):
        return in_chunks(pair_lists.json_pairs(source, source.document(), choice))
    if form is None and source.suffix in (".jsonl", ".ndjson"):
        form = "jsonl"
    blocks, sample = source.blocks(), list[str]()
    while (
        len(sample) < _SAMPLE_LINES
        and sum(map(len, sample)) < _SAMPLE_CHARACTERS
        and (block := next(blocks, None))
    ):
        sample += block
    first = sample[:_SAMPLE_LINES]
    if not "".join(first).strip(" "):
        raise source.error(None, "there are no pairs in it.")
    delimiter = delimited.DELIMITERS.get(form or "")
    if form is None and (declared := re.fullmatch(r'"?sep=(\W)"?', sample[0])):
        delimiter, sample[0] = declared[1], ""
    elif form is None and re.match(r'\s*(\{\s*".*\}|\[\s*".*\])\s*$', next(filter(None, first))):
        form = "jsonl"
    elif form is None and not (delimiter := delimited.header_delimiter(first, heads)):
        form = pair_lists.list_form(first) if "".join(first).strip() else None
        delimiter = None if form else delimited.common_delimiter(source, first)
    if form in _LISTS:
        lines = itertools.chain(sample, itertools.chain.from_iterable(blocks))
        return in_chunks(_LISTS[form](source, lines, choice))
    if delimiter is None:
        raise source.error(
            1,
            "expected a clean and a noisy string, split by a tab, a comma or a semicolon. For "
            "two parallel files, use --noisy; for other forms, --form.",
        )
    return _table(source, sample, blocks, delimiter, choice)


def stream_pairs(
    path: PathLike,
    noisy: PathLike | None = None,
    *,
    columns: str | Sequence[str] | None = None,
    encoding: str | None = None,
    form: str | None = None,
) -> Iterator[Pairs]:
    """``read_pairs`` in chunks of a bounded size."""
    if form not in (None, *FORMS):
        raise InputError(f"--form must be one of {', '.join(FORMS)}, not {form!r}.")
    choice, source, total, empty = Choice(columns), Source(path, encoding), 0, 0
    for chunk in (
        _chunks(source, choice, form)
        if noisy is None
        else in_chunks(_parallel(source, Source(noisy, encoding)))
    ):
        total, empty = total + len(chunk), empty + len(chunk) - sum(map(bool, chunk.noisy))
        yield chunk
    if not total:
        raise source.error(None, "there are no pairs in it.")
    if empty:
        warn(
            f"{source.name}: the noisy string is empty in {empty:,} of {total:,} pairs, so all "
            "its symbols count as deleted."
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
