"""`mprgp-contact solve` on unstructured meshes, beside TAO on the undecomposed problem.

TAO's set-ups race at a tenth of the size, and the winner runs at the full size.
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path
from timeit import repeat
from typing import Any

from harness import measure, print_table, publish
from mesh_rocker import write_rocker

Figures = dict[str, Any]

RANKS = 2
AMG_FOR_3D = {
    "pc_hypre_boomeramg_strong_threshold": 0.7,
    "pc_hypre_boomeramg_coarsen_type": "HMIS",
    "pc_hypre_boomeramg_interp_type": "ext+i",
    "pc_hypre_boomeramg_P_max": 4,
}
PEERS: dict[str, tuple[str, str, dict[str, Any]]] = {
    "gpcg + ICC": ("gpcg", "icc", {}),
    "tron + ICC": ("tron", "icc", {}),
    "tron + ICC, inner rtol 0.01": ("tron", "icc", {"ksp_rtol": 0.01}),
    "bntr + ICC": ("bntr", "icc", {}),
    "gpcg + Jacobi": ("gpcg", "jacobi", {}),
    "gpcg + hypre": ("gpcg", "hypre", AMG_FOR_3D),
    "tron + MUMPS": ("tron", "cholesky", {"pc_factor_mat_solver_type": "mumps"}),
}
PHASES = ("read", "partition", "assembly", "factorization", "preconditioner", "iterations")


def run_peer(case_file: Path, setup: str, seconds: float) -> None:
    """In a measured process. Reading, assembly and reordering are not timed."""
    from mesh_undecomposed import undecomposed
    from mpi4py import MPI
    from tao import solve_with_tao

    from fetI.elasticity.case.case_file import read_case
    from fetI.elasticity.case.loading import case_model
    from fetI.stopwatch import Stopwatch

    case, world = replace(read_case(case_file), subdomains=1), MPI.COMM_WORLD
    qp = undecomposed(case_model(case, case_file, MPI.COMM_SELF, Stopwatch()), world, reorder=True)
    method, preconditioner, options = PEERS[setup]
    figures = solve_with_tao(qp, method, preconditioner, seconds=seconds, **options)
    if world.rank == 0:
        publish(figures)


def run_assembly(case_file: Path) -> None:
    """In a measured process: one subdomain's stiffness, by us and by scikit-fem."""
    import skfem
    from skfem.models.elasticity import linear_elasticity

    from fetI.elasticity.mesh.reading import read_mesh
    from fetI.elasticity.solid import Material, Solid

    mesh, steel = read_mesh(case_file.with_suffix(".msh")), Material(2e5, 0.3)
    corners = mesh.cells[:, :4]
    theirs = skfem.MeshTet(mesh.points[: corners.max() + 1].T.copy(), corners.T.copy())
    element = skfem.ElementTetP2() if mesh.cells.shape[1] == 10 else skfem.ElementTetP1()
    form, order = linear_elasticity(*steel.lame), max(1, 2 * element.maxdeg - 2)
    runs = {
        "ours": lambda: Solid(mesh.points, mesh.cells, steel).stiffness,
        "theirs": lambda: form.assemble(
            skfem.Basis(theirs, skfem.ElementVector(element), intorder=order)
        ),
    }
    times = {name: min(repeat(run, number=1, repeat=2)) for name, run in runs.items()}
    publish(times | {"dofs": mesh.points.size})


def ours(case: Path) -> Figures:
    report = measure("-m", "fetI", "solve", case, ranks=RANKS)
    if not (report and report["converged"]):
        raise RuntimeError(f"{case} was not solved")
    report["phase_seconds"] |= {name: report[f"{name}_seconds"] for name in PHASES[:3]}
    return report | {"compared": report["partition_seconds"] + report["solve_seconds"]}


def peer(case: Path, setup: str, seconds: float) -> Figures | None:
    """None if it has not converged in that time."""
    words = (__file__, "--peer", setup, "--case", case, "--seconds", seconds)
    figures = measure(*words, ranks=RANKS, timeout=1.2 * seconds + 20)
    return figures if figures and figures["converged"] else None


def race(case: Path, setups: list[str], seconds: float) -> tuple[str, Figures | None]:
    """The fastest set-up. Each is stopped once it is clearly behind."""
    results: dict[str, Figures] = {}

    def row(setup: str) -> tuple[str, object]:
        limit = min([seconds, *(1.5 * result["solve_seconds"] for result in results.values())])
        if figures := peer(case, setup, limit):
            results[setup] = figures
        return setup, figures["solve_seconds"] if figures else f"> {limit:.3g}"

    print_table(f"TAO on {case.parent.name}", ["set-up", "seconds"], map(row, setups))
    best = min(results, key=lambda setup: results[setup]["solve_seconds"], default=setups[0])
    return best, results.get(best)


def benchmark(folder: Path, kinds: list[str], sizes: list[int], setups: list[str]) -> None:
    phases, versus = [], []
    for kind in kinds:
        candidates = setups
        for size in sizes:
            case = write_rocker(folder / f"{kind}, about {size:,} unknowns", kind, size)
            report = ours(case)
            limit = 3 * report["compared"] + 1
            best, figures = race(case, candidates, limit)
            candidates = [best]
            name, total = [kind, report["dofs"]], report["setup_seconds"] + report["solve_seconds"]
            times = [report["phase_seconds"][phase] for phase in PHASES]
            counts = [report["subdomains"], report["hessian_products"]]
            memory = report["peak_memory_bytes"] / 1e9
            phases.append([*name, *counts, *times, total - sum(times), total, memory])
            outcome: list[object] = [f"> {limit:.3g}", "> 3", ""]
            if figures:
                seconds, error = (
                    figures["solve_seconds"],
                    figures["objective"] / report["energy"] - 1,
                )
                outcome = [seconds, seconds / report["compared"], f"{abs(error):.0e}"]
            versus.append([*name, report["compared"], best, *outcome])
    start = ["elements", "unknowns"]
    header = [*start, "subdomains", "Hessian products", *PHASES, "other", "total", "GB"]
    print_table("Seconds by phase, and peak memory of both ranks", header, phases)
    header = [*start, "ours, s", "TAO's best", "TAO, s", "TAO / ours", "difference in energy"]
    print_table("Partitioning and solving, beside TAO", header, versus)


def assembly(folder: Path, kind: str, size: int) -> list[object]:
    times = measure(__file__, "--case", write_rocker(folder / kind, kind, size)) or {}
    ratio = times["theirs"] / times["ours"]
    return [kind, times["dofs"], 1e3 * times["ours"], 1e3 * times["theirs"], ratio]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one tiny mesh")
    parser.add_argument("--kind", choices=["tetra10", "tetra"], help="this kind of element only")
    for name, kind in (("--peer", str), ("--case", Path), ("--seconds", float), ("-report", str)):
        parser.add_argument(name, type=kind, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.peer:
        return run_peer(arguments.case, arguments.peer, arguments.seconds)
    if arguments.case:
        return run_assembly(arguments.case)
    kinds = [arguments.kind] if arguments.kind else ["tetra10", "tetra"]
    sizes, setups, subdomain = [50_000, 500_000], list(PEERS), 3000
    if arguments.quick:
        kinds, sizes, setups, subdomain = ["tetra"], [500], setups[:1], 100
    with tempfile.TemporaryDirectory() as scratch:
        benchmark(Path(scratch), kinds, sizes, setups)
        header = ["elements", "unknowns", "ours, ms", "scikit-fem, ms", "ratio"]
        rows = (assembly(Path(scratch), kind, subdomain) for kind in kinds)
        print_table("Assembling one subdomain", header, rows)


if __name__ == "__main__":
    main()
