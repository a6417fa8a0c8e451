"""Preconditioners in the face."""

from typing import Any

from ..iterate import Iterate
from ..toolkit.petsc import Owner


def preconditioner_for(pc_type: str, it: Iterate, prefix: str, owner: Owner) -> Any:
    return None
