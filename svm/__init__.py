"""Linear support vector machines, trained on samples that are spread over MPI ranks."""

from typing import Any

from mprgp_petsc.toolkit.errors import import_extra as _import_extra  # first: it starts MPI

from .dataset import Dataset
from .metrics import evaluate
from .model import Model
from .model_file import export_liblinear, load_model, save_model
from .readers import read_dataset
from .settings import FormatSettings, SVMSettings
from .training import Training, train

__all__ = [
    "Dataset",
    "FormatSettings",
    "Model",
    "SVMSettings",
    "Training",
    "evaluate",
    "export_liblinear",
    "load_model",
    "read_dataset",
    "save_model",
    "train",
]


def __getattr__(name: str) -> Any:
    """`LinearSVM` needs scikit-learn, which is optional and slow to import."""
    if name != "LinearSVM":
        raise AttributeError(f"module 'svm' has no attribute {name!r}")
    _import_extra("sklearn", "sklearn")
    from .estimator import LinearSVM

    return LinearSVM
