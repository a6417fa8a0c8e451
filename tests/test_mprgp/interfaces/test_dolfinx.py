import os
import re
from importlib.util import find_spec

import pytest

from support import ROOT, launch


@pytest.mark.skipif(
    not find_spec("dolfinx") and not os.environ.get("MPRGP_EXPECT_DOLFINX"), reason="needs DOLFINx"
)
def test_obstacle_on_two_ranks_matches_the_exact_solution(tmp_path):
    example = ROOT / "scripts/examples/dolfinx_obstacle.py"
    outcome = launch(example, ranks=2, env={"XDG_CACHE_HOME": str(tmp_path)})
    assert outcome.status == 0, outcome.stderr
    assert float(re.search(r"L2 error (\S+) on 2 rank", outcome.stdout)[1]) < 1e-3
