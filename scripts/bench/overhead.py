"""What MPRGP's own vector work costs beside the Hessian products: torsion, published mode."""

import sys
import time

from harness import measure, print_table, publish


def measure_here(n: int) -> None:
    from mprgp_petsc import MPRGP, MPRGPSettings, gallery

    qp = gallery.torsion(n)
    x, y = qp.A.createVecs()

    def product_seconds() -> float:
        started = time.perf_counter()
        for _ in range(500):
            qp.A.mult(qp.b, y)
        return (time.perf_counter() - started) / 500

    before = product_seconds()
    with MPRGP(qp, MPRGPSettings(published=True)) as solver:
        report = solver.solve(x).report()
    report["product_seconds"] = min(before, product_seconds())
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
