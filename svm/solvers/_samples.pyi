from numpy import ndarray

def loss(margins: ndarray, costs: ndarray, squared: bool) -> float: ...
def gain(multipliers: ndarray, costs: ndarray, squared: bool) -> float: ...
def respond(
    margins: ndarray,
    offsets: ndarray,
    steps: ndarray,
    upper: ndarray,
    multipliers: ndarray,
    change: ndarray,
) -> None: ...
def along(
    margins: ndarray,
    offsets: ndarray,
    steps: ndarray,
    upper: ndarray,
    rates: ndarray,
    length: float,
) -> tuple[float, float]: ...
