"""QPS and MPS files, fixed or free, through the reader of HiGHS."""

import re
import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..toolkit.errors import InputError, import_extra
from ..toolkit.text import open_text
from .model import Model, with_infinities

_SMALLEST_ENTRY = 1e-12  # HiGHS drops smaller ones, and allows no lower setting
_DROPPED = re.compile(r"\|value\| in \[\S+, (\S+)\]")


def read_mps(path: Path) -> Model:
    highspy = import_extra("highspy", "qps")
    model, warnings = _read_with_highs(highspy, path)
    lp, n = model.lp_, model.lp_.num_col_
    if any(kind != highspy.HighsVarType.kContinuous for kind in lp.integrality_):
        raise InputError(f"{path} has integer or semi-continuous variables, which are not solved")
    C = _from_columns(lp.a_matrix_, (lp.num_row_, n))
    triangle = _from_columns(model.hessian_, (n, n))
    _refuse_losses(path, warnings, np.concatenate([C.data, triangle.data]))
    maximize = lp.sense_ == highspy.ObjSense.kMaximize
    sign = -1.0 if maximize else 1.0
    P = sp.csr_matrix(sign * (triangle + sp.tril(triangle, -1).T))
    limits = (lp.row_lower_, lp.row_upper_, lp.col_lower_, lp.col_upper_)
    row_lower, row_upper, lower, upper = (with_infinities(np.array(part)) for part in limits)
    q = sign * np.array(lp.col_cost_)
    return Model(P, q, sign * lp.offset_, C, row_lower, row_upper, lower, upper, maximize)


def _read_with_highs(highspy: Any, path: Path) -> tuple[Any, list[str]]:
    with tempfile.TemporaryDirectory() as folder:
        # HiGHS goes by the suffix, and knows neither byte-order marks nor every compression.
        plain, log = Path(folder, "problem.mps"), Path(folder, "log")
        with (
            open_text(path, errors="surrogateescape") as source,
            open(plain, "w", encoding="utf-8", errors="surrogateescape") as target,
        ):
            shutil.copyfileobj(source, target)
            target.write("\n")
        highs = highspy.Highs()
        highs.setOptionValue("log_to_console", False)
        highs.setOptionValue("log_file", str(log))
        highs.setOptionValue("small_matrix_value", _SMALLEST_ENTRY)
        highs.setOptionValue("large_matrix_value", np.inf)
        status = highs.readModel(str(plain))
        highs.setOptionValue("log_file", "")
        text = log.read_text(errors="replace").replace(str(plain), str(path))
    if status == highspy.HighsStatus.kError:
        causes = re.findall(r"^ERROR: +(.{,300})", text, re.MULTILINE) or ["no reason given"]
        raise InputError(f"cannot read {path} as QPS or MPS: {causes[0]}")
    return highs.getModel(), re.findall(r"^WARNING: +(.{,300})", text, re.MULTILINE)


def _from_columns(stored: Any, shape: tuple[int, int]) -> sp.csr_matrix:
    if not len(stored.value_):
        return sp.csr_matrix(shape)
    return sp.csc_matrix((stored.value_, stored.index_, stored.start_), shape=shape).tocsr()


def _refuse_losses(path: Path, warnings: list[str], kept: np.ndarray) -> None:
    """HiGHS skips what it cannot use. Only rounding noise may go missing."""
    noise = _SMALLEST_ENTRY * np.abs(kept).max(initial=0)
    for warning in warnings:
        if dropped := _DROPPED.search(warning):
            if float(dropped[1]) > noise:
                raise InputError(
                    f"{path} has matrix entries of {dropped[1]}, and the reader drops those up to "
                    f"{_SMALLEST_ENTRY:g}: rescale the problem, or store it as .mat"
                )
        elif "ignored" in warning:
            raise InputError(f"{path} is inconsistent: {warning.removesuffix(': ignored')}")
