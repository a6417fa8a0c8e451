"""Opening files however they were saved: compressed, with a byte-order mark, in UTF-16 or 32."""

import bz2
import codecs
import gzip
import io
import lzma
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any, TextIO

from .errors import InputError

_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ\x00": lzma}
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def format_suffix(path: Path | str) -> str:
    """The lower-case suffix that names the format, past one that names a compression.

    >>> format_suffix("data/A.MTX.gz")
    '.mtx'
    """
    path = Path(str(path).lower())
    return (path.with_suffix("") if path.suffix in (".gz", ".bz2", ".xz") else path).suffix


def compression_of(head: bytes) -> Any:
    """The module that unpacks a file which starts with `head`, or None."""
    return next((module for magic, module in _COMPRESSIONS.items() if head.startswith(magic)), None)


def encoding_of(head: bytes) -> str:
    """The encoding of a text that starts with `head`."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    zeros = [byte == 0 for byte in head[:4]]
    if zeros == [False, True, False, True]:
        return "utf-16-le"
    return "utf-16-be" if zeros == [True, False, True, False] else "utf-8"


@contextmanager
def open_bytes(path: Path | str) -> Iterator[IO[bytes]]:
    """The file's content, unpacked. A failure to read it becomes an InputError."""
    try:
        with ExitStack() as stack:
            stream: Any = stack.enter_context(open(path, "rb"))
            if module := compression_of(stream.peek(8)):
                stream = stack.enter_context(module.open(stream))
            yield stream
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', 0) or error}") from None


@contextmanager
def open_text(path: Path | str, errors: str = "strict") -> Iterator[TextIO]:
    """The file's text, unpacked and decoded, with every kind of line ending as a newline."""
    with open_bytes(path) as stream:
        encoding = encoding_of(stream.peek(8))  # type: ignore[attr-defined]
        try:
            yield io.TextIOWrapper(stream, encoding=encoding, errors=errors)  # type: ignore[type-var]
        except UnicodeError:
            raise InputError(f"{path} is not {encoding} text: save it as UTF-8") from None
