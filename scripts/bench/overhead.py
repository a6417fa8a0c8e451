"""What MPRGP's own vector work costs beside the Hessian products: torsion, published mode."""

import sys
import time

from harness import measure, print_table, publish

_STEPS_BETWEEN, _BATCH = 200, 100


def measure_here(n: int) -> None:
    from mprgp_petsc import MPRGP, MPRGPSettings, Progress, gallery

    qp = gallery.torsion(n)
    x, y = qp.A.createVecs()
    batches = []

    def time_bare_products(progress: Progress) -> None:
        """Spread over the solve, since a shared machine's speed drifts."""
        if progress.iteration % _STEPS_BETWEEN == 0:
            started = time.perf_counter()
            for _ in range(_BATCH):
                qp.A.mult(qp.b, y)
            batches.append(time.perf_counter() - started)

    with MPRGP(qp, MPRGPSettings(published=True)) as solver:
        solver.addMonitor(time_bare_products)
        report = solver.solve(x).report()
    report["solve_seconds"] -= sum(batches)
    report["product_seconds"] = sum(batches) / len(batches) / _BATCH
    if qp.comm.rank == 0:
        publish(report)


def main(n: int) -> None:
    rows, serial = [], None
    for ranks in (1, 2):
        report = measure(__file__, "--measure", n, ranks=ranks)
        products, seconds = report["hessian_products"], report["solve_seconds"]
        each, bare = 1e3 * seconds / products, 1e3 * report["product_seconds"]
        serial = serial or each
        rows.append((ranks, products, seconds, each, bare, each / bare, serial / each))
    header = ("ranks", "products", "seconds", "ms a product", "ms a MatMult", "ratio")
    print_table(f"torsion, n = {n}, as published", (*header, "speed-up a product"), rows)


if __name__ == "__main__":
    if "--measure" in sys.argv:
        measure_here(int(sys.argv[2]))
    else:
        main(20 if "--quick" in sys.argv else 400)
