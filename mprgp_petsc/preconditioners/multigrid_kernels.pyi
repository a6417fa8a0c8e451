from numpy import ndarray

def strong_couplings(
    starts: ndarray, columns: ndarray, values: ndarray, diagonal: ndarray, first: int, theta: float
) -> tuple[ndarray, ndarray]: ...
def aggregates(
    starts: ndarray, columns: ndarray, strong: ndarray, first: int
) -> tuple[ndarray, int]: ...
def smoothed_basis(
    starts: ndarray,
    columns: ndarray,
    values: ndarray,
    strong: ndarray,
    owner: ndarray,
    first: int,
    damping: float,
) -> tuple[ndarray, ndarray, ndarray]: ...
def residual(Ax: ndarray, r: ndarray, x: ndarray, shift: ndarray, relaxation: ndarray) -> None: ...
def correct(x: ndarray, correction: ndarray, relaxation: ndarray) -> None: ...
def relax(x: ndarray, r: ndarray, Ax: ndarray, shift: ndarray, relaxation: ndarray) -> None: ...
