"""The options of MPRGP."""

from dataclasses import dataclass

from .expansions import EXPANSIONS
from .toolkit.errors import InputError
from .toolkit.options import Settings, option


@dataclass(frozen=True, kw_only=True)
class MPRGPSettings(Settings):
    """MPRGP"""

    prefix = "mprgp_"
    nested = ("pc_", "mg_", "sub_", "mat_", "ksp_", "redundant_", "fieldsplit_")

    expansion: str = option("projcg", "how the active set is expanded", choices=EXPANSIONS)
    alpha: float = option(1.9, "α_u, the factor on the expansion's step length", above=0, at_most=2)
    gamma: float = option(1.0, "Γ: release bounds when ‖g^c‖ > Γ‖g^f‖", above=0)
    rtol: float = option(1e-6, "relative tolerance on ‖g^P‖, beside the load", at_least=0)
    atol: float = option(0.0, "also stop once ‖g^P‖ is below this", at_least=0)
    max_it: int | None = option(
        None, "most steps; by default 100,000 or ten for each unknown, if that is more", at_least=0
    )
    published: bool = option(
        False, "the algorithm as published: no preconditioner, scaling, shrinking or fallback"
    )
    pc_type: str = option(
        "auto",
        "preconditioner in the face: auto, none, multigrid, or any PETSc type, whose own options "
        "start with -mprgp_pc_",
    )
    monitor: bool = option(False, "print a line for each step")
    view: bool = option(False, "print the solver's settings after the solve")
    converged_reason: bool = option(False, "print why the solve ended")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.published and self.pc_type not in ("auto", "none"):
            raise InputError(f"-mprgp_published excludes -mprgp_pc_type {self.pc_type}")
