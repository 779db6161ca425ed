"""The one exception for a user's mistake, and the one warning."""

import warnings


class InputError(ValueError):
    """A file, string or setting that cannot be used. The message names the cause."""


class InputWarning(UserWarning):
    """Input that was used, but that the user should know something about."""


def error_in_file(name: str, line: int | None, message: str) -> InputError:
    """An error that begins with its place. ``line`` counts from 1, and None is the whole file."""
    if line is None:
        return InputError(f"{name}: {message}")
    return InputError(f"{name}, line {line}: {message}")


def warn(message: str) -> None:
    """Issue an ``InputWarning``, attributed to the caller of the function that warns."""
    warnings.warn(message, InputWarning, stacklevel=3)
