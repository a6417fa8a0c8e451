"""Refusing, before the work starts, what cannot fit in memory or in PETSc's index type."""

import os
import resource
from contextlib import suppress
from pathlib import Path

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from .errors import InputError
from .parallel import any_rank, collective, reduced

LARGEST_INDEX = int(np.iinfo(PETSc.IntType).max)


def require_index_range(comm: MPI.Comm, count: float, what: str) -> None:
    """Refuse if on any rank `count` is past PETSc's integers. Collective."""
    largest = float(reduced(comm, count, MPI.MAX))
    if largest > LARGEST_INDEX:
        raise InputError(
            f"{what} needs indices up to {largest:,.0f}, and this PETSc stops at "
            f"{LARGEST_INDEX:,}: use a PETSc configured with --with-64-bit-indices"
        )


def require_memory(comm: MPI.Comm, rank_bytes: float, what: str) -> None:
    """Refuse if the ranks of some node need more memory than it has. Collective."""
    shortage = _shortage(comm, rank_bytes)
    with collective(comm):
        if shortage:
            raise InputError(f"{what} needs {shortage}: use more nodes or a smaller problem")


def fits_in_memory(comm: MPI.Comm, rank_bytes: float) -> bool:
    """Whether every node has room for what its ranks need together. Collective."""
    return not any_rank(comm, _shortage(comm, rank_bytes))


def spare_memory(comm: MPI.Comm, rank_bytes: float) -> float:
    """This rank's even share of the bytes that its node's ranks leave unused. Collective."""
    node_bytes, ranks = _on_this_node(comm, rank_bytes)
    return (node_memory() - node_bytes) / ranks


def _on_this_node(comm: MPI.Comm, rank_bytes: float) -> tuple[float, int]:
    """The sum over the ranks that share this one's memory, and their number."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    totals = float(reduced(node, rank_bytes)), node.size
    node.Free()
    return totals


def _shortage(comm: MPI.Comm, rank_bytes: float) -> str | None:
    """In words, the limit that this rank or its node would pass."""
    node_bytes, _ = _on_this_node(comm, rank_bytes)
    limits = [(node_bytes, node_memory(), "node"), (rank_bytes, _process_memory(), "process")]
    for needed, limit, holder in limits:
        if needed > limit:
            allowed = f"which may use {limit / 1e9:,.1f} GB"
            return f"about {needed / 1e9:,.1f} GB in one {holder}, {allowed}"
    return None


def node_memory() -> float:
    """Bytes that this job may use on this node: physical memory, or a lower cgroup limit."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for limit_file in _cgroup_limit_files():
        with suppress(OSError, ValueError):  # absent, or "max"
            limits.append(int(limit_file.read_text()))
    return float(min(limits))


def _process_memory() -> float:
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return np.inf if limit == resource.RLIM_INFINITY else float(limit)


def _cgroup_limit_files() -> list[Path]:
    membership = Path("/proc/self/cgroup")
    names = {"": "memory.max", "memory": "memory.limit_in_bytes"}  # cgroup versions 2 and 1
    files = []
    for line in membership.read_text().splitlines() if membership.exists() else []:
        _, controller, group = line.split(":", 2)
        if controller in names:
            own = Path(group.lstrip("/"))
            root = Path("/sys/fs/cgroup", controller)
            files += [root / level / names[controller] for level in (own, *own.parents)]
    return files


def peak_memory(comm: MPI.Comm) -> int:
    """The sum over the ranks of their peak resident memory, in bytes. Collective."""
    unit = 1 if os.uname().sysname == "Darwin" else 1024
    return int(reduced(comm, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit))
