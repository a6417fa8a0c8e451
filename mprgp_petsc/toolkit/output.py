"""Writing files so that a failure leaves the old content in place."""

import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
from mpi4py import MPI

from .errors import InputError
from .parallel import collective, on_root

Piece = bytes | memoryview


def check_writable(path: Path) -> None:
    """Refuse a path that `atomic_path` could not write."""
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a directory")
    if path.exists() and not os.access(path, os.W_OK):
        raise InputError(f"cannot write {path}: it is read-only")
    if not _is_device(path):
        try:
            tempfile.TemporaryFile(dir=path.resolve().parent).close()
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None


@contextmanager
def atomic_path(path: Path | str, comm: MPI.Comm = MPI.COMM_SELF) -> Iterator[Path]:
    """Give an empty file with the same suffixes, which replaces `path` if the block succeeds.

    Every rank of `comm` gets the same file. Put rank-local writes in a `collective` block.
    """
    path = Path(path)
    draft = None
    try:
        draft = Path(on_root(comm, lambda: str(_new_draft(path))))
        yield draft
        comm.Barrier()
        on_root(comm, lambda: _publish(draft, path))
    except OSError as error:
        raise OSError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        if draft and comm.rank == 0:
            draft.unlink(missing_ok=True)


def write_in_rank_order(path: Path, content: Piece | list[Piece], comm: MPI.Comm) -> None:
    """Append each rank's bytes to a file, in rank order, without gathering them. Collective.

    A list, as long on every rank, is a run of sections, each of which is written in that way.
    """
    pieces = content if isinstance(content, list) else [content]
    sizes = np.array([memoryview(piece).nbytes for piece in pieces], np.int64)
    totals, up_to_here = np.empty_like(sizes), np.empty_like(sizes)
    comm.Allreduce(sizes, totals)
    comm.Scan(sizes, up_to_here)
    section_starts = on_root(comm, lambda: _current_size(path)) + np.cumsum(totals) - totals
    with collective(comm):
        if sizes.any():
            with open(path, "r+b", opener=_open_synchronous) as file:
                for start, piece in zip(section_starts + up_to_here - sizes, pieces, strict=True):
                    file.seek(start)
                    file.write(piece)


def _current_size(path: Path) -> int:
    """NFS answers `stat` from a cache, but asks the server when a file is opened."""
    with open(path, "rb") as file:
        return file.seek(0, os.SEEK_END)


def _open_synchronous(path: str, flags: int) -> int:
    """An NFS client writes back whole pages, and with them its stale copy of other ranks' bytes.

    It sends just the bytes that were written if they are locked, or if the file is synchronous.
    The latter also works where there are no locks, as on Lustre without `flock`.
    """
    return os.open(path, flags | os.O_DSYNC)


def _is_device(path: Path) -> bool:
    return path.exists() and not path.is_file() and not path.is_dir()


def _new_draft(path: Path) -> Path:
    folder = Path(tempfile.gettempdir()) if _is_device(path) else path.resolve().parent
    draft = folder / f".partial-{secrets.token_hex(4)}-{path.name[-200:]}"
    draft.touch(exist_ok=False)
    return draft


def _publish(draft: Path, path: Path) -> None:
    with open(draft, "rb") as content:
        if _is_device(path):  # such as /dev/stdout, which must not be replaced
            with open(path, "wb") as device:
                shutil.copyfileobj(content, device)
            return
        os.fsync(content.fileno())
    with suppress(FileNotFoundError):
        shutil.copymode(path, draft)
    os.replace(draft, path.resolve())
