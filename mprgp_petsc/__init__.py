from . import _startup  # noqa: F401
