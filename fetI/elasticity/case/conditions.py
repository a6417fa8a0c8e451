"""What a case asks of its mesh, node by node and element by element."""

from dataclasses import dataclass

import numpy as np

from mprgp_petsc.toolkit.errors import InputError

from ..contact.mortar import mortar_rows
from ..contact.obstacles import obstacle_rows
from ..mesh.mesh import Mesh, format_point
from ..mesh.regions import select_elements, select_faces, select_nodes
from ..model import ContactRows, Patch
from ..shapes import nodes_of
from ..solid import Material
from ..surface import surface_load, triangles_of
from .case_file import Case, ContactEntry, ObstacleEntry
from .table import located

FREE = -1

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Conditions:
    materials: list[Material]
    material_numbers: np.ndarray  # [element]
    support_names: list[str]
    support_numbers: np.ndarray  # [unknown]: the first support that holds it, or FREE
    displacements: np.ndarray  # [unknown]
    surface_load: np.ndarray  # [node, i]
    body_force: np.ndarray | None  # [element, i]
    contact_names: list[str]
    contact: ContactRows
    patches: list[Patch]


def apply_case(case: Case, mesh: Mesh) -> Conditions:
    materials, material_numbers = _materials(case, mesh)
    support_numbers, displacements = _supports(case, mesh)
    on_surface, body_force = _loads(case, mesh)
    entries: dict[str, ObstacleEntry | ContactEntry] = {**case.obstacles, **case.contacts}
    row_sets, patches = [ContactRows.none(len(mesh.points))], []
    for group, (place, entry) in enumerate(entries.items()):
        with located(place):
            if isinstance(entry, ObstacleEntry):
                rows, faces = _against_obstacle(entry, mesh, group)
            else:
                rows, faces = _between_bodies(entry, mesh, group)
            row_sets.append(_movable(rows, mesh, support_numbers, displacements))
        triangles = triangles_of(faces)
        patches.append(Patch(group, triangles, mesh.points[triangles]))
    return Conditions(
        materials=materials,
        material_numbers=material_numbers,
        support_names=[entry.name for entry in case.supports.values()],
        support_numbers=support_numbers,
        displacements=displacements,
        surface_load=on_surface,
        body_force=body_force,
        contact_names=[entry.name for entry in entries.values()],
        contact=ContactRows.joined(row_sets),
        patches=patches,
    )


def _materials(case: Case, mesh: Mesh) -> tuple[list[Material], np.ndarray]:
    materials = list(dict.fromkeys(entry.material for entry in case.materials.values()))
    numbers = np.full(len(mesh.cells), -1)
    for place, entry in case.materials.items():
        with located(place):
            elements = select_elements(mesh, entry.region) if entry.region else numbers < 0
        numbers[elements] = materials.index(entry.material)
    if (numbers < 0).any():
        raise InputError(f"{mesh.describe_element(int(numbers.argmin()))} has no [[material]]")
    return materials, numbers


def _supports(case: Case, mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    numbers, values = np.full(mesh.points.size, FREE), np.zeros(mesh.points.size)
    for number, (place, entry) in enumerate(case.supports.items()):
        with located(place):
            nodes = select_nodes(mesh, entry.region)
            for axis, value in entry.displacements.items():
                dofs = 3 * nodes + axis
                taken = numbers[dofs] != FREE
                for dof in dofs[taken & (values[dofs] != value)][:1]:
                    raise InputError(
                        f"{'xyz'[axis]} = {value:g} at {format_point(mesh.points[dof // 3])}, "
                        f"where [[support]] {numbers[dof] + 1} prescribes {values[dof]:g}"
                    )
                numbers[dofs[~taken]], values[dofs] = number, value
    return numbers, values


def _loads(case: Case, mesh: Mesh) -> tuple[np.ndarray, np.ndarray | None]:
    on_surface, body = np.zeros_like(mesh.points), np.zeros((len(mesh.cells), 3))
    for place, entry in case.loads.items():
        with located(place):
            if entry.region is None:
                body += entry.body
            elif entry.body is not None:
                body[select_elements(mesh, entry.region)] += entry.body
            else:
                faces = mesh.topology.boundary[select_faces(mesh, entry.region)]
                on_surface += surface_load(mesh.points, faces, entry.traction, entry.pressure)
    return on_surface, body if body.any() else None


def _against_obstacle(
    entry: ObstacleEntry, mesh: Mesh, group: int
) -> tuple[ContactRows, np.ndarray]:
    faces = mesh.topology.boundary
    nodes = nodes_of(faces)
    if entry.region:
        faces = faces[select_faces(mesh, entry.region, required=False)]
        nodes = np.intersect1d(nodes, select_nodes(mesh, entry.region))
        if not nodes.size:
            raise InputError("its region holds no nodes of the boundary")
    rows = obstacle_rows(entry.obstacle, mesh.points, nodes, faces, group)
    if entry.obstacle.measure(mesh.points)[0].max() <= _ROUNDING * mesh.diameter:
        raise InputError("the whole mesh lies within it; a plane's normal must point to the body")
    return rows, faces


def _between_bodies(entry: ContactEntry, mesh: Mesh, group: int) -> tuple[ContactRows, np.ndarray]:
    chosen = [select_faces(mesh, surface) for surface in entry.surfaces]
    if np.intersect1d(*chosen).size:
        raise InputError("its surfaces share faces; `within` limits a plane or box to one body")
    first, second = (mesh.topology.boundary[faces] for faces in chosen)
    rows = mortar_rows(mesh.points, first, second, group)
    if not rows.nodes.size:
        raise InputError("its surfaces do not face each other anywhere")
    return rows, first if np.isin(rows.nodes, first).all() else second


def _movable(
    contact: ContactRows, mesh: Mesh, support_numbers: np.ndarray, displacements: np.ndarray
) -> ContactRows:
    """Without the conditions that the supports settle: there, the support takes the force."""
    movable = abs(contact.rows) @ (support_numbers == FREE) > _ROUNDING
    depths = np.where(movable, 0, contact.rows @ displacements - contact.gaps)
    if depths.max() > 1e-6 * mesh.diameter:
        place = format_point(mesh.points[contact.nodes[depths.argmax()]])
        raise InputError(
            f"supports hold the node at {place} at a depth of {depths.max():.3g} in it"
        )
    return contact[np.flatnonzero(movable)]
