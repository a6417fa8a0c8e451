"""Train on rows that each rank makes for itself: mpiexec -n 2 python svm_distributed.py"""

import svm  # isort: skip  (first, so that BLAS takes one thread for each rank)

import numpy as np
from mpi4py import MPI

comm = MPI.COMM_WORLD
random = np.random.default_rng(comm.rank)


def samples(count: int) -> svm.Dataset:
    X = random.normal(size=(count, 20))
    y = np.where(X @ np.linspace(-1, 1, 20) + random.normal(0, 0.5, count) > 0.5, "yes", "no")
    return svm.Dataset.from_arrays(X, y, comm=comm)


training = svm.train(samples(10_000), svm.SVMSettings(search_C=(0.001, 0.1, 10.0), folds=3))
model, test = training.model, samples(2_000)
metrics = svm.evaluate(model.scores(test), model.classes, test)
if comm.rank == 0:
    print(f"{training.report['samples']:,} samples, C = {model.C:g}")
    print(f"test accuracy {metrics['accuracy']:.3f}")
