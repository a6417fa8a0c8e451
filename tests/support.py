"""Helpers that the tests of all three packages use."""

import json
import os
import shutil
import signal
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI

ROOT = Path(__file__).resolve().parents[1]
WORLD = MPI.COMM_WORLD

on_1_2_3_ranks = pytest.mark.parallel([1, 2, 3])


def needs(available, what):
    """Skip for outside users, but fail in CI, where everything must be present."""
    if not available:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


def shared(relative):
    path = ROOT.parent / "shared" / relative
    needs(path.exists(), f"../shared/{relative}")
    return path


def program(name):
    needs(shutil.which(name), f"the program {name}")
    return name


def gathered(local):
    """The ranks' parts of a Vec or array, one after another, on every rank."""
    return np.concatenate(WORLD.allgather(np.array(getattr(local, "array_r", local))))


def start(*words, ranks=1, **options):
    """Start `python WORDS` under mpiexec (alone for one rank), in a process group of its own."""
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    options["env"] = dict(os.environ) | options.get("env", {})
    return subprocess.Popen(
        [*launcher, sys.executable, *map(str, words)],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        **options,
    )


@dataclass
class Outcome:
    status: int
    stdout: str
    stderr: str
    report: dict | None = None


def finish(process, timeout=100):
    try:
        stdout, stderr = process.communicate(timeout=timeout)
    except subprocess.TimeoutExpired:
        os.killpg(process.pid, signal.SIGTERM)
        pytest.fail(f"{process.args} did not end within {timeout} s")
    return Outcome(process.returncode, stdout, stderr)


def launch(*words, ranks=1, timeout=100, **options):
    """Run `python WORDS` in new processes. From serial tests only; it costs about a second."""
    return finish(start(*words, ranks=ranks, **options), timeout)


def read_report(path):
    return json.loads(path.read_text()) if path.exists() else None
