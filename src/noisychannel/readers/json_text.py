"""JSON in which every number stays the text that it was."""

import json
from typing import Any

from noisychannel.readers.lines import TextFile


def parse_json(file: TextFile, text: str, line: int | None = None) -> Any:
    """Numbers stay as they were written, because ``1e5`` in a pair is text.

    Args:
        line: its number, if ``text`` is one line of ``file`` and not the whole.
    """
    try:
        return json.loads(text, parse_int=str, parse_float=str, parse_constant=str)
    except json.JSONDecodeError as error:
        raise file.error(line or error.lineno, f"this is not valid JSON ({error.msg}).") from error
    except RecursionError as error:
        raise file.error(line, "the JSON is nested too deeply.") from error
