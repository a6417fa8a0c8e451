"""The gallery with default settings, beside TAO's best set-up.

Every set-up of TAO races at each size but the largest, where the best one with each preconditioner
does. All stop at ‖g^P‖ ≤ 1e-6 ‖b‖, and set-up is timed. Ours, and TAO's runs under a second,
count with the best of three.
"""

import json
import sys
from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any

from harness import measure, print_table, publish

SIZES = {"torsion": (100, 316, 1000), "bearing": (100, 316, 1000), "obstacle3d": (22, 46, 100)}
NEWTON = product(("tron", "gpcg", "bntr"), ("icc", "none", "hypre"), (1e-1, 1e-2, 1e-5))
SETUPS = [*NEWTON, ("bqnls", "none", 1e-5)]


def race(name: str, n: int, setups: list[Any]) -> None:
    from tao import solve_with_tao

    from mprgp_petsc import MPRGP, gallery

    qp = gallery.PROBLEMS[name](n)

    def ours() -> dict[str, Any]:
        x = qp.A.createVecLeft()
        qp.comm.Barrier()
        with MPRGP(qp) as solver:
            return qp.comm.bcast(solver.solve(x).report())

    our_time = seconds(ours())
    best, times = 30 * our_time, []
    for method, pc, inner in setups:
        limit = best * (1.1 if best > 1 else 2.5)  # a set-up is stopped once it cannot matter
        run = partial(solve_with_tao, qp, method, pc, seconds=limit, ksp_rtol=inner)
        time = seconds(run())
        if time < min(1.3 * best, 1):
            time = min(time, seconds(run()), seconds(run()))
        best = min(best, time)
        times.append((time, (method, pc, inner)))
    our_time = min(our_time, seconds(ours()), seconds(ours()))
    if qp.comm.rank == 0:
        publish({"ours": our_time, "tao": sorted(times, key=lambda entry: entry[0])})


def seconds(report: dict[str, Any]) -> float:
    return report["solve_seconds"] if report["converged"] else float("inf")


def rows(sizes: dict[str, tuple[int, ...]], setups: list[Any]) -> Iterator[list[Any]]:
    for (name, each_size), ranks in product(sizes.items(), (1, 2)):
        finalists = setups
        for n in each_size:
            racing = finalists if n == max(each_size) else setups
            report = measure(__file__, "--race", json.dumps([name, n, racing]), ranks=ranks)
            ours, (tao, winner) = report["ours"], report["tao"][0]
            yield [name, n, ranks, ours, tao, "{} + {}, {:g}".format(*winner), tao / ours]
            best_with: dict[str, Any] = {}
            for _, setup in report["tao"]:
                best_with.setdefault(setup[1], setup)
            finalists = list(best_with.values())


if __name__ == "__main__":
    if "--race" in sys.argv:
        race(*json.loads(sys.argv[2]))
    else:
        table = (
            rows({"torsion": (12,)}, SETUPS[::9]) if "--quick" in sys.argv else rows(SIZES, SETUPS)
        )
        header = ("problem", "n", "ranks", "ours", "TAO", "TAO's set-up", "ratio")
        print_table("Seconds to solve the gallery", header, table)
