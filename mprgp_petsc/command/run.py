"""One run of mprgp-qp: read, solve, check, write."""

import time
from pathlib import Path

from ..driver import solve
from ..files import write_vector
from ..files.solutions import encoder_for
from ..kkt import kkt_report
from ..problem import QP
from ..result import VECTOR_FIELDS, Progress
from ..settings import MPRGPSettings
from ..smalbe import SMALBESettings
from ..toolkit.command import Report, ReportSettings, Run
from ..toolkit.errors import InputError
from ..toolkit.parallel import on_root
from ..toolkit.petsc import Owner
from .identity import identity_of
from .load import load_problem, load_start
from .plot import History, check_plot
from .settings import OutputSettings, ProblemSettings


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
        title = ", ".join(f"{count:,} {name}" for name, count in sizes.items() if count)
        title = f"{Path(given.gallery or given.problem or given.A or '').name}: {title}"
        resumed = "; resumed from the checkpoint" * run.checkpoint.resumed
        run.console.say(f"{title} on {run.comm.size} rank(s){resumed}")
        setup_seconds = time.perf_counter() - started

        parts = (qp.A, qp.b, qp.lower, qp.upper, qp.eq, x0, _tolerance())
        result = solve(*parts, ineq=qp.ineq, monitor=observe, checkpoint=run.checkpoint)
        for name in VECTOR_FIELDS:
            if (vector := getattr(result, name)) is not None:
                owner.keep(vector)
        result.objective = loaded.objective(result.objective)
        kkt = kkt_report(qp, result)
        run.console.say(result.summary())
        run.console.say("KKT residuals: " + ", ".join(f"{k} {v:.2g}" for k, v in kkt.items()))
        if output.solution:
            write_vector(output.solution, result.x.array_r, run.comm)
    if plot := output.plot:
        on_root(run.comm, lambda: history.draw(plot, title))
    figures = {"kkt": kkt, "resumed": run.checkpoint.resumed, "setup_seconds": setup_seconds}
    return result.report() | sizes | figures


def _tolerance() -> float:
    """Either solver's option serves for both, since a file does not show which it will need."""
    given = SMALBESettings.given() | MPRGPSettings.given()
    return given.get("rtol", MPRGPSettings().rtol)


def _sizes(qp: QP) -> dict[str, int]:
    rows = {"equalities": qp.eq, "inequalities": qp.ineq}
    counts = {name: part[0].getSize()[0] if part else 0 for name, part in rows.items()}
    return {"unknowns": qp.b.getSize()} | counts


def _check_files(given: ProblemSettings, output: OutputSettings) -> None:
    """What the frame of the commands cannot know, found before any work."""
    if output.solution:
        encoder_for(output.solution)
    if output.plot:
        check_plot(output.plot)
    outputs = (output.solution, output.plot, ReportSettings().with_options().report)
    written = {Path(path).resolve() for path in outputs if path}
    for name, path in given.vector_files().items():
        if not path.exists():
            raise InputError(f"-{name} {path} is neither a number nor a file")
        if path.resolve() in written and (name, path) != ("x0", output.solution):
            raise InputError(f"an output would overwrite {path}, which is -{name}")
