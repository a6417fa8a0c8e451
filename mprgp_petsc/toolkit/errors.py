"""The exception for bad input, and imports of optional dependencies."""

import importlib
from types import ModuleType


class InputError(ValueError):
    """Bad input, with a message that names the place and the cause.

    A collective function raises it on every rank, so it can be caught without a rank being left to
    wait. It is a `ValueError`. The commands print it as one line, and exit with status 2.

    Examples
    --------
    >>> import mprgp_petsc
    >>> try:
    ...     mprgp_petsc.solve([[1.0]], [1.0], lower=2, upper=1)
    ... except mprgp_petsc.InputError:
    ...     print("refused")
    refused
    """


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"this needs {module}, which cannot be imported ({error}); in the mprgp-petsc "
            f"checkout, run: pip install '.[{extra}]'"
        ) from error
