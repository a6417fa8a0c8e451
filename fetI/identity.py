"""A name for the problem, by which a checkpoint of another one is refused."""

import hashlib
from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from mprgp_petsc.toolkit.fingerprint import fingerprint

from .model import Contacts, Subdomain, Supports

VERSION = 1
"""Of the order and scaling of the multipliers, which are what a checkpoint holds."""


def identity(
    subdomains: Sequence[Subdomain],
    supports: Supports,
    contacts: Contacts,
    scaled: bool,
    comm: MPI.Comm,
) -> str:
    """The same on any number of ranks, if `supports` are sorted and not repeated. Collective."""
    matrices = {id(subdomain.stiffness): subdomain.stiffness for subdomain in subdomains}
    digests = {key: _digest(K.data, K.indices.astype(np.int64)) for key, K in matrices.items()}
    words = [(digests[id(s.stiffness)], _digest(s.load, s.dofs)) for s in subdomains]
    rows = contacts.rows
    parts = (np.diff(rows.indptr), rows.indices, rows.data, contacts.gaps)
    digest = fingerprint(comm, np.array(words, np.int64), supports.dofs, supports.values, *parts)
    return f"feti {VERSION} {scaled:d} {digest}"


def _digest(*arrays: np.ndarray) -> int:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(np.ascontiguousarray(array).data)
    return int.from_bytes(digest.digest()[:7])
