"""The options of Total FETI."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from mprgp_petsc import InputError, MPRGPSettings, SMALBESettings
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


class Choices:
    """One instance of each of `SETTINGS`: the caller's or the default, under PETSc's options."""

    def __init__(self, given: Settings | Iterable[Settings] | None) -> None:
        chosen: dict[type, Any] = {kind: kind() for kind in SETTINGS}
        for settings in [given] if isinstance(given, Settings) else given or ():
            if type(settings) not in chosen:
                names = ", ".join(kind.__name__ for kind in SETTINGS)
                raise InputError(f"settings must be instances of {names}, not {settings!r}")
            chosen[type(settings)] = settings
        self.feti, self.outer, self.inner = (each.with_options() for each in chosen.values())
        if self.inner.pc_type not in ("auto", "none"):
            raise InputError(
                "-mprgp_pc_type does not apply to Total FETI: use -feti_preconditioner"
            )
        self.published: bool = self.inner.published
