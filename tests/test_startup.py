"""Living with what else is on the machine."""

import os
import sys
from pathlib import Path

from support import launch, program

CHILDREN = """
import os, subprocess, sys
{imports}
from petsc4py import PETSc
print(PETSc.Options().getInt("mprgp_max_it"), flush=True)
subprocess.run(["mpiexec", "-n", "1", "echo", "subprocess"], check=True)
sys.exit(os.system("mpiexec -n 1 echo system") != 0)
"""


def test_a_script_gets_its_yaml_options_and_can_start_mpiexec(folder):
    program("mpiexec")
    (folder / "o.yaml").write_text("mprgp:\n  max_it: 3\n")
    without_pyyaml = "import mpi4py.MPI; sys.modules['yaml'] = None; import svm"
    for imports in ("import mprgp_petsc", without_pyyaml):
        outcome = launch("-c", CHILDREN.format(imports=imports), "-options_file", folder / "o.yaml")
        assert (outcome.status, outcome.stdout.split()) == (0, ["3", "subprocess", "system"])


def test_the_command_starts_with_libsvms_module_first_on_the_path(folder):
    (folder / "svm.py").write_text("raise ImportError('this stands for LIBSVM')\n")
    path = os.pathsep.join([str(folder), os.environ.get("PYTHONPATH", "")])
    outcome = launch(Path(sys.executable).with_name("mprgp-svm"), "-help", env={"PYTHONPATH": path})
    assert (outcome.status, "usage: mprgp-svm train" in outcome.stdout) == (0, True)
