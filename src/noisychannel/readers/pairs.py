"""The one reader of pairs, for every form in which they come."""

import bisect
import itertools
import os
from collections.abc import Callable, Iterable, Iterator, Sequence

from noisychannel.alphabet import Tokenizer
from noisychannel.atomic import PathLike
from noisychannel.errors import InputError, error_in_file, warn
from noisychannel.pairs import Pairs, joined
from noisychannel.readers import folders
from noisychannel.readers.columns import ColumnChoice
from noisychannel.readers.entries.entry_file import sequence_format
from noisychannel.readers.layouts.documents import layout_name
from noisychannel.readers.lines import TextFile
from noisychannel.readers.pair_files import FILE_FORMS, NO_PAIRS, file_pairs
from noisychannel.readers.parallel import warn_of_realignments
from noisychannel.readers.places import PlacedPairs
from noisychannel.readers.review import Review
from noisychannel.readers.two_files import TWO_FILE_FORMS, FilePairer

FORMS = (*FILE_FORMS, *TWO_FILE_FORMS)
_CHUNK_PAIRS = 20_000
_CHUNK_SYMBOLS = 500_000


def _gathered(parts: Iterable[PlacedPairs]) -> Iterator[list[PlacedPairs]]:
    """A folder may have a file for each pair, and a run of pairs is judged together."""
    group: list[PlacedPairs] = []
    count = 0
    symbols = 0
    for part in parts:
        group.append(part)
        count += len(part.pairs)
        symbols += sum(map(len, part.pairs.clean)) + sum(map(len, part.pairs.noisy))
        if count >= _CHUNK_PAIRS or symbols >= _CHUNK_SYMBOLS:
            yield group
            group = []
            count = 0
            symbols = 0
    if count:
        yield group


def _places(group: list[PlacedPairs]) -> Callable[[int], str]:
    starts = list(itertools.accumulate((len(part.pairs) for part in group), initial=0))

    def place(at: int) -> str:
        number = bisect.bisect_right(starts, at) - 1
        return group[number].place(at - starts[number])

    return place


class PairStream(Iterable[Pairs]):
    """``read_pairs`` in chunks of a bounded size, once.

    Args:
        tokenizer: that of the channel which the pairs are for. A string that is too long for it
            is then refused by its place.

    Attributes:
        review: of the pairs that have come so far.
    """

    def __init__(
        self,
        path: PathLike,
        noisy: PathLike | None = None,
        *,
        columns: str | Sequence[str] | None = None,
        encoding: str | None = None,
        form: str | None = None,
        tokenizer: Tokenizer | None = None,
    ) -> None:
        if form is not None and form not in FORMS:
            raise InputError(f"--form must be one of {', '.join(FORMS)}, not {form!r}.")
        self._path = os.fspath(path)
        self._noisy = None if noisy is None else os.fspath(noisy)
        self._choice = ColumnChoice(columns)
        self._has_columns = columns is not None
        self._encoding = encoding
        self._form = form
        self.review = Review("standard input" if self._path == "-" else self._path, tokenizer)

    def __iter__(self) -> Iterator[Pairs]:
        for group in _gathered(self._parts()):
            pairs = joined(part.pairs for part in group)
            self.review.roles_by_position |= any(part.roles_by_position for part in group)
            self.review.add(pairs, _places(group))
            yield pairs
        if not self.review.count:
            raise error_in_file(self.review.name, None, NO_PAIRS)
        self.review.finish()

    def _parts(self) -> Iterator[PlacedPairs]:
        is_several = folders.is_several(self._path)
        if self._noisy is not None and is_several != folders.is_several(self._noisy):
            raise InputError(
                f"of {self._path} and {self._noisy}, only one is a folder or a pattern. Give two "
                "files, or two of those."
            )
        if not is_several and self._noisy is not None:
            return self._from_two_files([(self._path, self._noisy)])
        if not is_several:
            return self._from_one_file(self._path)
        if self._noisy is None and not os.path.isdir(self._path):
            files = folders.files_in(self._path)
            if not any(map(folders.says_clean, files)):
                return (part for one in files for part in self._from_one_file(one.path))
        return self._from_two_files(folders.matched_files(self._path, self._noisy))

    def _from_two_files(self, paths: list[tuple[str, str]]) -> Iterator[PlacedPairs]:
        if self._has_columns or self._form in FILE_FORMS:
            warn("--columns and the forms of tables are for one file, and were not used.")
        pairer = FilePairer(self._form if self._form in TWO_FILE_FORMS else None)
        for clean, noisy in paths:
            files = (TextFile(clean, self._encoding), TextFile(noisy, self._encoding))
            for part in pairer.pairs(*files):
                yield from part.in_parts()
        warn_of_realignments(pairer.realignments)
        self.review.has_guessed_ids = pairer.has_guessed_ids

    def _from_one_file(self, path: str) -> Iterator[PlacedPairs]:
        if self._form in TWO_FILE_FORMS:
            raise InputError(f"--form {self._form} is for two files. Name the other with --noisy.")
        file = TextFile(path, self._encoding)
        one_sided = None if self._form else layout_name(file) or sequence_format(file)
        if one_sided:
            raise file.error(
                None, f"it is {one_sided}, which holds one side only. Name the other with --noisy."
            )
        return file_pairs(file, self._choice, self._form)


def read_pairs(
    path: PathLike,
    noisy: PathLike | None = None,
    *,
    columns: str | Sequence[str] | None = None,
    encoding: str | None = None,
    form: str | None = None,
) -> Pairs:
    """The pairs in some files, exactly as they are written. ``docs/formats.md`` lists the forms.

    Args:
        path: a file, a folder or a pattern such as ``"*.gt.txt"``. ``-`` is standard input.
        noisy: likewise for the noisy side; ``path`` then holds the clean one.
        columns: roles by position, ``"noisy,clean"``, or by name, ``"clean=GT,noisy=Scan"``.
        encoding: for a file that is not UTF-8, UTF-16 or Windows-1252.
        form: where the files' form is in doubt.
    """
    return joined(PairStream(path, noisy, columns=columns, encoding=encoding, form=form))
