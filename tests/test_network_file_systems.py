"""Every output that several ranks write, on a model of an NFS client at its worst."""

import builtins
import fcntl
import io
import os

import numpy as np
import pytest

import svm
from fetI.__main__ import main as contact
from mprgp_petsc.files import write_vector
from mprgp_petsc.toolkit.checkpoint import Checkpoint, State
from mprgp_petsc.toolkit.output import write_in_rank_order
from mprgp_petsc.toolkit.parallel import on_root
from svm.__main__ import main as classifier

from support import WORLD, on_1_2_3_ranks

PAGE = 4096


class CachingFile(io.FileIO):
    """Unless it is synchronous, it writes from the page's start, and knows only its own bytes."""

    def write(self, content):
        if not fcntl.fcntl(self, fcntl.F_GETFL) & os.O_DSYNC:
            before = self.tell() % PAGE
            self.seek(-before, os.SEEK_CUR)
            super().write(bytes(before))
        return super().write(content)


def model_nfs(patch):
    """`stat` keeps giving a draft's first size, pages are written whole, and locks fail."""
    real_open, real_stat, cached = open, os.stat, {}

    def stat(path, **options):
        fresh = real_stat(path, **options)
        return cached.setdefault(str(path), fresh) if ".partial-" in str(path) else fresh

    def opened(path, mode="r", *arguments, **options):
        if ".partial-" in str(path) and mode == "r+b":
            return CachingFile(path, mode, opener=options.get("opener"))
        return real_open(path, mode, *arguments, **options)

    def lock(*_):
        raise OSError("function not implemented")

    patch.setattr(os, "stat", stat)
    patch.setattr(builtins, "open", opened)
    patch.setattr(fcntl, "lockf", lock)
    patch.setattr(fcntl, "flock", lock)


def solution(path):
    write_vector(path / "out.npy", np.full(700, WORLD.rank + 1.0))


def checkpoint(path):
    state = State({}, {"x": np.ones(9), "y": np.arange(600) + 1}, {"z": np.ones((2, 2))})
    with Checkpoint(path, WORLD).holding("solver", lambda: state):
        pass


def vtu(path):
    words = ["cube", "-subdomains", "3,1,1", "-elements", "1", "-output", f"{path}/out.vtu"]
    assert contact(words) == 0


def predictions(path):
    model = svm.train(svm.Dataset.from_arrays([[-1.0], [1.0]], ["no", "yes"])).model
    svm.save_model(model, path.parent / "model")
    on_root(WORLD, lambda: (path.parent / "data").write_text("1:1\n1:-1\n" * 9))
    inputs = ["-data", f"{path.parent}/data", "-model", f"{path.parent}/model"]
    assert classifier(["predict", *inputs, "-predictions", f"{path}/out"]) == 0


@on_1_2_3_ranks
@pytest.mark.parametrize("write", [solution, checkpoint, vtu, predictions])
def test_an_output_is_the_same_as_on_a_local_disk(folder, monkeypatch, write):
    def written(name):
        on_root(WORLD, (folder / name).mkdir)
        write(folder / name)
        return on_root(WORLD, lambda: [file.read_bytes() for file in (folder / name).iterdir()])

    (local,) = written("local")
    with monkeypatch.context() as patch:
        model_nfs(patch)
        assert written("nfs") == [local]


@on_1_2_3_ranks
def test_sections_follow_one_another_and_what_was_there(folder, monkeypatch):
    path = folder / ".partial-draft"
    on_root(WORLD, path.touch)
    with monkeypatch.context() as patch:
        model_nfs(patch)
        write_in_rank_order(path, b"<" * (WORLD.rank == 0), WORLD)
        write_in_rank_order(path, [b"%d" % WORLD.rank, b"", b"ab" * WORLD.rank], WORLD)
    assert path.read_text() == {1: "<0", 2: "<01ab", 3: "<012ababab"}[WORLD.size]
