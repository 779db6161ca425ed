"""The columns of a file of pairs: those that its header names, or that the user chooses."""

from collections.abc import Sequence

from noisychannel import column_names
from noisychannel.column_names import SIDES, Columns, likeness, usual_role
from noisychannel.errors import InputError
from noisychannel.readers.counts import is_count

_HOW_TO_CHOOSE = "Choose with --columns noisy,clean or with --columns clean=NAME,noisy=NAME."
# A row with one known name is only taken for a header if its first two cells are less alike.
_LIKENESS_WITH_ONE_NAME = 0.5


def _has_both_sides(roles: Sequence[str | None]) -> bool:
    return all(side in roles for side in SIDES)


def _columns_by_role(roles: Sequence[str | None]) -> Columns | None:
    """The first column with each role, or None if a side is missing."""
    if not _has_both_sides(roles):
        return None
    counts = roles.index("count") if "count" in roles else None
    return Columns(roles.index("clean"), roles.index("noisy"), counts)


def _names_two_sides(row: Sequence[str]) -> bool:
    """Whether the row looks like a header, even one that does not say which side is which."""
    names = [cell for cell in row if column_names.names_a_side(cell)]
    return len(names) > 1 and column_names.are_unlike_names(names[0], names[1])


def _names_one_side(row: Sequence[str]) -> bool:
    """Whether the row looks like a header of which only one name is known."""
    # The other names of the clean side, and very short names, are too common as data.
    long_cells = [cell for cell in row if len(cell) > 2]
    has_name = any(usual_role(cell) == "noisy" or cell.lower() == "clean" for cell in long_cells)
    if not has_name or len(row) < 2:
        return False
    first, second, *_ = row
    return bool(first and second) and likeness(first, second) < _LIKENESS_WITH_ONE_NAME


def _shown(row: Sequence[str]) -> str:
    return repr(", ".join(row)[:80])


def unclear_header(row: Sequence[str]) -> str:
    """The message for a header whose names give no roles."""
    return f"the header {_shown(row)} does not say which column is clean. {_HOW_TO_CHOOSE}"


def _default_columns(rows: Sequence[Sequence[str]]) -> Columns:
    """Clean, noisy and perhaps a count. Raises ValueError if the rows hold anything else."""
    width = len(rows[0])
    after_sides = [cell for row in rows for cell in row[2:width]]
    if not any(after_sides):
        return Columns(clean=0, noisy=1, counts=None)
    after_counts = [cell for row in rows for cell in row[3:width]]
    counts = [cell for row in rows for cell in row[2:3]]
    if not any(after_counts) and all(is_count(cell.strip()) for cell in counts):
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
        names[usual_role(role)] = name.strip()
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
            self.positions = _columns_by_role([usual_role(part) for part in parts])
        if parts and self.positions is None:
            self.names = _names_by_role(parts)
            if None in self.names or not _has_both_sides(list(self.names)):
                raise InputError(
                    f"--columns must name a clean and a noisy column. {_HOW_TO_CHOOSE}"
                )

    @property
    def is_given(self) -> bool:
        return self.positions is not None or bool(self.names)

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
        if self.positions is not None:
            is_header = _names_two_sides(row) or ColumnChoice(None).is_header(row)
            return self.positions_under(row) if is_header else None
        try:
            return column_names.pair_columns(row)
        except ValueError as error:
            raise ValueError(f"{error} {_HOW_TO_CHOOSE}") from error

    def positions_under(self, header: Sequence[str]) -> Columns | None:
        """``positions``. People do not count a frame's index, unless they skip it with ``_``."""
        if self.positions is None:
            return None
        starts_at_first = 0 in self.positions
        if starts_at_first and self.positions.cells_needed < len(header):
            return self.positions.shifted(column_names.index_width(header))
        return self.positions

    def is_unclear_header(self, row: Sequence[str]) -> bool:
        """Whether the names show that a table's first row is a header, if not what it means."""
        return _names_two_sides(row) or _names_one_side(row)

    def without_header(self, rows: Sequence[Sequence[str]]) -> Columns:
        """The columns of rows with no names. Raises ValueError if they are in doubt."""
        if self.names:
            raise ValueError(self.missing_names(rows[0]))
        return self.positions or _default_columns(rows)

    def missing_names(self, row: Sequence[str]) -> str:
        """The message for a table that lacks the chosen names, and begins with ``row``."""
        wanted = ", ".join(self.names.values())
        return f"no header has the columns {wanted}; this row is {_shown(row)}."

    def _columns_by_chosen_names(self, row: Sequence[str]) -> Columns | None:
        role_of_name = {name.casefold(): role for role, name in self.names.items()}
        roles = [role_of_name.get(cell.strip().casefold()) for cell in row]
        if not all(role in roles for role in self.names):
            return None
        return _columns_by_role(roles)
