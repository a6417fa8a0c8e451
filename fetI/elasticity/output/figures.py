"""The figures of a solved model: for the report, and as a summary for a person."""

from typing import Any

import numpy as np
from mpi4py import MPI

from mprgp_petsc.toolkit.parallel import reduced

from ...solution import Solution
from ..model import REPEATED, Model
from .fields import contact_pressure, nodal_sum

Figures = dict[str, Any]

WITHOUT_SOLUTION = {
    "no_equilibrium": "no equilibrium: the load moves a body that no support or contact holds back",
    "infeasible": "no solution: the supports and contacts contradict each other",
}
_NEGLIGIBLE = 1e-6  # of the largest contact force


def figures(model: Model, solution: Solution, loads: list[np.ndarray], comm: MPI.Comm) -> Figures:
    """Collective. `loads` are the subdomains' load vectors."""
    forces = solution.contact_forces
    touching = forces > _NEGLIGIBLE * _largest(forces, comm)
    marks = [(model.contact.nodes[touching], np.ones(touching.sum()))]
    touching_nodes = np.count_nonzero(nodal_sum(marks, 1, model.node_count, comm))
    vectors = (u.reshape(-1, 3) for u in solution.displacements)
    squares = [np.einsum("ni,ni->n", u, u).max() for u in vectors]
    resultants = [[load[axis::3].sum() for axis in range(3)] for load in loads]
    return {
        "dofs": 3 * model.node_count,
        "subdomains": int(reduced(comm, len(model.parts))),
        "energy": solution.energy,
        "contact_force": float(reduced(comm, forces.sum())),
        "contact_nodes": int(reduced(comm, touching_nodes)),
        "max_displacement": _largest(squares, comm) ** 0.5,
        "applied_load": reduced(comm, np.reshape(resultants, (-1, 3)).sum(axis=0)),
        "supports": _supports(model, solution.reactions, comm),
        "contacts": [_contact(model, k, forces, comm) for k in range(len(model.contact_names))],
    }


def summary(report: Figures) -> str:
    ending = "converged" if report["converged"] else f"NOT converged ({report['reason']})"
    lines = [
        f"{report['dofs']:,} unknowns in {report['subdomains']:,} subdomain(s)",
        f"{ending} after {report['hessian_products']:,} Hessian products; "
        f"set-up {report['setup_seconds']:.2f} s, solve {report['solve_seconds']:.2f} s",
    ]
    if report["reason"] in WITHOUT_SOLUTION:
        return "\n".join([*lines, WITHOUT_SOLUTION[report["reason"]]])
    forces = [("applied load", report["applied_load"], "")]
    forces += [(f"support {s['name']}", s["reaction"], "") for s in report["supports"]]
    forces += [(f"contact {c['name']}", c["reaction"], _remark(c)) for c in report["contacts"]]
    width = max(len(name) for name, _, _ in forces)
    noise = 1e-7 * max(np.abs(force).max() for _, force, _ in forces)
    lines += [
        f"energy {report['energy']:.8g}, largest displacement {report['max_displacement']:.6g}",
        f"contact force {report['contact_force']:.6g} on {report['contact_nodes']:,} nodes",
        "force".ljust(width) + "".join(axis.rjust(13) for axis in "xyz"),
    ]
    for name, force, remark in forces:
        numbers = "".join(f"{value if abs(value) > noise else 0:13.6g}" for value in force)
        lines.append(name.ljust(width) + numbers + remark)
    return "\n".join(lines)


def _remark(contact: Figures) -> str:
    return f"   peak pressure {contact['max_pressure']:.5g}, least gap {contact['initial_gap']:.3g}"


def _supports(model: Model, reactions: np.ndarray, comm: MPI.Comm) -> list[Figures]:
    prescribed = model.prescribed
    counted = prescribed.groups != REPEATED
    sums = np.zeros((len(model.support_names), 3))
    np.add.at(sums, (prescribed.groups[counted], prescribed.dofs[counted] % 3), reactions[counted])
    totals = zip(model.support_names, reduced(comm, sums), strict=True)
    return [{"name": name, "reaction": reaction} for name, reaction in totals]


def _contact(model: Model, group: int, forces: np.ndarray, comm: MPI.Comm) -> Figures:
    own = model.contact.groups == group
    forces = np.where(own, forces, 0)
    return {
        "name": model.contact_names[group],
        "reaction": reduced(comm, forces @ model.contact.directions),
        "normal_force": float(reduced(comm, forces.sum())),
        "max_pressure": _largest(contact_pressure(model, forces, comm), comm),
        "initial_gap": float(reduced(comm, model.contact.gaps[own].min(initial=np.inf), MPI.MIN)),
    }


def _largest(values: Any, comm: MPI.Comm) -> float:
    return float(reduced(comm, np.max(values, initial=0.0), MPI.MAX))
