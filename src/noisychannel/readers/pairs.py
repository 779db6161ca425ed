"""The one reader of pairs, for every form in which they come."""

import itertools
from collections.abc import Iterator, Sequence

from noisychannel.atomic import PathLike
from noisychannel.errors import InputError, warn
from noisychannel.pairs import CountedPair, Pairs, in_chunks, joined
from noisychannel.readers.columns import ColumnChoice
from noisychannel.readers.lines import TextFile
from noisychannel.readers.pair_files import FILE_FORMS, NO_PAIRS, file_pairs

FORMS = FILE_FORMS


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
    chunks: Iterator[Pairs]
    if noisy is None:
        chunks = (placed.pairs for placed in file_pairs(file, choice, form))
    else:
        chunks = in_chunks(_parallel_pairs(file, TextFile(noisy, encoding)))
    total = 0
    empty = 0
    for chunk in chunks:
        total += len(chunk)
        empty += len([text for text in chunk.noisy if not text])
        yield chunk
    if not total:
        raise file.error(None, NO_PAIRS)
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
