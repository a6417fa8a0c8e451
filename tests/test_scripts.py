"""The demo, and every benchmark at a tiny size."""

import importlib.util
import os
import subprocess

import pytest

from support import ROOT, launch, needs, shared

BENCHMARKS = [
    path for path in sorted(ROOT.glob("scripts/bench/*.py")) if "\nif __name__" in path.read_text()
]


def test_the_demo(tmp_path):
    outputs = ["-output", tmp_path / "cube.vtu", "-plot", tmp_path / "cube.png"]
    words = [ROOT / "scripts/demo", *outputs]
    done = subprocess.run(words, env=dict(os.environ), capture_output=True, text=True, timeout=110)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "cube.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("script", BENCHMARKS, ids=lambda path: path.stem)
def test_a_benchmark_prints_its_table(script):
    needs(importlib.util.find_spec("liblinear"), "the extra bench")
    shared("data")
    outcome = launch(script, "--quick")
    assert outcome.status == 0, outcome.stderr
    assert "|---|\n| " in outcome.stdout
