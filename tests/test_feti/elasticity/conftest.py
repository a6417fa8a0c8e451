import pytest
from test_feti.elasticity.meshes import read_result, write_case

from fetI.__main__ import main


@pytest.fixture
def solve(command, folder):
    """`solve(case, *options, name=body)` gives the report and the output of a converged run."""

    def run(case, *words, **bodies):
        path = write_case(folder, case, **bodies) if bodies else case
        outcome = command(main, "solve", path, "-output", folder / "result.vtu", *words)
        assert outcome.status == 0, outcome
        return outcome.report, read_result(folder / "result.vtu")

    return run
