"""A few bytes of header can claim any size: check the claim before allocating for it."""

from mpi4py import MPI

from ..toolkit.limits import require_index_range, require_memory

_BYTES_PER_ROW = 24  # row starts, their counts, and one vector


def require_room(shape: tuple[int, ...], where: str) -> None:
    """Refuse an array whose rows alone would not fit in this process."""
    what = f"{where}, of size {' x '.join(f'{size:,}' for size in shape)},"
    require_index_range(MPI.COMM_SELF, max(shape), what)
    require_memory(MPI.COMM_SELF, _BYTES_PER_ROW * max(shape), what)
