"""Sample weights: one number a line, in the order of the samples."""

from pathlib import Path

import numpy as np

from mprgp_petsc.toolkit.errors import InputError
from mprgp_petsc.toolkit.parallel import collective, offset_of
from mprgp_petsc.toolkit.text import open_text

from ..dataset import Dataset
from ..labels import number_in
from .csv_dialect import GROUPED

_LONGEST_LINE = 1000


def read_weights(path: Path, data: Dataset) -> np.ndarray:
    """The weights of this rank's samples. A first line that is no number is a header."""
    first, total = offset_of(data.rows.count, data.comm), data.sample_count()
    weights = np.empty(data.rows.count)
    count = 0
    with collective(data.comm), open_text(path, errors="replace") as file:
        for number, line in enumerate(iter(lambda: file.readline(_LONGEST_LINE), ""), 1):
            text = line.partition("#")[0].strip().strip('"')
            if not text or (
                number == 1 and text[0].isalpha() and text.lower() not in ("nan", "inf")
            ):
                continue
            if 0 <= count - first < weights.size:
                weight = None if "," in text and GROUPED.fullmatch(text) else number_in(text)
                if weight is None or not 0 <= float(weight) < np.inf:
                    raise InputError(
                        f"{path}, line {number}: {text[:40]!r} is not clearly a number ≥ 0"
                    )
                weights[count - first] = weight
            count += 1
        if count != total:
            raise InputError(f"{path} has {count:,} weights, and {data.name} has {total:,} samples")
    return weights
