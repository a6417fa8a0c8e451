"""Recognising subdomains whose stiffness matrices are equal up to rounding."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

_ROUNDING = 1e-12


def equal_classes(matrices: Sequence[sp.csr_matrix]) -> list[list[int]]:
    """The positions of the matrices, grouped so that |Kᵢⱼ − K′ᵢⱼ| ≤ 1e-12 √(KᵢᵢKⱼⱼ) in a group.

    >>> K = sp.csr_matrix([[2.0, -1.0], [-1.0, 2.0]])
    >>> equal_classes([K, 2 * K, K * (1 + 1e-15)])
    [[0, 2], [1]]
    """
    classes: list[list[int]] = []
    class_of: dict[int, list[int]] = {}
    signatures: dict[int, list[tuple[float, list[int]]]] = defaultdict(list)
    for position, matrix in enumerate(matrices):
        if id(matrix) not in class_of:
            signature = _signature(matrix)
            same_size = signatures[matrix.shape[0]]
            for other, members in same_size:
                close = abs(signature - other) <= 2 * _ROUNDING * signature
                if close and _equal(matrix, matrices[members[0]]):
                    break
            else:
                members = []
                classes.append(members)
                same_size.append((signature, members))
            class_of[id(matrix)] = members
        class_of[id(matrix)].append(position)
    return classes


def _signature(matrix: sp.csr_matrix) -> float:
    """One number, which spares most pairs of different matrices the full comparison."""
    return float(matrix.diagonal() @ np.random.default_rng(0).random(matrix.shape[0]))


def _equal(one: sp.csr_matrix, other: sp.csr_matrix) -> bool:
    difference = (one - other).tocoo()
    scale = np.sqrt(one.diagonal())
    allowed = _ROUNDING * scale[difference.row] * scale[difference.col]
    return bool((np.abs(difference.data) <= allowed).all())
