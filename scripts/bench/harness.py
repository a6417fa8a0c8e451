"""What the benchmarks share: running a measurement in new processes, and printing tables."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

DATA = Path(os.environ.get("MPRGP_DATA", Path(__file__).resolve().parents[3] / "shared" / "data"))


def measure(*words: object, ranks: int = 1, timeout: float | None = None) -> dict[str, Any] | None:
    """Run `python WORDS -report FILE` on `ranks` ranks. The report, or None after the timeout."""
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as folder:
        report = Path(folder, "report.json")
        command = [*launcher, sys.executable, *map(str, words), "-report", str(report)]
        with subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL) as process:
            try:
                process.wait(timeout)
            except subprocess.TimeoutExpired:
                process.terminate()
                return None
        if not report.exists():
            raise RuntimeError(f"no report from: {' '.join(command)}")
        return json.loads(report.read_text())


def publish(figures: dict[str, Any]) -> None:
    """In a measured process, on one rank: hand the figures to `measure`."""
    Path(sys.argv[sys.argv.index("-report") + 1]).write_text(json.dumps(figures))


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, each row as soon as it is measured."""
    print(f"\n**{title}**\n")
    print("| " + " | ".join(header) + " |\n|" + "---|" * len(header))
    for row in rows:
        print("| " + " | ".join(map(_cell, row)) + " |", flush=True)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
    return f"{value:,}" if isinstance(value, int) else str(value)
