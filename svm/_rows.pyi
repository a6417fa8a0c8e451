from numpy import ndarray

class Rows:
    starts: ndarray
    columns: ndarray
    values: ndarray
    count: int
    size: int
    def __init__(
        self, starts: ndarray, columns: ndarray, values: ndarray, width: int, constant: float = 0
    ) -> None: ...
    def with_constant(self, constant: float) -> Rows: ...
    def products(
        self, w: ndarray, signs: ndarray, out: ndarray, which: ndarray | None = None
    ) -> None: ...
    def accumulate(
        self, factors: ndarray, signs: ndarray, total: ndarray, which: ndarray | None = None
    ) -> None: ...
    def add_normal_product(
        self, p: ndarray, metric: ndarray, total: ndarray, which: ndarray
    ) -> None: ...
    def add_squares(self, metric: ndarray, total: ndarray, which: ndarray) -> None: ...
    def add_outer_products(self, factors: ndarray, total: ndarray, which: ndarray) -> None: ...
    def dense(self, factors: ndarray, which: ndarray) -> ndarray: ...
    def squared_norms(self) -> ndarray: ...
    def sweep(
        self,
        multipliers: ndarray,
        w: ndarray,
        signs: ndarray,
        costs: ndarray,
        squared_norms: ndarray,
        squared_loss: bool,
        damping: float,
        which: ndarray,
        visits: int,
        seed: int,
    ) -> None: ...
