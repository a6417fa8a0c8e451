"""Small meshes and case files for the tests."""

import io
import re
from contextlib import redirect_stderr
from itertools import permutations
from pathlib import Path

import meshio
import numpy as np
from hypothesis import strategies as st

from fetI.elasticity.cube import box_mesh

from support import WORLD

STORED = Path(__file__).with_name("stored")
KINDS = ["tetra", "tetra10", "hexahedron"]
EDGES = [(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)]
STEEL = "[[material]]\nyoung = 2e5\npoisson = 0.3\n"


def block(kind, counts=(3, 3, 3), low=(0, 0, 0), high=(1, 1, 1), seed=0, curved=False):
    """Points and cells of a box. Its nodes are shaken, but stay on its faces."""
    grid, cells = box_mesh(counts)
    random = np.random.default_rng(seed)
    if kind != "hexahedron":
        strides = [1, counts[0] + 1, (counts[0] + 1) * (counts[1] + 1)]
        paths = np.array([np.cumsum([0, *order]) for order in permutations(strides)])
        cells = (cells[:, :1, None] + paths).reshape(-1, 4)
        inverted = np.linalg.det(grid[cells[:, 1:]] - grid[cells[:, :1]]) < 0
        cells[inverted] = cells[inverted][:, [0, 2, 1, 3]]
    points = grid + random.uniform(-0.15, 0.15, grid.shape) * (grid > 0) * (grid < counts)
    if kind == "tetra10":
        edges, numbers = np.unique(
            np.sort(cells[:, EDGES]).reshape(-1, 2), axis=0, return_inverse=True
        )
        middles = points[edges].mean(axis=1)
        if curved:
            middles += (
                random.uniform(-0.03, 0.03, middles.shape) * (middles > 0) * (middles < counts)
            )
        cells = np.hstack([cells, len(points) + numbers.reshape(-1, 6)])
        points = np.vstack([points, middles])
    return low + points / counts * np.subtract(high, low), cells


def abaqus_text(**bodies):
    """Each body is an element set; its faces are node sets such as NAME_x0 and NAME_z1."""
    lines, nodes, elements = [], 1, 1
    for name, (points, cells) in bodies.items():
        lines.append("*NODE")
        lines += [", ".join(map(str, [k, *p])) for k, p in enumerate(points.tolist(), nodes)]
        lines.append(f"*ELEMENT, TYPE=C3D{cells.shape[1]}, ELSET={name}")
        lines += [", ".join(map(str, [k, *c])) for k, c in enumerate(cells + nodes, elements)]
        for axis, values in zip("xyz", points.T, strict=True):
            for end, limit in enumerate([values.min(), values.max()]):
                lines.append(f"*NSET, NSET={name}_{axis}{end}")
                lines += map(str, nodes + np.flatnonzero(values == limit))
        nodes, elements = nodes + len(points), elements + len(cells)
    return "\n".join(lines) + "\n"


def write(path, content):
    """Collective."""
    WORLD.Barrier()
    if WORLD.rank == 0:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    WORLD.Barrier()
    return path


def write_case(folder, text, **bodies):
    write(folder / "mesh.inp", abaqus_text(**bodies))
    return write(folder / "case.toml", 'mesh = "mesh.inp"\n' + text)


def entry(section, region=None, **values):
    """One entry of a case file. Values that are text are taken as TOML."""
    if region:
        values["region"] = region if region[0] in "{[" else f'"{region}"'
    return f"[[{section}]]\n" + "".join(f"{key} = {value}\n" for key, value in values.items())


def plane(point, normal):
    return f"{{ point = {list(point)}, normal = {list(normal)} }}"


def rollers(body):
    return entry("support", f"{body}_x0", x=0) + entry("support", f"{body}_y0", y=0)


FLOOR = plane([0, 0, 0], [0, 0, 1])


def read_result(path):
    with redirect_stderr(io.StringIO()):
        return meshio.read(path)


def imbalance(report):
    """What is left of the sum of all outer forces, relative to the largest."""
    obstacles = [contact for contact in report["contacts"] if " / " not in contact["name"]]
    forces = [report["applied_load"], *(e["reaction"] for e in report["supports"] + obstacles)]
    return np.abs(np.sum(forces, axis=0)).max() / np.abs(forces).max()


def refusal(outcome):
    """The one line of a refusal."""
    assert outcome.status == 2, outcome
    (line,) = outcome.stderr.strip().splitlines()
    return line


@st.composite
def damaged(draw, text):
    """The text with a few of its words or lines replaced, repeated or lost."""
    pieces = re.split(r"(\n)" if draw(st.booleans()) else r"([\s,=]+)", text)
    odd = ["", "-1", "0", "9" * 30, "4000000000", "nan", "1e999", "[]", "{}", "true", '"', "*", "²"]
    for _ in range(draw(st.integers(1, 3))):
        replacement = draw(st.sampled_from(odd) | st.sampled_from(pieces) | st.text(max_size=4))
        pieces[2 * draw(st.integers(0, len(pieces) // 2))] = replacement
    return "".join(pieces)
