"""Which columns of a table hold the clean string, the noisy string and the count.

What a column holds is its *role*: ``clean``, ``noisy`` or ``count``. The first two are the *sides*.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from rapidfuzz.distance import Indel

from noisychannel.errors import InputError
from noisychannel.readers.counts import is_count

_SIDES = ("clean", "noisy")
_USUAL_NAMES = {
    "clean": "clean correct correction corrected truth groundtruth gt gold reference ref right "
    "intended true expected word",
    "noisy": "noisy noise typo misspelling misspelled misspelt ocr hypothesis hyp wrong "
    "incorrect error mistake observed garbled prediction predicted",
    "count": "count frequency freq weight occurrences n",
}
_ROLE_OF_NAME = {name: role for role, names in _USUAL_NAMES.items() for name in names.split()}
# Names that mark a header and do not say which side is which.
_VAGUE_NAMES = {
    "source",
    "target",
    "src",
    "tgt",
    "input",
    "output",
    "before",
    "after",
    "original",
    "text",
    "from",
    "to",
}
# Words that add nothing to a name, as in ``OCR text``.
_FILLER_WORDS = {"text", "string", "word", "line", "form", "spelling", "output", "value"}
_HOW_TO_CHOOSE = "Choose with --columns noisy,clean or with --columns clean=NAME,noisy=NAME."

# ``reference, refrence`` is a pair, although its first cell could name a column. So a row is only
# taken for a header if its first two cells are less alike than this, on a scale from 0 to 1.
_LIKENESS_WITH_TWO_NAMES = 0.7
_LIKENESS_WITH_ONE_NAME = 0.5


class Columns(NamedTuple):
    """Positions in a row, from 0."""

    clean: int
    noisy: int
    counts: int | None

    @property
    def cells_needed(self) -> int:
        """The length of the shortest row that has them all."""
        return max(self.clean, self.noisy, self.counts or 0) + 1


def role_of(name: str) -> str | None:
    """``clean``, ``noisy`` or ``count`` for a usual name, such as ``Ground truth``."""
    words = re.findall(r"[^\W_]+", name.lower())
    whole = "".join(words)
    without_filler = "".join(word for word in words if word not in _FILLER_WORDS)
    for spelling in (whole, without_filler):
        role = _ROLE_OF_NAME.get(spelling) or _ROLE_OF_NAME.get(spelling.removesuffix("s"))
        if role:
            return role
    return None


def _has_both_sides(roles: Sequence[str | None]) -> bool:
    return "clean" in roles and "noisy" in roles


def _columns_by_role(roles: Sequence[str | None]) -> Columns | None:
    """The first column with each role, or None if a side is missing."""
    if not _has_both_sides(roles):
        return None
    counts = roles.index("count") if "count" in roles else None
    return Columns(roles.index("clean"), roles.index("noisy"), counts)


def _folded(row: Sequence[str]) -> list[str]:
    return [cell.strip().lower() for cell in row]


def _names_two_sides(row: Sequence[str]) -> bool:
    """Whether the row looks like a header, even one that does not say which side is which."""
    cells = _folded(row)
    names = [cell for cell in cells if role_of(cell) in _SIDES or cell in _VAGUE_NAMES]
    if len(names) < 2:
        return False
    first, second, *_ = cells
    return Indel.normalized_similarity(first, second) < _LIKENESS_WITH_TWO_NAMES


def _names_one_side(row: Sequence[str]) -> bool:
    """Whether the row looks like a header of which only one name is known."""
    # The other names of the clean side, and very short names, are too common as data.
    long_cells = [cell for cell in row if len(cell) > 2]
    has_name = any(role_of(cell) == "noisy" or cell.lower() == "clean" for cell in long_cells)
    if not has_name or len(row) < 2:
        return False
    first, second, *_ = row
    return Indel.normalized_similarity(first.lower(), second.lower()) < _LIKENESS_WITH_ONE_NAME


def _header_roles(row: Sequence[str]) -> list[str | None]:
    """The role of each cell. In ``Original, OCR``, the one vague name takes the missing side."""
    roles = [role_of(cell) for cell in row]
    vague = [at for at, cell in enumerate(_folded(row)) if cell in _VAGUE_NAMES]
    missing = [side for side in _SIDES if side not in roles]
    if len(vague) == 1 and len(missing) == 1 and _names_two_sides(row):
        roles[vague[0]] = missing[0]
    return roles


def _only_column(side: str, row: Sequence[str], roles: Sequence[str | None]) -> int:
    """The column of a side. Of several, the one whose name is the side's own is meant."""
    cells = _folded(row)
    if cells.count(side) == 1:
        return cells.index(side)
    if roles.count(side) > 1:
        raise ValueError(f"more than one column could be the {side} one. {_HOW_TO_CHOOSE}")
    return roles.index(side)


def _columns_by_usual_names(row: Sequence[str]) -> Columns | None:
    roles = _header_roles(row)
    columns = _columns_by_role(roles)
    if columns is None:
        return None
    clean = _only_column("clean", row, roles)
    noisy = _only_column("noisy", row, roles)
    return Columns(clean, noisy, columns.counts)


def _default_columns(rows: Sequence[Sequence[str]]) -> Columns:
    """Clean, noisy and perhaps a count. Raises ValueError if the rows hold anything else."""
    width = len(rows[0])
    after_sides = [cell for row in rows for cell in row[2:width]]
    if not any(after_sides):
        return Columns(clean=0, noisy=1, counts=None)
    if width == 3 and all(is_count(cell.strip()) for cell in after_sides):
        return Columns(clean=0, noisy=1, counts=2)
    raise ValueError(f"there are {width} columns, and no header that names them. {_HOW_TO_CHOOSE}")


def _split_option(columns: str | Sequence[str] | None) -> list[str]:
    if isinstance(columns, str):
        columns = columns.split(",")
    return [part.strip() for part in columns or ()]


def _names_by_role(parts: Sequence[str]) -> dict[str | None, str]:
    """From ``clean=GT,noisy=Scan`` or from ``GT,Scan``. A part with no role is under None."""
    if not any("=" in part for part in parts):
        return dict(zip(("clean", "noisy", "count", None), parts, strict=False))
    names = {}
    for part in parts:
        role, _, name = part.partition("=")
        names[role_of(role)] = name.strip()
    return names


class ColumnChoice:
    """The user's ``--columns``. At most one of the attributes is set.

    Attributes:
        positions: from roles by position, ``noisy,_,clean``.
        names: the header's name for each role, from ``clean=GT,noisy=Scan`` or ``GT,Scan``.
    """

    def __init__(self, columns: str | Sequence[str] | None) -> None:
        parts = _split_option(columns)
        self.positions: Columns | None = None
        self.names: dict[str | None, str] = {}
        if not any("=" in part for part in parts):
            self.positions = _columns_by_role([role_of(part) for part in parts])
        if parts and self.positions is None:
            self.names = _names_by_role(parts)
            if None in self.names or not _has_both_sides(list(self.names)):
                raise InputError(
                    f"--columns must name a clean and a noisy column. {_HOW_TO_CHOOSE}"
                )

    def is_header(self, row: Sequence[str]) -> bool:
        """Whether this row is a header, even an ambiguous one."""
        try:
            return self.in_header(row) is not None
        except ValueError:
            return True

    def in_header(self, row: Sequence[str]) -> Columns | None:
        """The columns, if this row is a header. Raises ValueError if it is an ambiguous one."""
        if self.names:
            return self._columns_by_chosen_names(row)
        if self.positions is None:
            return _columns_by_usual_names(row)
        if _has_both_sides(_header_roles(row)) or _names_two_sides(row):
            return self.positions
        return None

    def without_header(self, rows: Sequence[Sequence[str]]) -> Columns:
        """The columns of rows with no usable header. Raises ValueError if they are in doubt."""
        if self.positions is not None:
            return self.positions
        first = rows[0]
        shown = ", ".join(first)[:80]
        if self.names:
            wanted = ", ".join(self.names.values())
            raise ValueError(f"no header has the columns {wanted}; this row is {shown!r}.")
        if _names_two_sides(first) or _names_one_side(first):
            raise ValueError(
                f"the header {shown!r} does not say which column is clean. {_HOW_TO_CHOOSE}"
            )
        return _default_columns(rows)

    def _columns_by_chosen_names(self, row: Sequence[str]) -> Columns | None:
        role_of_name = {name.casefold(): role for role, name in self.names.items()}
        roles = [role_of_name.get(cell.strip().casefold()) for cell in row]
        if not all(role in roles for role in self.names):
            return None
        return _columns_by_role(roles)
