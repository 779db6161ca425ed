"""The one exception for a user's mistake, and the one warning."""

import warnings


class InputError(ValueError):
    """A file, string or setting that cannot be used. The message names the cause."""


class InputWarning(UserWarning):
    """Input that was used, but that the user should know something about."""


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=3)
