"""Quadratic programs, matrices and vectors in files."""

from .arrays import read_matrix, read_vector
from .model import Model
from .problems import LoadedProblem, read_model, read_problem
from .solutions import write_vector

__all__ = [
    "LoadedProblem",
    "Model",
    "read_matrix",
    "read_model",
    "read_problem",
    "read_vector",
    "write_vector",
]
