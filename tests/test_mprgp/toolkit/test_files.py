import bz2
import gzip
import lzma

import pytest

from mprgp_petsc import InputError
from mprgp_petsc.toolkit.limits import require_index_range, require_memory
from mprgp_petsc.toolkit.output import atomic_path, write_in_rank_order
from mprgp_petsc.toolkit.parallel import collective, on_root
from mprgp_petsc.toolkit.text import open_text

from support import WORLD, on_1_2_3_ranks


@on_1_2_3_ranks
def test_a_failed_write_leaves_the_old_file_and_nothing_else(folder):
    path = folder / "result.txt"
    with atomic_path(path, WORLD) as draft:
        write_in_rank_order(draft, b"%d" % WORLD.rank, WORLD)
    with pytest.raises(OSError, match=r"result\.txt: .*full"), atomic_path(path, WORLD) as draft:
        write_in_rank_order(draft, b"new", WORLD)
        with collective(WORLD):
            if WORLD.rank == WORLD.size - 1:
                raise OSError("the disk is full")
    assert on_root(WORLD, lambda: list(folder.iterdir())) == [path]
    assert path.read_text() == "012"[: WORLD.size]


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_text_reads_the_same_however_it_was_saved(folder, pack, encoding):
    (folder / "text").write_bytes(pack("1 é\r\n2\r3".encode(encoding)))
    with open_text(folder / "text") as file:
        assert file.read() == "1 é\n2\n3"


def test_a_cut_off_archive_is_refused(folder):
    (folder / "cut.gz").write_bytes(gzip.compress(b"1 2 3" * 99)[:-9])
    with pytest.raises(InputError, match=r"cut\.gz"), open_text(folder / "cut.gz") as file:
        file.read()


@on_1_2_3_ranks
def test_what_one_rank_cannot_hold_is_refused_on_all():
    is_last = WORLD.rank == WORLD.size - 1
    with pytest.raises(InputError, match=r"needs about 1,000,000\.0 GB"):
        require_memory(WORLD, 1e15 * is_last, "it")
    with pytest.raises(InputError, match="64-bit"):
        require_index_range(WORLD, 1e19 * is_last, "it")
