"""Messages, bytes and collective calls per iteration of the three commands.

A small library in front of MPI counts them, whether PETSc or mpi4py makes the call. Each command
runs twice, briefly and to the end, and the difference leaves out the set-up. Counts do not depend
on timing, so the ranks may outnumber the cores.
"""

import ctypes
import importlib
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from harness import measure, print_table, publish

COUNTER = """
#include <mpi.h>
double counts[4]; /* messages, their bytes, collective calls, their bytes */
static struct { MPI_Request request; double bytes; } kept[1 << 16]; /* persistent sends */
static int used;
static double bytes(int n, MPI_Datatype t) { int s; PMPI_Type_size(t, &s); return 1.0 * n * s; }
static void message(double size) { counts[0]++; counts[1] += size; }
static void start(MPI_Request r) {
    for (int i = 0; i < used; i++) if (kept[i].request == r) message(kept[i].bytes);
}
static void collective(MPI_Comm c, double size) {
    int ranks; PMPI_Comm_size(c, &ranks);
    if (ranks > 1) { counts[2]++; counts[3] += size; }
}
#define SEND const void *b, int n, MPI_Datatype t, int to, int tag, MPI_Comm c
#define SUM const void *a, void *b, int n, MPI_Datatype t, MPI_Op op
#define WRAP(name, parameters, arguments, count) \\
    int MPI_##name parameters { count; return PMPI_##name arguments; }
WRAP(Send, (SEND), (b, n, t, to, tag, c), message(bytes(n, t)))
WRAP(Isend, (SEND, MPI_Request *r), (b, n, t, to, tag, c, r), message(bytes(n, t)))
WRAP(Issend, (SEND, MPI_Request *r), (b, n, t, to, tag, c, r), message(bytes(n, t)))
WRAP(Start, (MPI_Request *r), (r), start(*r))
WRAP(Startall, (int n, MPI_Request *r), (n, r), for (int i = 0; i < n; i++) start(r[i]))
WRAP(Request_free, (MPI_Request *r), (r),
     for (int i = 0; i < used; i++) if (kept[i].request == *r) kept[i] = kept[--used])
int MPI_Send_init(SEND, MPI_Request *r) {
    int status = PMPI_Send_init(b, n, t, to, tag, c, r);
    kept[used].request = *r; kept[used++].bytes = bytes(n, t);
    return status;
}
WRAP(Allreduce, (SUM, MPI_Comm c), (a, b, n, t, op, c), collective(c, bytes(n, t)))
WRAP(Scan, (SUM, MPI_Comm c), (a, b, n, t, op, c), collective(c, bytes(n, t)))
WRAP(Reduce, (SUM, int root, MPI_Comm c), (a, b, n, t, op, root, c), collective(c, bytes(n, t)))
WRAP(Bcast, (void *b, int n, MPI_Datatype t, int root, MPI_Comm c), (b, n, t, root, c),
     collective(c, bytes(n, t)))
WRAP(Allgather, (const void *a, int m, MPI_Datatype s, void *b, int n, MPI_Datatype t, MPI_Comm c),
     (a, m, s, b, n, t, c), collective(c, bytes(n, t)))
WRAP(Barrier, (MPI_Comm c), (c), collective(c, 0))
WRAP(Ibarrier, (MPI_Comm c, MPI_Request *r), (c, r), collective(c, 0))
"""
QP = "-gallery torsion -n 100 -mprgp_pc_type"
SVM = "train -data {data} -svm_solver"
CUBE = "cube -subdomains {side} -elements {elements}"
# package, options, options of the brief run, and what an iteration is
CASES = {
    "mprgp-qp, no preconditioner": (
        "mprgp_petsc",
        f"{QP} none",
        "-mprgp_max_it 1",
        "Hessian product",
    ),
    "mprgp-svm, MPRGP": ("svm", f"{SVM} mprgp -svm_gap 1e-5", "-mprgp_max_it 2", "Hessian product"),
    "mprgp-svm, Newton": ("svm", f"{SVM} newton", "-svm_gap 0.5", "Newton step"),
    "mprgp-contact": ("fetI", CUBE, "-mprgp_max_it 1", "Hessian product"),
    "mprgp-contact, no preconditioner": (
        "fetI",
        f"{CUBE} -feti_preconditioner none",
        "-mprgp_max_it 1",
        "Hessian product",
    ),
}
KEYS = {"Hessian product": "hessian_products", "Newton step": "newton_steps"}


def count(folder: Path, side: int, elements: int) -> None:
    """In the measured processes."""
    import json

    import mprgp_petsc  # noqa: F401  # isort: skip
    from mpi4py import MPI

    comm, report = MPI.COMM_WORLD, folder / "command.json"
    counts = (ctypes.c_double * 4).in_dll(ctypes.CDLL(str(folder / "counter.so")), "counts")

    def run(package: str, options: str, key: str) -> np.ndarray:
        words = [
            word.format(data=folder / "data.h5", side=side, elements=elements)
            for word in options.split()
        ]
        before = np.array(counts)
        importlib.import_module(f"{package}.__main__").main([*words, "-report", str(report)])
        during = np.array(counts) - before
        return np.append(during, comm.bcast(comm.rank or json.loads(report.read_text())[key]))

    figures = {}
    for name, (package, options, brief, unit) in CASES.items():
        short, long = (run(package, text, KEYS[unit]) for text in (f"{options} {brief}", options))
        each = np.array(comm.allgather((long - short)[:4] / (long - short)[4]))
        figures[name] = {"median": np.median(each, axis=0).tolist(), "most": each.max(0).tolist()}
    if comm.rank == 0:
        publish(figures)


def rows(folder: Path, runs: dict[int, int], elements: int) -> Iterator[list[object]]:
    for ranks, side in runs.items():
        figures = measure(__file__, "--count", folder, side, elements, ranks=ranks) or {}
        for name, case in CASES.items():
            median, most = figures[name]["median"], figures[name]["most"]
            yield [name, case[3], ranks, median[0], most[0], median[1], most[1], *most[2:]]


def main() -> None:
    from svm_scaling import generate

    runs, elements, samples = (
        ({2: 2}, 2, 200) if "--quick" in sys.argv else ({8: 2, 27: 3}, 6, 3000)
    )
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        generate(folder / "data.h5", samples)
        compiler = ["mpicc", "-shared", "-fPIC", "-x", "c", "-", "-o", folder / "counter.so"]
        subprocess.run(compiler, input=COUNTER.encode(), check=True)
        os.environ["LD_PRELOAD"] = str(folder / "counter.so")
        header = ["command", "iteration", "ranks", "messages, median rank", "busiest rank"]
        header += ["bytes, median rank", "busiest rank", "collective calls", "their bytes"]
        print_table("Sent by one rank in one iteration", header, rows(folder, runs, elements))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--count"]:
        count(Path(sys.argv[2]), *map(int, sys.argv[3:5]))
    else:
        main()
