"""Reading `-options_file`. PETSc's own reader aborts on a byte-order mark or two options in a line.

This runs before PETSc starts, so it must not import it.
"""

import shlex
from collections.abc import Sequence

from .errors import InputError
from .text import open_text

_DEEPEST = 16

startup_errors: list[InputError] = []
"""Why the command line's options could not be given to PETSc; raised when options are read."""


def expanded(words: Sequence[str], depth: int = 0) -> list[str]:
    """`words`, with the content of FILE in place of each `-options_file FILE`."""
    result = []
    remaining = iter(words)
    for word in remaining:
        if word != "-options_file":
            result.append(word)
        elif not (path := next(remaining, "")):
            raise InputError("-options_file needs a path")
        elif depth > _DEEPEST:
            raise InputError(f"the options file {path} includes itself")
        else:
            with open_text(path, errors="surrogateescape") as file:
                result += expanded(split_words(file.read(), path), depth + 1)
    return result


def split_words(text: str, source: str) -> list[str]:
    """The words of a text, as a shell would split them."""
    if "\0" in text:
        raise InputError(f"{source} is not text")
    try:
        return shlex.split(text, comments=True)
    except ValueError as error:
        raise InputError(f"{source}: {error}") from None
