"""One case is one run of mprgp-contact or mprgp-svm, in this process. Its report is its record."""

import io
from contextlib import redirect_stdout
from pathlib import Path

import fetI.__main__
import svm.__main__
from mprgp_petsc.toolkit.faults import ExitStatus

from .counts import Case

DATA_SOURCE = "https://www.csie.ntu.edu.tw/~cjlin/libsvmtools/datasets/binary.html"
_SVM = "-svm_solver mprgp -svm_loss l1 -svm_C 1 -svm_bias augmented -svm_x0 upper -mprgp_rtol 0.1"


def data_file(problem: str, datasets: Path) -> Path:
    return datasets / f"{problem}_scale"


def run_case(case: Case, datasets: Path, folder: Path) -> None:
    """Collective. The options of the cube reach its command through PETSc's database."""
    words = ["-mprgp_published", "-mprgp_expansion", case.expansion]
    words += ["-mprgp_alpha", str(case.alpha)] if case.alpha else []
    words += ["-report", str(case.report_in(folder))]
    with redirect_stdout(io.StringIO()):
        if case.problem == "cube":
            status = fetI.__main__.main(["cube", *words])
        else:
            data = str(data_file(case.problem, datasets))
            status = svm.__main__.main(["train", "-data", data, *_SVM.split(), *words])
    if status not in (ExitStatus.CONVERGED, ExitStatus.NOT_CONVERGED):
        raise SystemExit(status)  # the command has said why
