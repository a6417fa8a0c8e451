"""Matrices and vectors in each format, written by other programs' own writers where possible."""

import bz2
import gzip
import io
import lzma

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from petsc4py import PETSc

from mprgp_petsc import InputError
from mprgp_petsc.files import read_matrix, read_vector, write_vector
from mprgp_petsc.files.solutions import check_vector_output
from mprgp_petsc.toolkit import limits
from mprgp_petsc.toolkit.parallel import block_range, on_root
from mprgp_petsc.toolkit.petsc import Owner, mat_from_local, vec_from_local

from support import WORLD, gathered, on_1_2_3_ranks, shared

MATRIX = np.array([[4, 0, -1.5], [0, 0, 0], [0.25, 7, 0], [1, 2, 3]])
PATTERN = [2, 0, 2, 3, 0, 2, 0, 1, 0, 1, 2]  # its row lengths, then its columns
VECTOR = np.array([1 / 3, -2e-300, 0, np.inf, 5e22])
BANNER = "%%MatrixMarket matrix coordinate real"


def whole_matrix(path):
    return np.vstack(WORLD.allgather(read_matrix(path).toarray()))


def saved(path, save):
    def write():
        if callable(save):
            save(path)
        else:
            path.write_bytes(save if isinstance(save, bytes) else save.encode())

    on_root(WORLD, write)
    return path


def petsc_file(path, dense=False):
    with Owner() as owner:
        viewer = owner.keep(PETSc.Viewer().createBinary(str(path), "w", comm=PETSc.COMM_SELF))
        matrix = owner.keep(mat_from_local(MATRIX, PETSc.COMM_SELF, 3))
        if dense:
            viewer.pushFormat(PETSc.Viewer.Format.NATIVE)
            matrix.convert("dense")
        matrix.view(viewer)
        owner.keep(vec_from_local(VECTOR, PETSc.COMM_SELF)).view(viewer)


def petsc_bytes(integers, values, width=4):
    return np.array(integers, f">i{width}").tobytes() + np.array(values, ">f8").tobytes()


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("sparse.mtx", lambda path: scipy.io.mmwrite(path, sp.coo_matrix(MATRIX))),
        ("dense.mtx", lambda path: scipy.io.mmwrite(path, MATRIX)),
        ("a.npy", lambda path: np.save(path, np.asfortranarray(MATRIX, dtype=">f4"))),
        ("csc.npz", lambda path: sp.save_npz(path, sp.csc_matrix(MATRIX))),
        ("dense.npz", lambda path: np.savez(path, K=MATRIX)),
        ("a.mat", lambda path: scipy.io.savemat(path, {"K": sp.csc_matrix(MATRIX)})),
        ("old.mat", lambda path: scipy.io.savemat(path, {"K": MATRIX}, format="4")),
        ("a.txt.gz", lambda path: np.savetxt(path, MATRIX, header="rows")),
        ("a.csv", "a;b;c\r\n4;0;-1,5\r\n0;0;0\r\n0,25;7;0\r\n1;2;3\r\n;;\r\n"),
        ("pandas.csv", ",0,1,2\n0,4,0,-1.5\n1,0,0,0\n2,.25,7,0\n3,1,2,3\n"),
        ("named.csv", '"","a","b","c"\n"1",4,0,-1.5\n"2",0,0,0\n"3",.25,7,0\n"4",1,2,3\n'),
        ("no index.csv", "0,1,2\n4.0,0.0,-1.5\n0.0,0.0,0.0\n0.25,7.0,0.0\n1.0,2.0,3.0\n"),
        ("r.txt", '"a" "b" "c"\n"1" 4 0 -1.5\n"2" 0 0 0\n"3" .25 7 0\n"4" 1 2 3\n'),
        ("shares.csv", "Up to 5%\na (%),b (%),c (%)\n4,0,-1.5\n0,0,0\n.25,7,0\n1,2,3 % last\n"),
        ("petsc", petsc_file),
        ("dense.dat", lambda path: petsc_file(path, dense=True)),
        ("saturated", petsc_bytes([1211216, 4, 3, 2**31 - 1, *PATTERN], MATRIX[MATRIX != 0])),
        ("wide.dat", petsc_bytes([1211216, 4, 3, -1], MATRIX, width=8)),
    ],
)
@on_1_2_3_ranks
def test_matrix_formats(folder, name, save):
    assert whole_matrix(saved(folder / name, save)).tolist() == MATRIX.tolist()


@on_1_2_3_ranks
def test_matrix_market_samples():
    example = scipy.io.mmread(shared("data/mtx/format/nist_ex1.mtx")).toarray()
    for path in sorted(shared("data/mtx/format").iterdir()):
        if "complex" in path.name:
            with pytest.raises(InputError, match="complex"):
                read_matrix(path)
        else:
            expected = example if "nist" in path.name else scipy.io.mmread(path)
            assert whole_matrix(path).tolist() == sp.coo_matrix(expected).toarray().tolist(), path


@pytest.mark.parametrize(
    "content",
    [
        "1.5\n-2\ninf\n",
        "1.5 -2 Inf",
        "1.5, -2, +Infinity,\n",
        "[1.5 -2. INF]",
        "Load case 2\n\nb\n1.5\n\n-2 # second\n1e999\n",
        "% comment\r\n0.15D+01\r\n−2\r\n∞\r\n",
        "1,5\n-2\ninf\n",
        "1.5\n-2\n1.#INF00\n",
        '"1,5"\n"-2,0"\n"inf"\n',
        "1,5;-2;inf",
        "Load case 2 of 3\n1,5 -2 inf",
        "Results, 2024\n1.5,-2,inf",
        "#NOTE\n\t1.5\n\t-2 #TODO\n\tinf",
        "1.5\t\t-2 inf",
        ",0\n0,1.5\n1,-2\n2,inf\n",
        'Loads\n""\nb\n1.5\n-2\ninf',
        "1.5\t-2\tinf\t\n",
        ",0\n0,1.5\n1,-2.0\n2,inf\n",
        '"","x"\n"1",1.5\n"2",-2\n"3",Inf\n',
        "i x\n1 1.5\n2 -2\n3 inf\n",
        "1.5\r-2\rinf".encode("utf-16"),
        "b\n1.5\n-2\ninf".encode("utf-8-sig"),
        "Größe\n1.5\n-2\ninf".encode("cp1252"),
        lzma.compress(b"1.5 -2 inf"),
        f"{BANNER} general\n1 3 4\n1 1 1\n1 1 5D-1\n1 2 -2\n1 3 inf".encode("utf-16"),
        petsc_bytes([1211214, 3], [1.5, -2, np.inf], width=8),
    ],
)
@on_1_2_3_ranks
def test_vectors_however_they_were_saved(folder, content):
    assert gathered(read_vector(saved(folder / "b", content))).tolist() == [1.5, -2, np.inf]


@on_1_2_3_ranks
def test_a_vector_behind_a_matrix_in_one_petsc_file(folder):
    assert gathered(read_vector(saved(folder / "system", petsc_file))).tolist() == VECTOR.tolist()


@pytest.mark.parametrize(
    ("read", "content", "message"),
    [
        (read_vector, "", "is empty"),
        (read_vector, "only words\n", "no line of numbers"),
        (read_vector, "1\n2\n3x\n", "line 3: '3x' is not a number"),
        (read_vector, "1\nNaN\n", "line 2: 'NaN' is not a number"),
        (read_vector, "b\nNA\n1\n", "line 2: 'NA' is not a number"),
        (read_vector, "1\n#DIV/0!\n", "line 2: '#DIV/0!' is not a number"),
        (read_vector, "5%\n7%\n", "line 1: '5%' may or may not mean hundredths"),
        (read_vector, "rate\n0.1\n7,5 %\n", "line 3: .* hundredths"),
        (read_vector, "1;5 %;7 %\n", "line 1: '5 %' may"),
        (read_vector, '""\n2\n3\n', "line 1: '' is not a number"),
        (read_vector, "?\n2\n3\n", r"line 1: '\?' is not a number"),
        (read_vector, "b\nNULL\n3\n", "line 2: 'NULL' is not a number"),
        (read_vector, "<0.1\n2\n3\n", "line 1: '<0.1' is not a number"),
        (read_vector, "b\nabout 1.5\n2\n3\n", "line 2"),
        (read_vector, "one,2,3\n", "'one'"),
        (read_vector, "0\n1.0\n2.5\n", "line 1: '0' may be numbers or the header"),
        (read_matrix, "0,1,2\n1,1,0\n0,1,1\n", "line 1: '0,1,2' may be numbers or the header"),
        (read_matrix, "0\t1\n1.5\t2.5\n", "may be numbers or the header"),
        (read_matrix, ",0\n3,4\n", "line 1: '' is not a number"),
        (read_matrix, ",a,b\n3,1,2\n7,3,4\n", "does not count the rows"),
        (read_matrix, "x,,2\n1,2,3\n", "line 1: 'x' is not a number"),
        (read_matrix, petsc_bytes([1211216, 2, 2, 2**31 - 1, 1, 2, 0, 1], [1, 1]), "cut off"),
        (read_vector, "1\n2+3j\n", "line 2"),
        (read_vector, "1,,3\n", "line 1: '' is not a number"),
        (read_vector, "5 2\n3 4\n", "2 lines of 2 numbers"),
        (read_vector, "1,234\n5,678\n", "line 1: it is unclear"),
        (read_vector, "0,5\n1,7\n2,3\n", "decimal comma, or a row number"),
        (read_vector, b"\x7fELF\0\0\0\0", "neither text nor"),
        (read_vector, gzip.compress(b"1\n" * 99)[:-9], "cannot read"),
        (read_vector, lambda path: np.save(path, np.eye(2)), "2 x 2 matrix"),
        (read_vector, lambda path: np.save(path, np.ones(2, complex)), "complex"),
        (read_vector, lambda path: np.save(path, np.array([{}])), "cannot read"),
        (read_vector, petsc_bytes([1211214, 2], [1, 0, 2, 0]), "complex"),
        (read_vector, petsc_bytes([1211214, 2**31 - 1], [1]), "cut off"),
        (read_matrix, "l,2\n3,4\n", "line 1: 'l' is not a number"),
        (read_matrix, "#REF!,2\n3,4\n", "line 1: '#REF!' is not a number"),
        (read_matrix, "1 2\n3\n", r"line 2: 1 value\(s\), where line 1 has 2"),
        (read_matrix, f"{BANNER} general\n2 2 2\n1 1 1\n", "announces 2 entries, but has 1"),
        (read_matrix, f"{BANNER} general\n2 2 2\n1 1 1\n2 2\n", "line 4: expected 3"),
        (read_matrix, f"{BANNER} general\n2 2 1\n%\n0 1 1\n", r"line 4: \(0, 1\) is outside"),
        (read_matrix, f"{BANNER} general\n{10**17} 2 0\n", "needs"),
        (read_matrix, f"{BANNER} symmetric\n2 2 2\n1 2 1\n2 1 1\n", r"both \(2, 1\) and"),
        (read_matrix, f"{BANNER}\n2 2 0\n", "line 1"),
        (read_matrix, petsc_bytes([1211214, 1], [1]), "no matrix"),
        (read_matrix, petsc_bytes([1211216, 2, 2, 2, 1, 1, 0, 2], [1, 1]), "column outside"),
        (read_matrix, petsc_bytes([1211216, 2, 2, 2, 1, 2, 0, 1], [1, 1]), "do not add up"),
        (read_matrix, b"MATLAB 7.3 MAT-file", "-v7"),
        (read_matrix, b"MATLAB 5.0 MAT-file", "cannot read"),
    ],
)
@on_1_2_3_ranks
def test_refusals_name_the_file_and_the_cause(folder, read, content, message):
    with pytest.raises(InputError, match=message) as caught:
        read(saved(folder / "given.npy", content))
    assert "given.npy" in str(caught.value)


@on_1_2_3_ranks
def test_a_sparse_archive_with_wild_indices_is_refused(folder):
    parts = {"format": "csr", "shape": (1, 2), "data": [1.0], "indices": [9], "indptr": [0, 1]}
    with pytest.raises(InputError, match="cannot read"):
        read_matrix(saved(folder / "a.npz", lambda path: np.savez(path, **parts)))


def petsc_load(path):
    with Owner() as owner:
        viewer = owner.keep(PETSc.Viewer().createBinary(str(path), "r", comm=PETSc.COMM_SELF))
        return np.array(owner.keep(PETSc.Vec().create(PETSc.COMM_SELF)).load(viewer).array_r)


@pytest.mark.parametrize(
    ("name", "load"),
    [
        ("x.txt", np.loadtxt),
        ("x.CSV", np.loadtxt),
        ("x.txt.gz", np.loadtxt),
        ("x.npy.bz2", lambda path: np.load(io.BytesIO(bz2.decompress(path.read_bytes())))),
        ("x.mtx", scipy.io.mmread),
        ("x.npy", np.load),
        ("x.npz", lambda path: np.load(path)["x"]),
        ("x.mat", lambda path: scipy.io.loadmat(path)["x"]),
        ("x.petsc", petsc_load),
    ],
)
@pytest.mark.parametrize("size", [2, 5])
@on_1_2_3_ranks
def test_solutions_keep_every_digit(folder, name, load, size):
    write_vector(folder / name, VECTOR[block_range(size, WORLD)])
    assert np.ravel(load(folder / name)).tolist() == VECTOR[:size].tolist()
    assert gathered(read_vector(folder / name)).tolist() == VECTOR[:size].tolist()


@on_1_2_3_ranks
def test_a_size_that_an_output_cannot_hold_is_refused_beforehand(monkeypatch):
    monkeypatch.setattr(limits, "node_memory", lambda: 1e15)
    too_many = {
        "x.mat": 2**28,
        "x.MAT.gz": 2**28,
        "x.npz": 2**31,
        "x.petsc": limits.LARGEST_INDEX + 1,
    }
    for name, size in too_many.items():
        check_vector_output(name, size - 9, WORLD)
        with pytest.raises(InputError, match=f"{name} cannot hold"):
            check_vector_output(name, size, WORLD)
    monkeypatch.setattr(limits, "node_memory", lambda: 1e9)
    check_vector_output("x.npy", 10**12, WORLD)
    with pytest.raises(InputError, match=r"gathering x\.npz"):
        check_vector_output("x.npz", 10**8, WORLD)
