"""The gallery with default settings, beside TAO's best set-up, L-BFGS-B and PIQP.

Every set-up of TAO races at the small size. The best one with each preconditioner, and the best of
bntr and of bqnls, race again at the large size. All stop at ‖g^P‖ ≤ 1e-6 ‖b‖, and set-up is timed.
"""

import json
import sys
import time
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

from harness import measure, print_table, publish

SIZES = {"torsion": (127, 400), "bearing": (127, 400), "obstacle3d": (37, 80)}
NEWTON = product(("tron", "gpcg", "bntr"), ("none", "icc", "hypre"), (1e-1, 1e-2, 1e-5))
TAO_SETUPS = [*NEWTON, ("bqnls", "none", 1e-5)]
RTOL = 1e-6
PATIENCE = 15  # the other peers get this many times our time


def race(name: str, n: int, setups: list[Any], repeats: int) -> None:
    from tao import solve_with_tao

    from mprgp_petsc import MPRGP, gallery

    qp = gallery.PROBLEMS[name](n)

    def ours() -> dict[str, Any]:
        x = qp.A.createVecLeft()
        qp.comm.Barrier()
        with MPRGP(qp) as solver:
            return qp.comm.bcast(solver.solve(x).report())

    figures = {"ours": fastest(ours, max(repeats, 3)), "tao": []}
    limit = PATIENCE * figures["ours"]["solve_seconds"]
    for method, pc, inner in setups:  # a set-up is stopped once it cannot matter
        run = partial(solve_with_tao, qp, method, pc, RTOL, limit, ksp_rtol=inner)
        result = run()
        if result["converged"] and result["solve_seconds"] < limit:
            result = min(result, fastest(run, repeats - 1) or result, key=seconds)
            limit = min(limit, result["solve_seconds"] * (3 if repeats > 1 else 1))
        figures["tao"].append((seconds(result), (method, pc, inner)))
    if qp.comm.rank == 0:
        publish(figures)


def other_peer(name: str, n: int, peer: str) -> None:
    import numpy as np

    from mprgp_petsc import gallery
    from mprgp_petsc.toolkit.petsc import local_rows

    qp = gallery.PROBLEMS[name](n)
    A, b, (lower, upper) = local_rows(qp.A), qp.b.array_r, qp.local_bounds()
    tolerance = RTOL * np.linalg.norm(b)
    solve = {"L-BFGS-B": lbfgsb, "PIQP": piqp}[peer]
    for tightening in 10.0 ** -np.arange(
        5
    ):  # their own tests differ: take the loosest that will do
        started = time.perf_counter()
        x = solve(A, b, lower, upper, tolerance * tightening)
        elapsed = time.perf_counter() - started
        converged = np.linalg.norm(x - np.clip(x - (A @ x - b), lower, upper)) <= tolerance
        if converged:
            break
    publish({"converged": bool(converged), "solve_seconds": elapsed})


def lbfgsb(A: Any, b: Any, lower: Any, upper: Any, tolerance: float) -> Any:
    from scipy.optimize import Bounds, minimize

    def cost(x: Any) -> Any:
        g = A @ x - b
        return x @ (g - b) / 2, g

    options = {"gtol": tolerance / b.size**0.5, "ftol": 0, "maxiter": 10**6, "maxfun": 10**6}
    bounds = Bounds(lower, upper)
    return minimize(cost, 0 * b, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x


def piqp(A: Any, b: Any, lower: Any, upper: Any, tolerance: float) -> Any:
    from piqp import SparseSolver

    solver = SparseSolver()
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = 100 * tolerance
    solver.setup(A.tocsc(), -b, x_l=lower, x_u=upper)
    solver.solve()
    return solver.result.x


def seconds(report: dict[str, Any]) -> float:
    return report["solve_seconds"] if report["converged"] else float("inf")


def fastest(run: Callable[[], dict[str, Any]], repeats: int) -> Any:
    return min((run() for _ in range(repeats)), key=seconds, default=None)


def finalists(results: list[Any]) -> list[Any]:
    best = {}
    for _, (method, pc, inner) in sorted(results):
        best.setdefault(pc if method in ("tron", "gpcg") else method, (method, pc, inner))
    return list(best.values())


def rows(sizes: dict[str, tuple[int, ...]], all_setups: list[Any], peers: list[str]) -> Any:
    for (name, both), ranks in product(sizes.items(), (1, 2)):
        setups, repeats = all_setups, 3
        for n in both:
            report = measure(
                __file__, "--call", json.dumps(["race", name, n, setups, repeats]), ranks=ranks
            )
            ours, (best, setup) = seconds(report["ours"]), min(report["tao"])
            row = [name, n, ranks, ours, best, "{} + {}, {:g}".format(*setup), best / ours]
            for peer in peers:
                row.append(peer_cell(name, n, peer, 10 + PATIENCE * ours) if ranks == 1 else "")
            yield row
            setups, repeats = finalists(report["tao"]), 1


def peer_cell(name: str, n: int, peer: str, limit: float) -> Any:
    report = measure(__file__, "--call", json.dumps(["other_peer", name, n, peer]), timeout=limit)
    if report is None:
        return f"none in {limit:.0f} s"
    return report["solve_seconds"] if report["converged"] else "not accurate"


if __name__ == "__main__":
    if "--call" in sys.argv:
        function, *arguments = json.loads(sys.argv[2])
        {"race": race, "other_peer": other_peer}[function](*arguments)
    else:
        quick = "--quick" in sys.argv
        peers = ["L-BFGS-B", "PIQP"]
        header = ("problem", "n", "ranks", "ours", "TAO", "TAO's set-up", "ratio", *peers)
        table = rows(
            {"torsion": (12,)} if quick else SIZES, TAO_SETUPS[:: 9 if quick else 1], peers
        )
        print_table("Seconds to solve the gallery", header, table)
