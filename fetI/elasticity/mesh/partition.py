"""Cutting a mesh into subdomains that are each connected through faces and of one material.

Such a subdomain has exactly six rigid-body motions, and any jump in stiffness lies between
subdomains, where the preconditioner's scaling takes care of it.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from mprgp_petsc.toolkit.errors import import_extra

from ..shapes import SOLIDS, blocks
from .mesh import Mesh

UNKNOWNS_PER_SUBDOMAIN = 3000
_DEAREST_CUT = 1000
_MOST_KEPT_WHOLE = 200_000  # elements; asking METIS for connected parts doubles its time


def partition(mesh: Mesh, materials: np.ndarray, count: int | None = None) -> np.ndarray:
    """The subdomain of each element. There are more than `count` where connection demands it.

    The default count does not depend on the number of ranks, so that neither do checkpoints.
    """
    count = count or round(mesh.points.size / UNKNOWNS_PER_SUBDOMAIN)
    graph = _graph(mesh, materials, _couplings(mesh))
    pieces = members_of(connected_components(graph, directed=False)[1])
    shares = _shares(np.array([len(piece) for piece in pieces]), min(count, len(mesh.cells)))
    labels = np.zeros(len(mesh.cells), dtype=np.int64)
    for piece, share, end in zip(pieces, shares, np.cumsum(shares), strict=True):
        labels[piece] = end - share + (_metis(graph[piece][:, piece], share) if share > 1 else 0)
    return connected_pieces(mesh, labels)


def connected_pieces(mesh: Mesh, labels: np.ndarray) -> np.ndarray:
    """Consecutive labels in the same order, with a new one for each piece that has come loose."""
    count, pieces = connected_components(_graph(mesh, labels), directed=False)
    label_of_piece = np.empty(count, dtype=np.int64)
    label_of_piece[pieces] = labels
    return np.argsort(np.argsort(label_of_piece, kind="stable"))[pieces]


def members_of(labels: np.ndarray) -> list[np.ndarray]:
    """For each label from 0 up, the positions that have it."""
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])


def _graph(mesh: Mesh, labels: np.ndarray, weights: np.ndarray | int = 1) -> sp.csr_matrix:
    """Elements are joined if they share a face and a label."""
    first, second = mesh.topology.neighbours.T
    alike = labels[first] == labels[second]
    shape = (len(mesh.cells),) * 2
    graph = sp.csr_matrix(((alike * weights)[alike], (first[alike], second[alike])), shape=shape)
    return graph + graph.T


def _couplings(mesh: Mesh) -> np.ndarray:
    """How much it costs to cut between each pair of neighbours: more where they lie flat together.

    A cut between the broad sides of flat elements multiplies the number of iterations.
    """
    centres, sizes = np.empty((len(mesh.cells), 3)), np.empty(len(mesh.cells))
    for shape, positions, nodes in blocks(mesh.cells, SOLIDS):
        corners = mesh.points[nodes.T[: shape.linear.size]]
        centres[positions] = middles = corners.mean(axis=0)
        corners -= middles
        sizes[positions] = np.sqrt(np.einsum("aei,aei->ae", corners, corners)).mean(axis=0)
    first, second = mesh.topology.neighbours.T
    distances = np.linalg.norm(centres[first] - centres[second], axis=1)
    flatness = (sizes[first] + sizes[second]) / distances
    return np.ceil(flatness**1.5).clip(1, _DEAREST_CUT).astype(np.int64)


def _shares(sizes: np.ndarray, count: int) -> np.ndarray:
    """Each gets one; every further one goes where the subdomains are largest.

    >>> _shares(np.array([90, 5, 30]), 5).tolist()
    [3, 1, 1]
    """
    shares = np.ones(len(sizes), dtype=int)
    for _ in range(count - len(sizes)):
        shares[np.argmax(sizes / shares)] += 1
    return shares


def _metis(graph: sp.csr_matrix, count: int) -> np.ndarray:
    size = graph.shape[0]
    if 4 * count > size:  # METIS fails on parts this small
        return np.arange(size) * count // size
    pymetis = import_extra("pymetis", "contact")
    adjacency = pymetis.CSRAdjacency(graph.indptr, graph.indices)
    options = pymetis.Options(contig=int(size < _MOST_KEPT_WHOLE), seed=1)
    return np.asarray(
        pymetis.part_graph(
            int(count), adjacency, eweights=graph.data, recursive=False, options=options
        )[1]
    )
