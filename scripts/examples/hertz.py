"""A steel ball pressed on a rigid plane, against Hertz's closed form.

It writes a mesh and a case file, solves them as `mprgp-contact solve` does, and compares.
"""

import argparse
import json
import sys
from pathlib import Path

import meshio
import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI

from fetI.__main__ import main as mprgp_contact

RADIUS, YOUNG, POISSON = 10.0, 210e3, 0.3  # mm and MPa
PRESSURE = 1.0  # on the ball's equator

CASE = f"""mesh = "ball.msh"

[[material]]
young = {YOUNG}
poisson = {POISSON}

[[support]]
region = {{ plane = {{ point = [0, 0, 0], normal = [1, 0, 0] }} }}
x = 0

[[support]]
region = {{ plane = {{ point = [0, 0, 0], normal = [0, 1, 0] }} }}
y = 0

[[load]]
region = {{ plane = {{ point = [0, 0, {RADIUS}], normal = [0, 0, 1] }} }}
pressure = {PRESSURE}

[[obstacle]]
region = {{ box = {{ min = [0, 0, 0], max = [1, 1, 0.1] }} }}
name = "floor"
plane = {{ point = [0, 0, 0], normal = [0, 0, 1] }}
"""


def hertz(force: float) -> tuple[float, float]:
    """The contact radius a = (3FR / 4E*)^⅓ and the peak pressure 3F / 2πa²."""
    radius = (0.75 * force * RADIUS * (1 - POISSON**2) / YOUNG) ** (1 / 3)
    return radius, 1.5 * force / (np.pi * radius**2)


def ball_mesh(cells: int, expected_radius: float) -> meshio.Mesh:
    """An eighth of the ball: a fine cube where it touches, wrapped in growing layers, rounded."""
    n = round(1.2 * cells)
    grid = np.argwhere(np.ones((n + 1,) * 3))
    strides = np.array([(n + 1) ** 2, n + 1, 1])
    square = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
    firsts = np.flatnonzero((grid < n).all(axis=1))[:, None]
    hexahedra = [firsts + np.append(square @ strides[:2], square @ strides[:2] + 1)]
    outer_faces = np.vstack(
        [
            firsts[grid[firsts[:, 0], axis] == n - 1] + along + square @ across
            for axis in range(3)
            for along, *across in [np.roll(strides, -axis)]
        ]
    )
    skin, quads = np.unique(outer_faces, return_inverse=True)
    step = np.sqrt(2) * expected_radius / RADIUS / cells  # rounding shrinks it by √2
    sizes = np.geomspace(n * step, 1, 2 * n + 1)
    cube = np.vstack([sizes[0] * grid, *(size * grid[skin] for size in sizes[1:])]) / n
    for layer in range(len(sizes) - 1):
        next_faces = len(grid) + layer * len(skin) + quads.reshape(-1, 4)
        hexahedra.append(np.hstack([outer_faces, next_faces]))
        outer_faces = next_faces

    x, y, z = (cube - [0, 0, 1]).T
    rounded = [
        a * np.sqrt(1 - b**2 / 2 - c**2 / 2 + b**2 * c**2 / 3)
        for a, b, c in ((x, y, z), (y, z, x), (z, x, y))
    ]
    points = RADIUS * (np.column_stack(rounded) + np.array([0, 0, 1]))
    return meshio.Mesh(points, [("hexahedron", np.vstack(hexahedra))])


def compare(folder: Path) -> dict[str, float]:
    report = json.loads((folder / "report.json").read_text())
    radius, peak = hertz(-4 * report["applied_load"][2])
    result = meshio.read(folder / "ball.vtu")
    x, y, z = result.points.T
    on_surface = np.isclose(np.sqrt(x**2 + y**2 + (z - RADIUS) ** 2), RADIUS, rtol=1e-9)
    near = on_surface & (np.hypot(x, y) < 1.4 * radius)
    distances, pressures = np.hypot(x, y)[near], result.point_data["contact_pressure"][near]
    draw(folder / "hertz.png", distances, pressures, radius, peak)
    # The edge of the contact runs between nodes. Near it p² falls linearly in r², so follow that.
    rim = (pressures > 0.3 * pressures.max()) & (pressures < 0.8 * pressures.max())
    slope, intercept = np.polyfit(distances[rim] ** 2, pressures[rim] ** 2, 1)
    return {
        "unknowns": report["dofs"],
        "radius": float(np.sqrt(-intercept / slope)),
        "hertz_radius": radius,
        "peak": float(pressures.max()),
        "hertz_peak": peak,
    }


def draw(path: Path, distances: np.ndarray, pressures: np.ndarray, radius: float, peak: float):
    figure = Figure(figsize=(6.4, 4.2), layout="constrained")
    axes = figure.add_subplot(xlabel="distance from the axis (mm)", ylabel="contact pressure (MPa)")
    angles = np.linspace(0, np.pi / 2, 200)
    line = np.append(radius * np.sin(angles), distances.max()), np.append(peak * np.cos(angles), 0)
    axes.plot(*line, color="black", linewidth=1, label="Hertz")
    axes.plot(distances, pressures, "o", markersize=4, alpha=0.7, label="computed, at the nodes")
    axes.legend()
    figure.savefig(path, dpi=110)


def main(words: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=8, help="elements along the contact radius")
    parser.add_argument("--folder", type=Path, default=Path("hertz"), help="where files go")
    arguments = parser.parse_args(words)
    if arguments.cells < 3:
        parser.error("--cells needs at least 3")
    folder, first_rank = arguments.folder, MPI.COMM_WORLD.rank == 0
    if first_rank:
        folder.mkdir(parents=True, exist_ok=True)
        mesh = ball_mesh(arguments.cells, hertz(np.pi * RADIUS**2 * PRESSURE)[0])
        tags = [np.ones(len(mesh.cells[0]), dtype=int)]
        mesh.cell_data = {"gmsh:physical": tags, "gmsh:geometrical": tags}
        mesh.write(folder / "ball.msh", "gmsh22")
        (folder / "ball.toml").write_text(CASE)
    MPI.COMM_WORLD.Barrier()
    files = ["-output", f"{folder}/ball.vtu", "-report", f"{folder}/report.json"]
    status = mprgp_contact(["solve", f"{folder}/ball.toml", *files])
    if first_rank and status == 0:
        figures = compare(folder)
        (folder / "comparison.json").write_text(json.dumps(figures, indent=2))
        for key, name in (("radius", "contact radius (mm)"), ("peak", "peak pressure (MPa)")):
            ours, exact = figures[key], figures[f"hertz_{key}"]
            print(f"{name}: {ours:.5g}, Hertz {exact:.5g} ({ours / exact - 1:+.2%})")
    return status


if __name__ == "__main__":
    sys.exit(main())
