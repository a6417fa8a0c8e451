import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mpi4py import MPI

from mprgp_petsc import InputError, gallery, solve
from mprgp_petsc.toolkit.checkpoint import Checkpoint, State
from mprgp_petsc.toolkit.fingerprint import fingerprint
from mprgp_petsc.toolkit.parallel import on_root
from mprgp_petsc.toolkit.petsc import Owner

from support import WORLD, gathered, on_1_2_3_ranks

VALUES = np.linspace(-1, 1, 7)
STORED = Path(__file__).with_name("stored")


def opened(folder, comm=WORLD, identity="problem"):
    checkpoint = Checkpoint(folder, comm)
    checkpoint.bind(lambda: identity)
    return checkpoint


def save(folder, comm):
    part = np.array_split(VALUES, comm.size)[comm.rank]
    state = State({"step": 3}, {"x": part}, {"table": np.arange(6).reshape(2, 3)})
    with opened(folder, comm).holding("solver", lambda: state):
        pass


def load(folder, comm=WORLD):
    saved = opened(folder, comm).restore("solver")
    size = VALUES.size if comm.rank == comm.size - 1 else 0
    x = np.concatenate(comm.allgather(saved.distributed("x", size)))
    return saved.values, x.tolist(), saved.shared("table").tolist()


SAVED = ({"step": 3}, VALUES.tolist(), [[0, 1, 2], [3, 4, 5]])


@on_1_2_3_ranks
def test_the_file_does_not_depend_on_the_ranks(folder):
    save(folder / "together", WORLD)
    on_root(WORLD, lambda: save(folder / "alone", MPI.COMM_SELF))
    files = [(folder / name / "state.checkpoint").read_bytes() for name in ("together", "alone")]
    assert files[0] == files[1]
    assert load(folder / "alone") == SAVED


@on_1_2_3_ranks
def test_another_problem_and_a_later_version_are_refused(folder):
    save(folder, WORLD)
    with pytest.raises(InputError, match="different problem"):
        opened(folder, identity="another")
    path = folder / "state.checkpoint"
    on_root(WORLD, lambda: path.write_bytes(path.read_bytes().replace(b"point 1", b"point 99")))
    with pytest.raises(InputError, match="later release"):
        opened(folder)


@given(st.floats(0, 0.999), st.integers(1, 255), st.booleans())
def test_damage_is_never_misread(folder, place, flipped, cut):
    path = folder / "state.checkpoint"
    path.unlink(missing_ok=True)
    save(folder, WORLD)
    content = bytearray(path.read_bytes())
    position = int(place * len(content))
    content[position] ^= flipped
    path.write_bytes(content[:position] if cut else content)
    try:
        assert load(folder) == SAVED
    except InputError as error:
        assert str(path) in str(error)


@on_1_2_3_ranks
def test_a_stored_checkpoint_of_version_1_resumes(folder):
    on_root(WORLD, lambda: shutil.copy(STORED / "version1.checkpoint", folder / "state.checkpoint"))
    iterations = []
    with Owner() as owner:
        qp = owner.keep(gallery.torsion(8))
        problem = (qp.A, gathered(qp.b), qp.lower, qp.upper)
        resumed = solve(
            *problem,
            checkpoint=opened(folder, identity="torsion 8"),
            monitor=lambda progress: iterations.append(progress.iteration),
        )
        assert iterations[0] == 3
        assert resumed.objective == pytest.approx(solve(*problem).objective)


@on_1_2_3_ranks
def test_a_fingerprint_sees_values_and_order_but_not_the_split():
    whole = fingerprint(MPI.COMM_SELF, VALUES)
    assert fingerprint(WORLD, np.array_split(VALUES, WORLD.size)[WORLD.rank]) == whole
    assert fingerprint(MPI.COMM_SELF, VALUES[::-1]) != whole
    assert fingerprint(MPI.COMM_SELF, np.nextafter(VALUES, 2)) != whole
