"""Writing files so that a failure leaves the old content in place."""

import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mpi4py import MPI

from .errors import InputError
from .parallel import collective, on_root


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


def write_in_rank_order(path: Path, content: bytes | memoryview, comm: MPI.Comm) -> None:
    """Append each rank's bytes to a file, in rank order, without gathering them. Collective."""
    size = memoryview(content).nbytes
    start = on_root(comm, lambda: path.stat().st_size) + (comm.exscan(size) or 0)
    with collective(comm):
        if size:
            with open(path, "r+b") as file:
                file.seek(start)
                file.write(content)
                file.flush()
                os.fsync(file.fileno())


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
