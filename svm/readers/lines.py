"""Each rank's share of a text file: whole lines, as UTF-8, a block at a time."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

from mpi4py import MPI

from mprgp_petsc.toolkit.errors import InputError
from mprgp_petsc.toolkit.parallel import block_range, on_root
from mprgp_petsc.toolkit.text import compression_of, encoding_of, open_bytes, open_text

BLOCK_BYTES = 1 << 20
LONGEST_LINE = 1 << 28
_HEAD_BYTES = 1 << 17
_FEWEST_FIRST_LINES, _MOST_FIRST_LINES = 12, 1000
_LINE_END = re.compile(rb"\n|\r(?=[^\n])")
_TO_THE_END = range(2**62)


def share_of(path: Path, comm: MPI.Comm) -> range:
    """This rank's bytes of the text. Collective."""
    if comm.size == 1:
        return _TO_THE_END
    return block_range(on_root(comm, lambda: _length(path)), comm)


def line_blocks(path: Path, share: range, first: bool) -> Iterator[bytes]:
    """The lines that follow a line end within `share`, after the file's `first` line if asked."""
    position, pending, started = share.start, bytearray(), first
    for chunk in _chunks(path, share.start, BLOCK_BYTES):
        searched = max(len(pending) - 1, 0)
        pending += chunk
        if len(pending) > LONGEST_LINE:
            raise InputError(f"{path} has a line of more than {LONGEST_LINE >> 20} MiB")
        if not started:
            end = _LINE_END.search(pending, searched)
            if end is None:
                continue
            if position + end.start() >= share.stop:
                return
            position, started, searched = position + end.end(), True, 0
            del pending[: end.end()]
        if end := _LINE_END.search(pending, max(share.stop - position, searched)):
            yield bytes(pending[: end.end()])
            return
        whole = max(pending.rfind(b"\n", searched), pending.rfind(b"\r", searched, -1)) + 1
        if whole:
            yield bytes(pending[:whole])
            position += whole
            del pending[:whole]
    if started and pending:
        yield bytes(pending)


def first_lines(path: Path) -> list[bytes]:
    """Enough of them to tell how the file is written."""
    head, line_ends = bytearray(), 0
    for chunk in _chunks(path, 0, _HEAD_BYTES):
        head += chunk
        line_ends += max(chunk.count(b"\n"), chunk.count(b"\r"))
        is_enough = line_ends >= _FEWEST_FIRST_LINES and len(head) >= _HEAD_BYTES
        if is_enough or len(head) > LONGEST_LINE:
            return bytes(head).splitlines()[:-1][:_MOST_FIRST_LINES]  # the last may be cut
    return bytes(head).splitlines()[:_MOST_FIRST_LINES]


def _length(path: Path) -> int:
    with open(path, "rb") as file:
        head = file.read(8)
    if compression_of(head) or not encoding_of(head).startswith("utf-8"):
        return sum(map(len, _chunks(path, 0, BLOCK_BYTES)))
    return path.stat().st_size - _mark_length(head)


def _mark_length(head: bytes) -> int:
    return len(codecs.BOM_UTF8) * head.startswith(codecs.BOM_UTF8)


def _chunks(path: Path, offset: int, size: int) -> Iterator[bytes]:
    """The text from `offset` on. Only in a plain UTF-8 file is the way there free."""
    with open_bytes(path) as stream:
        head = stream.read(8)
        if encoding_of(head).startswith("utf-8"):
            start = _mark_length(head) + offset
            yield head[start:]
            stream.seek(max(start, len(head)))  # going back would unpack again
            yield from iter(lambda: stream.read(size), b"")
            return
    with open_text(path) as text:
        for piece in iter(lambda: text.read(size), ""):
            chunk = piece.encode()
            yield chunk[offset:]
            offset = max(offset - len(chunk), 0)
