"""The path that the cube and a case file share: assemble, solve, sum up, write."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from mpi4py import MPI

from mprgp_petsc import Progress
from mprgp_petsc.toolkit.command import Report, Run
from mprgp_petsc.toolkit.errors import InputError, import_extra
from mprgp_petsc.toolkit.options import Settings, option
from mprgp_petsc.toolkit.parallel import any_rank, collective, on_root, reduced

from ..settings import FETISettings
from ..solver import solve
from ..stopwatch import Stopwatch
from .model import Model, assemble
from .output.fields import require_field_range, solution_grid
from .output.figures import WITHOUT_SOLUTION, figures, summary
from .output.plot import write_plot
from .output.vtu import write_vtu
from .shapes import TETRA

_PICTURES = (".png", ".pdf", ".svg")
_LARGE_MODEL, _SMALL_SUBDOMAIN = 200_000, 10_000  # unknowns


@dataclass(frozen=True, kw_only=True)
class Outputs(Settings):
    """Results of a contact problem"""

    output: Path | None = option(
        None, "write displacement, stress and contact pressure to this .vtu file", file="output"
    )
    plot: Path | None = option(
        None, "draw the contact pressure in this .png, .pdf or .svg file", file="output"
    )

    def check(self, has_contact: bool, comm: MPI.Comm) -> None:
        """Refuse now what would fail after the solve. Collective."""
        if self.output and self.output.suffix.lower() != ".vtu":
            raise InputError(f"-output needs a name that ends in .vtu, not {self.output}")
        if self.plot:
            if self.plot.suffix.lower() not in _PICTURES:
                raise InputError(f"-plot needs a {', '.join(_PICTURES)} name, not {self.plot}")
            if not has_contact:
                raise InputError("-plot draws contact pressure, and this case has no contact")
            on_root(comm, lambda: import_extra("matplotlib", "plot").__name__)


def analyse(model: Model, outputs: Outputs, run: Run, watch: Stopwatch) -> Report:
    """Collective."""
    comm = run.comm
    if outputs.output:
        require_field_range(model, comm)
    with collective(comm):
        problem = subdomains, _, _ = assemble(model)
    watch.lap("assembly")

    def show(progress: Progress) -> None:
        run.console.progress(
            f"{progress.hessian_products} Hessian products, "
            f"projected gradient {progress.gradient_norm:.2e}"
        )

    settings = settings_for(model, comm)
    solution = solve(*problem, comm, settings=settings, monitor=show, checkpoint=run.checkpoint)
    report = solution.report() | {f"{name}_seconds": lap for name, lap in watch.seconds.items()}
    report |= {"setup_seconds": sum(watch.seconds.values()), "resumed": run.checkpoint.resumed}
    report |= figures(model, solution, [subdomain.load for subdomain in subdomains], comm)
    run.console.say(summary(report))
    if solution.reason in WITHOUT_SOLUTION:
        return report
    if outputs.output:
        grid = solution_grid(model, solution, comm)
        write_vtu(outputs.output, grid, comm)
        peak = float(reduced(comm, np.max(grid.point_data["von_mises"], initial=0), MPI.MAX))
        report["max_von_mises"] = peak
        run.console.say(f"wrote {outputs.output}; largest von Mises stress {peak:.5g}")
    if outputs.plot:
        write_plot(outputs.plot, model, solution.contact_forces, comm)
        run.console.say(f"wrote {outputs.plot}")
    return report


def settings_for(model: Model, comm: MPI.Comm) -> FETISettings:
    """The settings that suit a model. Options take precedence over them. Collective.

    A large model's iterations are as fast as memory delivers its factors, and the lumped
    preconditioner needs none of its own. On small subdomains of linear tetrahedra it adds few
    iterations; on other elements it may double them.
    """
    suit_lumped = all(
        part.solid.cells.shape[1] == TETRA.size and part.dofs.size < _SMALL_SUBDOMAIN
        for part in model.parts
    )
    if 3 * model.node_count < _LARGE_MODEL or any_rank(comm, not suit_lumped):
        return FETISettings()
    return FETISettings(preconditioner="lumped")
