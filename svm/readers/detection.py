"""What the start of a data file tells: its format, and about how much memory it takes."""

import re
from dataclasses import dataclass
from pathlib import Path

from mprgp_petsc.toolkit.errors import InputError
from mprgp_petsc.toolkit.text import format_suffix

from .hdf5 import SIGNATURE
from .lines import first_lines
from .petsc_binary import index_bytes

_PAIR = re.compile(rb"(^|\s)\d+:[^\s:]*(\s|$)")
_LINES_JUDGED = 50


@dataclass(frozen=True)
class Start:
    format: str
    lines: list[bytes]
    """The first ones, if it is text."""

    def bytes_in_memory(self, file_size: int) -> float:
        """Too low for a compressed file."""
        text = b"\n".join(self.lines)
        entries = text.count(b":") or len(re.findall(rb"[1-9][\d.]*", text))
        return (12 * entries + 32 * len(self.lines)) * file_size / (len(text) + 1)


def examine(path: Path, given_format: str | None) -> Start:
    if not path.is_file():
        cause = "it is a pipe or a folder, not a regular file" if path.exists() else "no such file"
        raise InputError(f"cannot read {path}: {cause}")
    kind = given_format or _binary_format(path)
    lines = [] if kind in ("hdf5", "petsc") else first_lines(path)
    return Start(kind or _text_format(path, lines), lines)


def _binary_format(path: Path) -> str | None:
    try:
        with open(path, "rb") as file:
            head = file.read(8)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if head.startswith(b"PK\x03\x04"):
        raise InputError(f"{path} is a ZIP archive or a workbook: unpack it, or save it as CSV")
    if head == SIGNATURE or path.suffix.lower() in (".h5", ".hdf5"):
        return "hdf5"
    return "petsc" if index_bytes(head) else None


def _text_format(path: Path, lines: list[bytes]) -> str:
    texts = [text for line in lines if (text := line.partition(b"#")[0].strip())][:_LINES_JUDGED]
    with_pairs = sum(bool(_PAIR.search(text)) for text in texts)
    if not texts or 2 * with_pairs > len(texts):
        return "libsvm"
    has_columns = not with_pairs and any(re.search(rb"[\s,;|]", text) for text in texts)
    return "csv" if has_columns or format_suffix(path) in (".csv", ".tsv") else "libsvm"
