"""The command mprgp-qp."""

import sys
from collections.abc import Sequence

from .command.run import solve_and_write
from .command.settings import OutputSettings, ProblemSettings
from .constrained import SMALBESettings
from .mprgp import MPRGPSettings
from .toolkit.command import CheckpointSettings, Command, ReportSettings, run_program

COMMAND = Command(
    name="",
    summary="Solve a convex quadratic program: -gallery NAME, -problem FILE or -A FILE -b FILE.",
    work=solve_and_write,
    settings=(
        ProblemSettings,
        OutputSettings,
        MPRGPSettings,
        SMALBESettings,
        ReportSettings,
        CheckpointSettings,
    ),
)


def main(words: Sequence[str] | None = None) -> int:
    return run_program("mprgp-qp", [COMMAND], words)


if __name__ == "__main__":
    sys.exit(main())
