"""Real processes that are killed, interrupted or fail on one rank."""

import json
import os
import random
import signal
import time
from pathlib import Path

import pytest

from support import finish, launch, read_report, start

SLOW_QP = ["-m", "mprgp_petsc", "-gallery", "torsion", "-n", 150, "-mprgp_pc_type", "none"]
ENDLESS_QP = ["-m", "mprgp_petsc", "-gallery", "torsion", "-n", 700, "-mprgp_published"]
SAVING_ALWAYS = ["-checkpoint", "saved", "-checkpoint_interval", 0]

FAILING_PROGRAM = """
import sys
from mprgp_petsc.toolkit.command import Command, run_program

def work(run):
    if run.comm.rank == 1:
        raise KeyError("lost")
    run.comm.Barrier()

sys.exit(run_program("program", [Command("", "", work, ())], None))
"""

SURVIVING_PROGRAM = """
import contextlib, mprgp_petsc
from mprgp_petsc.toolkit.petsc import Owner, shell_matrix

def mult(x, y):
    if x.comm.rank == 1:
        raise KeyError("lost", x)
    x.copy(y)

with Owner() as owner, contextlib.suppress(KeyError, RuntimeError):
    A = owner.keep(shell_matrix(mult, 3, None))
    mprgp_petsc.solve(A, owner.keep(A.createVecLeft()), lower=0)
    print("not reached")
"""


def wait_until(condition, process):
    deadline = time.monotonic() + 60
    while not condition() and process.poll() is None:
        assert time.monotonic() < deadline
        time.sleep(0.001)


def version_of(path):
    return path.stat().st_mtime_ns if path.exists() else None


def ranks_of(launcher):
    """The processes at the leaves of the launcher's tree."""
    children = [
        int(child)
        for task in Path(f"/proc/{launcher}/task").iterdir()
        for child in (task / "children").read_text().split()
    ]
    return [rank for child in children for rank in ranks_of(child)] or [launcher]


def test_twenty_kills_lose_nothing(folder):
    outputs = ["-solution", "x.npy", "-report", "report.json"]
    assert launch(*SLOW_QP, *outputs, cwd=folder).status == 0
    solution, expected = (folder / "x.npy").read_bytes(), read_report(folder / "report.json")
    state, moments, during_a_write = folder / "saved" / "state.checkpoint", random.Random(0), 0
    for kill in range(20):
        before = version_of(state)
        process = start(*SLOW_QP, *outputs, *SAVING_ALWAYS, ranks=1 + (kill % 4 == 3), cwd=folder)
        wait_until(lambda before=before: version_of(state) != before, process)
        time.sleep(moments.uniform(0, 0.01))
        if kill % 2:
            wait_until(lambda: any(state.parent.glob(".partial-*")), process)
        for rank in ranks_of(process.pid):
            os.kill(rank, signal.SIGKILL)
        assert finish(process).status not in (0, 1, 2, 3)
        during_a_write += any(state.parent.glob(".partial-*"))
        assert (folder / "x.npy").read_bytes() == solution
        assert read_report(folder / "report.json") == expected
    assert during_a_write > 0
    assert launch(*SLOW_QP, *outputs, "-checkpoint", "saved", ranks=3, cwd=folder).status == 0
    report = read_report(folder / "report.json")
    assert report["resumed"]
    assert report["objective"] == pytest.approx(expected["objective"], rel=1e-9)
    assert [path.name for path in state.parent.iterdir()] == [state.name]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGUSR1])
def test_a_signal_to_one_rank_saves_and_stops_all(folder, number):
    process = start(*ENDLESS_QP, "-checkpoint", "saved", "-mprgp_monitor", ranks=2, cwd=folder)
    process.stdout.readline()
    os.kill(ranks_of(process.pid)[-1], number)
    outcome = finish(process)
    assert (outcome.status, outcome.stderr.count("resumes from saved")) == (75, 1)
    assert (folder / "saved" / "state.checkpoint").exists()


@pytest.mark.parametrize("ranks", [1, 2])
def test_ctrl_c(folder, ranks):
    process = start(*ENDLESS_QP, "-mprgp_monitor", "-report", "r.json", ranks=ranks, cwd=folder)
    process.stdout.readline()
    for rank in ranks_of(process.pid):
        os.kill(rank, signal.SIGINT)
    outcome = finish(process, timeout=30)
    assert (outcome.status, outcome.stderr.count("interrupted")) == (130, 1)
    assert "Traceback" not in outcome.stderr
    assert not list(folder.iterdir())


def test_an_exception_on_one_rank_ends_the_others():
    outcome = launch("-c", FAILING_PROGRAM, ranks=3, timeout=30)
    assert (outcome.status, outcome.stderr.count("rank 1: error: KeyError: 'lost'")) == (3, 1)


def test_a_program_that_catches_an_error_of_one_rank_can_exit():
    outcome = launch("-c", SURVIVING_PROGRAM, ranks=2, timeout=30)
    assert (outcome.status, outcome.stdout) == (0, "")


def test_petsc_finds_no_unused_option_of_ours():
    for words in (["-n", 5], ["-n", 0, "-mprgp_rtol", 0.1]):
        assert "WARNING" not in launch("-m", "mprgp_petsc", "-gallery", "torsion", *words).stdout


def test_a_full_disk():
    words = ["-m", "mprgp_petsc", "-gallery", "torsion", "-n", 5, "-report", "/dev/full"]
    outcome = launch(*words, ranks=2, timeout=30)
    assert outcome.status == 3
    assert outcome.stderr.count("cannot write /dev/full: No space left on device") == 1


def test_petscs_own_options_work_from_a_file_with_a_byte_order_mark(folder):
    (folder / "options").write_text("-log_view -n 5\n-report r.json\n", "utf-8-sig")
    words = ["-m", "mprgp_petsc", "-gallery", "torsion", "-options_file", "options"]
    outcome = launch(*words, cwd=folder)
    assert json.loads((folder / "r.json").read_text())["unknowns"] == 25
    assert all(event in outcome.stdout for event in ("MPRGPSolve", "MPRGPUpdate", "MatMult"))


def test_a_reader_that_leaves_early_costs_no_output(folder):
    process = start(*SLOW_QP, "-mprgp_monitor", "-report", "r.json", cwd=folder)
    process.stdout.close()
    assert process.wait(timeout=60) == 0
    assert read_report(folder / "r.json")["converged"]
