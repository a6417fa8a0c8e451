"""The exception for bad input, and imports of optional dependencies."""

import importlib
from types import ModuleType


class InputError(ValueError):
    """Bad input. It is raised on every rank, with a message that names the cause."""


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"this needs {module}, which cannot be imported ({error}); in the mprgp-petsc "
            f"checkout, run: pip install '.[{extra}]'"
        ) from error
