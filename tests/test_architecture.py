"""Imports go one way, and the core's users take only its public names."""

import ast

import pytest

import mprgp_petsc

from support import ROOT, launch

PACKAGES = {"mprgp_petsc", "fetI", "svm"}


def imports_of(package):
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("package", sorted(PACKAGES))
def test_imports_go_one_way(package):
    used = {name.partition(".")[0] for name in imports_of(package)} & PACKAGES
    assert used <= {package, "mprgp_petsc"}


@pytest.mark.parametrize("package", ["fetI", "svm"])
def test_only_public_names_of_the_core_are_used(package):
    used = {name.split(".")[1] for name in imports_of(package) if name.startswith("mprgp_petsc.")}
    assert used <= {*mprgp_petsc.__all__, "toolkit"}


def test_no_extra_is_imported_before_it_is_used():
    modules = ", ".join(f"{package}.__main__" for package in sorted(PACKAGES))
    loaded = launch("-c", f"import sys, {modules}; print(*sys.modules)").stdout.split()
    assert "fetI.__main__" in loaded
    extras = {"h5py", "matplotlib", "meshio", "pymetis", "qpsolvers", "sklearn", "yaml"}
    assert not extras & set(loaded)
