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
_LINE_END = re.compile(rb"\n|\r(?=[^\n])")
_TO_THE_END = range(2**62)


def share_of(path: Path, comm: MPI.Comm) -> range:
    """This rank's bytes of the text. Collective."""
    if comm.size == 1:
        return _TO_THE_END
    return block_range(on_root(comm, lambda: _length(path)), comm)


def line_blocks(path: Path, share: range = _TO_THE_END, first: bool = True) -> Iterator[bytes]:
    """The lines that follow a line end within `share`, after the file's `first` line if asked."""
    position, pending, started = share.start, bytearray(), first
    for chunk in _chunks(path, share.start):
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


def _length(path: Path) -> int:
    start = _plain_start(path)
    return sum(map(len, _chunks(path, 0))) if start is None else path.stat().st_size - start


def _plain_start(path: Path) -> int | None:
    """Where the text of a plain UTF-8 file starts; None if it has to be unpacked or decoded."""
    with open(path, "rb") as file:
        head = file.read(8)
    if compression_of(head) or not encoding_of(head).startswith("utf-8"):
        return None
    return len(codecs.BOM_UTF8) * head.startswith(codecs.BOM_UTF8)


def _chunks(path: Path, offset: int) -> Iterator[bytes]:
    start = _plain_start(path)
    if start is not None:
        with open_bytes(path) as stream:
            stream.seek(start + offset)
            yield from iter(lambda: stream.read(BLOCK_BYTES), b"")
        return
    with open_text(path, errors="surrogateescape") as text:  # a stream: no way but through it
        for piece in iter(lambda: text.read(BLOCK_BYTES), ""):
            chunk = piece.encode(errors="surrogateescape")
            if offset < len(chunk):
                yield chunk[offset:]
            offset = max(offset - len(chunk), 0)
