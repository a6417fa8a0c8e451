import numpy as np
import pytest
from petsc4py import PETSc

from mprgp_petsc import InputError, Reason, gallery, solve
from mprgp_petsc.toolkit.petsc import Owner

from support import ROOT, WORLD, gathered, launch, on_1_2_3_ranks

REASONS = getattr(PETSc.TAO, "ConvergedReason", None) or PETSc.TAO.Reason


@pytest.fixture
def owner():
    with Owner() as owner:
        yield owner


class Program:
    """A user's TAO program for the torsion problem, plus a constant and perhaps a quartic term."""

    def __init__(self, owner, quartic=0.0, bounds="vectors", hessian=True, sign=1.0):
        self.qp = qp = owner.keep(gallery.torsion(12, WORLD))
        self.x, self.gradient = map(owner.keep, qp.A.createVecs())
        self.x.set(5.0)
        self.tao = tao = owner.keep(PETSc.TAO().create(WORLD))
        tao.setOptionsPrefix("mine_")
        tao.setType("python")
        tao.setPythonType("mprgp_petsc.TaoMPRGP")
        qp.A.scale(sign)

        def evaluate(_, x, g):
            qp.A.mult(x, g)
            value = x.dot(g) / 2 - x.dot(qp.b) + 1 + quartic * np.sum(gathered(x) ** 4)
            g.array[:] += 4 * quartic * x.array_r**3 - qp.b.array_r
            return value

        def fill_hessian(_, x, H, P):
            qp.A.copy(H)

        def fill_bounds(_, lower, upper):
            qp.lower.copy(lower)
            qp.upper.copy(upper)

        tao.setObjectiveGradient(evaluate, self.gradient)
        if hessian:
            tao.setHessian(fill_hessian, owner.keep(qp.A.duplicate()))
        if bounds:
            tao.setVariableBounds((qp.lower, qp.upper) if bounds == "vectors" else fill_bounds)

    def solve(self):
        self.tao.solve(self.x)
        return self.tao.getConvergedReason()

    @property
    def result(self):
        return self.tao.getPythonContext().result


@on_1_2_3_ranks
@pytest.mark.parametrize("bounds", ["vectors", "routine", None])
def test_agrees_with_tron(owner, bounds):
    ours, theirs = Program(owner, bounds=bounds), Program(owner, bounds=bounds)
    theirs.tao.setType("tron")
    theirs.tao.setTolerances(1e-10, 0, 0)
    theirs.x.set(0.0)
    theirs.solve()
    assert ours.solve() > 0
    assert ours.tao.getIterationNumber() == 1
    assert gathered(ours.x) == pytest.approx(gathered(theirs.x), abs=1e-6)
    assert ours.tao.getObjectiveValue() == pytest.approx(theirs.tao.getObjectiveValue())
    assert ours.result.objective == pytest.approx(theirs.tao.getObjectiveValue())
    gradient = gathered(ours.qp.A * ours.x) - gathered(ours.qp.b)
    assert gathered(ours.gradient) == pytest.approx(gradient)


def test_follows_taos_tolerances_and_monitors(owner):
    products = []
    for gatol in (1e-3, 1e-11):
        program, norms = Program(owner), []
        program.tao.setTolerances(gatol, 0, 0)
        program.tao.setMonitor(lambda tao, norms=norms: norms.append(tao.getSolutionStatus()[2]))
        assert program.solve() == REASONS.CONVERGED_GATOL
        assert norms[0] > gatol >= norms[-1]
        products.append(program.result.hessian_products)
    assert products[0] < products[1]


def test_meets_a_stricter_test_of_the_program(owner):
    def strict(tao):
        if tao.getSolutionStatus()[2] < 1e-12:
            tao.setConvergedReason(REASONS.CONVERGED_USER)

    program = Program(owner)
    program.tao.setTolerances(0, 0, 0)
    program.tao.setConvergenceTest(strict)
    assert program.solve() == REASONS.CONVERGED_USER


def test_solves_again_after_the_load_changes(owner):
    program = Program(owner)
    program.solve()
    qp = program.qp
    qp.b.scale(-0.5)
    assert program.solve() > 0
    expected = solve(qp.A, gathered(qp.b), qp.lower, qp.upper, rtol=1e-10).x
    assert gathered(program.x) == pytest.approx(expected, abs=1e-6)


def test_reads_our_options_under_taos_prefix(owner, options):
    program = Program(owner)
    with options(mine_mprgp_max_it=2):
        assert program.solve() == REASONS.DIVERGED_MAXITS
    assert program.result.iterations == 2


def test_a_concave_function_diverges(owner):
    program = Program(owner, sign=-1.0, bounds=None)
    assert program.solve() < 0
    assert program.result.reason is Reason.NOT_CONVEX


@on_1_2_3_ranks
@pytest.mark.parametrize(
    ("fault", "message"), [({"quartic": 0.1}, "quadratic"), ({"hessian": False}, "setHessian")]
)
def test_refusals(owner, fault, message):
    with pytest.raises((InputError, PETSc.Error)) as caught:
        Program(owner, **fault).solve()
    assert message in str(caught.value.__cause__ or caught.value)


def test_equality_constraints_are_not_ignored(owner):
    program = Program(owner)
    program.tao.setEqualityConstraints(lambda *_: None, owner.keep(program.x.duplicate()))
    with pytest.raises((InputError, PETSc.Error)) as caught:
        program.solve()
    assert "bounds only" in str(caught.value.__cause__ or caught.value)


def test_an_unchanged_program_switches_by_options():
    example = ROOT / "scripts/examples/tao_membrane.py"
    switch = ["-tao_type", "python", "-tao_python_type", "mprgp_petsc.TaoMPRGP", "-tao_view"]
    theirs, ours = launch(example), launch(example, *switch, ranks=2)
    assert (theirs.status, ours.status) == (0, 0), ours.stderr
    assert "solver tron" in theirs.stdout
    assert "MPRGP: converged" in ours.stdout
    energies = [float(outcome.stdout.split()[-1]) for outcome in (theirs, ours)]
    assert energies[1] == pytest.approx(energies[0], rel=1e-7)
