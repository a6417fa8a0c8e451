"""The options of Total FETI."""

from dataclasses import dataclass

from mprgp_petsc import MPRGPSettings, SMALBESettings
from mprgp_petsc.toolkit.options import Settings, option


@dataclass(frozen=True, kw_only=True)
class FETISettings(Settings):
    """Total FETI

    Pass an instance to `fetI.solve`. The factorizations also read PETSc's own options, under
    `-feti_local_` and `-feti_coarse_`.

    Examples
    --------
    >>> FETISettings(preconditioner="lumped")
    FETISettings(share=True, preconditioner='lumped', operator='auto', coarse_ranks=None)
    """

    prefix = "feti_"
    nested = ("local_pc_", "local_mat_", "coarse_pc_", "coarse_mat_")

    share: bool = option(True, "subdomains of equal stiffness share one factorization")
    preconditioner: str = option(
        "dirichlet",
        "preconditioner of the dual problem",
        choices=("dirichlet", "lumped", "none"),
    )
    operator: str = option(
        "auto",
        "local solves by sparse factors, or by a dense matrix on the boundary",
        choices=("auto", "sparse", "dense"),
    )
    coarse_ranks: int | None = option(
        None,
        "ranks that solve the coarse problem (by default one for each 20,000 of its unknowns; "
        "one if PETSc has no MUMPS)",
        at_least=1,
    )


SETTINGS = (FETISettings, SMALBESettings, MPRGPSettings)
"""The classes whose instances `solve` takes as `settings`, and whose options it reads."""
