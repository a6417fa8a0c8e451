"""From a whole mesh with its conditions to each rank's model."""

import numpy as np

from ..mesh.mesh import Mesh
from ..mesh.partition import members_of
from ..model import REPEATED, Model, Part, Prescribed, dofs_of
from ..shapes import nodes_of
from ..solid import Solid
from .conditions import FREE, Conditions


def decompose(mesh: Mesh, conditions: Conditions, labels: np.ndarray, ranks: int) -> list[Model]:
    """Subdomains and contact rows come in the same order on any number of ranks."""
    members = members_of(labels)
    node_lists = [nodes_of(mesh.cells[elements]) for elements in members]
    sizes = np.array([nodes.size for nodes in node_lists])
    rank_of_part = ((np.cumsum(sizes) - sizes / 2) * ranks / sizes.sum()).astype(int)
    _, first, copies = np.unique(np.concatenate(node_lists), return_index=True, return_counts=True)
    first_part = np.arange(len(members)).repeat(sizes)[first]

    parts: list[list[Part]] = [[] for _ in range(ranks)]
    for number, (elements, nodes) in enumerate(zip(members, node_lists, strict=True)):
        cells = mesh.cells[elements]
        local_cells = np.where(cells < 0, -1, np.searchsorted(nodes, cells))
        material = conditions.materials[conditions.material_numbers[elements[0]]]
        solid = Solid(mesh.points[nodes], local_cells, material)
        load = conditions.surface_load[nodes] / copies[nodes, None]
        body = None if conditions.body_force is None else conditions.body_force[elements]
        parts[rank_of_part[number]].append(Part(number, solid, dofs_of(nodes), load, body))

    rank_of_node = rank_of_part[first_part]
    contact = conditions.contact[np.argsort(first_part[conditions.contact.nodes], kind="stable")]
    return [
        Model(
            node_count=len(mesh.points),
            support_names=conditions.support_names,
            contact_names=conditions.contact_names,
            parts=own,
            prescribed=_prescribed(conditions, own, rank_of_node, rank),
            contact=contact[np.flatnonzero(rank_of_node[contact.nodes] == rank)],
            patches=[] if rank else conditions.patches,
        )
        for rank, own in enumerate(parts)
    ]


def _prescribed(
    conditions: Conditions, parts: list[Part], rank_of_node: np.ndarray, rank: int
) -> Prescribed:
    held = np.concatenate([np.empty(0, dtype=np.int64), *(part.dofs for part in parts)])
    dofs = np.unique(held[conditions.support_numbers[held] != FREE])
    groups = np.where(rank_of_node[dofs // 3] == rank, conditions.support_numbers[dofs], REPEATED)
    return Prescribed(dofs, conditions.displacements[dofs], groups)
