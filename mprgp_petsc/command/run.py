"""One run of mprgp-qp: read, solve, check, write."""

import time
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ..driver import solve
from ..files import write_vector
from ..files.solutions import check_vector_output, encoder_for
from ..kkt import kkt_report
from ..problem import QP
from ..result import VECTOR_FIELDS, Progress
from ..smalbe import SMALBESettings
from ..toolkit.command import Report, ReportSettings, Run
from ..toolkit.errors import InputError
from ..toolkit.parallel import on_root
from ..toolkit.petsc import Owner
from .identity import identity_of
from .load import load_problem, load_start
from .plot import History, check_plot
from .settings import OutputSettings, ProblemSettings

_SERVE_BOTH = {"rtol", "atol", "view", "converged_reason"}


def solve_and_write(run: Run) -> Report:
    started = time.perf_counter()
    given, output = ProblemSettings().with_options(), OutputSettings().with_options()
    given.check_complete()
    on_root(run.comm, lambda: _check_files(given, output))
    history = History()

    def observe(progress: Progress) -> None:
        products, norm = progress.hessian_products, progress.gradient_norm
        run.console.progress(f"{products:,} Hessian products, projected gradient {norm:.2e}")
        if output.plot and run.comm.rank == 0:
            history.record(progress)

    with Owner() as owner:
        loaded = load_problem(given, run.comm, owner)
        qp = loaded.qp
        x0 = load_start(given, qp, owner)
        run.checkpoint.bind(lambda: identity_of(qp, given.gallery))
        sizes = _sizes(qp)
        _check_outputs(output, sizes, run.comm)
        title = ", ".join(f"{count:,} {name}" for name, count in sizes.items() if count)
        title = f"{Path(given.gallery or given.problem or given.A or '').name}: {title}"
        resumed = "; resumed from the checkpoint" * run.checkpoint.resumed
        run.console.say(f"{title} on {run.comm.size} rank(s){resumed}")
        setup_seconds = time.perf_counter() - started

        parts = (qp.A, qp.b, qp.lower, qp.upper, qp.eq, x0)
        shared, unused = _smalbe_options(qp)
        result = solve(*parts, ineq=qp.ineq, monitor=observe, checkpoint=run.checkpoint, **shared)
        result.warnings += unused
        for name in VECTOR_FIELDS:
            if (vector := getattr(result, name)) is not None:
                owner.keep(vector)
        result.objective = loaded.objective(result.objective)
        kkt = kkt_report(qp, result)
        run.console.say(result.summary())
        run.console.say("KKT residuals: " + ", ".join(f"{k} {v:.2g}" for k, v in kkt.items()))
        for name, path in output.vector_files().items():
            write_vector(path, getattr(result, name).array_r, run.comm)
    if plot := output.plot:
        on_root(run.comm, lambda: history.draw(plot, title))
    figures = {"kkt": kkt, "resumed": run.checkpoint.resumed, "setup_seconds": setup_seconds}
    return result.report() | sizes | figures


def _smalbe_options(qp: QP) -> tuple[dict[str, Any], list[str]]:
    """Those that serve MPRGP too, as a file may need either; and warnings of the rest."""
    given = {} if qp.eq or qp.ineq else SMALBESettings.given()
    shared = {name: given.pop(name) for name in given.keys() & _SERVE_BOTH}
    advice = "has no effect, since the problem has bounds only: use the -mprgp_ options"
    return shared, [f"-smalbe_{name} {advice}" for name in given]


def _check_outputs(output: OutputSettings, sizes: dict[str, int], comm: MPI.Comm) -> None:
    rows = {"eq_multipliers": "equalities", "ineq_multipliers": "inequalities"}
    for name, path in output.vector_files().items():
        if name in rows and not sizes[rows[name]]:
            raise InputError(f"-{name} {path}: the problem has no {rows[name]}")
        check_vector_output(path, sizes[rows.get(name, "unknowns")], comm)


def _sizes(qp: QP) -> dict[str, int]:
    rows = {"equalities": qp.eq, "inequalities": qp.ineq}
    counts = {name: part[0].getSize()[0] if part else 0 for name, part in rows.items()}
    return {"unknowns": qp.b.getSize()} | counts


def _check_files(given: ProblemSettings, output: OutputSettings) -> None:
    """What the frame of the commands cannot know, found before any work."""
    for path in output.vector_files().values():
        encoder_for(path)
    if output.plot:
        check_plot(output.plot)
    outputs = (*output.vector_files().values(), output.plot, ReportSettings().with_options().report)
    written = {Path(path).resolve() for path in outputs if path}
    for name, path in given.vector_files().items():
        if not path.exists():
            raise InputError(f"-{name} {path} is neither a number nor a file")
        if path.resolve() in written and (name, path) != ("x0", output.solution):
            raise InputError(f"an output would overwrite {path}, which is -{name}")
