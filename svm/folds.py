"""A stratified split that depends on the seed and the order of the samples, not on the ranks."""

import numpy as np

from mprgp_petsc import InputError
from mprgp_petsc.toolkit.fingerprint import scramble

from .dataset import Dataset


def stratified_folds(data: Dataset, count: int, seed: int) -> np.ndarray:
    """The fold of each sample. Every `count` successive samples of a class go one to each fold."""
    if count > data.sample_count():
        raise InputError(f"{data.name} has fewer samples than the {count} folds")
    sizes = np.bincount(data.labels, minlength=len(data.classes))
    before = data.comm.exscan(sizes)
    first = (0 if before is None else before) - (np.cumsum(sizes) - sizes)
    order = np.argsort(data.labels, kind="stable")
    ordinals = np.empty(order.size, np.int64)
    ordinals[order] = np.arange(order.size) + first[data.labels[order]]
    salt = scramble(np.arange(len(sizes), dtype=np.uint64) + np.uint64((seed << 16) + 1))
    turns = scramble((ordinals // count).astype(np.uint64) + salt[data.labels]) % np.uint64(count)
    return ((ordinals + turns.astype(np.int64)) % count).astype(np.int32)
