"""Time and memory of `mprgp-svm train` on generated data, by the number of samples and ranks."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from harness import measure, print_table

FEATURES, ENTRIES = 300, 30
CHUNK = 20_000


def generate(path: Path, samples: int) -> None:
    """Sparse rows, labelled by a hyperplane with noise. Small chunks keep this process small."""
    random = np.random.default_rng(0)
    w, stride = random.normal(size=FEATURES), FEATURES // ENTRIES
    with h5py.File(path, "w") as file:
        file["X/indptr"] = ENTRIES * np.arange(samples + 1)
        all_columns = file.create_dataset("X/indices", samples * ENTRIES, np.int32)
        all_values = file.create_dataset("X/data", samples * ENTRIES, np.float64)
        labels = file.create_dataset("y", samples, np.int8)
        for start in range(0, samples, CHUNK):
            shape = (min(CHUNK, samples - start), ENTRIES)
            columns = stride * np.arange(ENTRIES) + random.integers(stride, size=shape)
            values = random.normal(size=shape)
            own = slice(start * ENTRIES, start * ENTRIES + values.size)
            all_columns[own], all_values[own] = columns.ravel(), values.ravel()
            scores = (values * w[columns]).sum(axis=1) + random.normal(0, 2, shape[0])
            labels[start : start + shape[0]] = scores > 0


def train(path: Path, ranks: int, repeats: int) -> dict[str, Any]:
    reports = [measure("-m", "svm", "train", "-data", path, ranks=ranks) for _ in range(repeats)]
    assert all(report and report["converged"] for report in reports)
    return min(filter(None, reports), key=lambda report: report["solve_seconds"])


def rows(path: Path, sizes: tuple[int, ...], repeats: int) -> Iterator[tuple[Any, ...]]:
    generate(path, 10)
    idle = train(path, 1, 1)["peak_memory_bytes"]
    for samples in sizes:
        generate(path, samples)
        csr_bytes = samples * (12 * ENTRIES + 4)
        reports = [train(path, ranks, repeats) for ranks in (1, 2)]
        for report in reports:
            seconds, peak = report["solve_seconds"], report["peak_memory_bytes"]
            yield (
                *(samples, report["ranks"], report["newton_steps"], report["setup_seconds"]),
                *(seconds, reports[0]["solve_seconds"] / seconds),
                *(round(csr_bytes / 1e6), round(peak / 1e6), peak / csr_bytes),
                (peak - idle * report["ranks"]) / csr_bytes,
            )


if __name__ == "__main__":
    sizes, repeats = ((5000,), 1) if "--quick" in sys.argv else ((200_000, 2_000_000), 3)
    header = ("samples", "ranks", "Newton steps", "reading, s", "training, s", "speed-up")
    header += ("CSR data, MB", "peak memory of all ranks, MB", "peak / CSR", "less start-up")
    with tempfile.TemporaryDirectory() as folder:
        print_table("Generated data", header, rows(Path(folder, "data.h5"), sizes, repeats))
