"""Which elements share a face, and which faces are on the boundary."""

from dataclasses import dataclass

import numpy as np

from ..shapes import SOLIDS, blocks, stacked


@dataclass(frozen=True)
class Topology:
    neighbours: np.ndarray  # pairs of elements
    misfits: np.ndarray  # those that share a face with a third, or whose faces differ in kind
    boundary: np.ndarray  # faces, anticlockwise from outside
    boundary_keys: np.ndarray

    def find_on_boundary(self, facets: np.ndarray) -> np.ndarray:
        """The position in `boundary` of the face with each row of corners, or -1."""
        keys = np.concatenate([self.boundary_keys, _keys(facets)])
        _, first, inverse = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        found = first[inverse.ravel()[len(self.boundary) :]]
        return np.where(found < len(self.boundary), found, -1)


def find_topology(cells: np.ndarray) -> Topology:
    face_lists, key_lists, owner_lists = [], [], []
    for shape, positions, nodes in blocks(cells, SOLIDS):
        faces = nodes[:, shape.faces].reshape(-1, shape.faces.shape[1])
        face_lists.append(faces)
        key_lists.append(_keys(faces[:, : shape.linear.faces.shape[1]]))
        owner_lists.append(positions.repeat(len(shape.faces)))
    faces, keys, owners = stacked(face_lists), np.vstack(key_lists), np.hstack(owner_lists)
    order = np.lexsort(keys.T)
    same = np.flatnonzero(~np.diff(keys[order], axis=0).any(axis=1))
    pairs = np.column_stack([order[same], order[same + 1]])
    uses = np.bincount(pairs.ravel(), minlength=len(faces))
    sizes = (faces >= 0).sum(axis=1)
    misfit = (uses[pairs[:, 1]] > 1) | (sizes[pairs[:, 0]] != sizes[pairs[:, 1]])
    return Topology(owners[pairs], owners[pairs[misfit]], faces[uses == 0], keys[uses == 0])


def _keys(corners: np.ndarray) -> np.ndarray:
    """A face is known by its three highest corners, packed into two numbers."""
    low, middle, high = np.sort(corners, axis=1)[:, -3:].astype(np.int64).T
    return np.column_stack([low, middle << 32 | high])
