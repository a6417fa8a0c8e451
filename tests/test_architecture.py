"""Imports go one way, with no circles, and the core's users take only its public names."""

import ast
from graphlib import CycleError, TopologicalSorter
from importlib import import_module
from importlib.util import resolve_name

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


def import_graph(folder):
    """For each module of the package in `folder`, those of that package which it imports.

    Imports inside functions and under TYPE_CHECKING count too. Compiled modules import nothing.
    """
    sources = [path for path in folder.rglob("*") if path.suffix in (".py", ".pyx")]
    paths = {".".join(p.relative_to(folder.parent).with_suffix("").parts): p for p in sources}
    graph = {module: set() for module in paths}
    for module, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text() if path.suffix == ".py" else "")):
            for name in imported_names(node, module.rpartition(".")[0]):
                holder = name.rpartition(".")[0]
                candidates = (name, f"{name}.__init__", holder, f"{holder}.__init__")
                graph[module].update([each for each in candidates if each in paths][:1])
    return graph


def imported_names(node, package):
    if isinstance(node, ast.ImportFrom):
        source = resolve_name("." * node.level + (node.module or ""), package)
        return [f"{source}.{alias.name}" for alias in node.names]
    return [alias.name for alias in node.names] if isinstance(node, ast.Import) else []


def folder_graph(graph):
    """The same among the entries of each folder, where a sub-package is one entry."""
    entries = {}
    for module, imported in graph.items():
        for other in imported - {module}:
            source, target = module.split("."), other.split(".")
            depth = 1 + next(i for i, part in enumerate(source) if part != target[i])
            entries.setdefault(".".join(source[:depth]), set()).add(".".join(target[:depth]))
    return entries


def circle_in(graph):
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return " -> ".join(reversed(error.args[1]))
    return None


@pytest.mark.parametrize("package", sorted(PACKAGES))
def test_there_are_no_import_circles(package):
    graph = import_graph(ROOT / package)
    assert circle_in(graph) is None
    assert circle_in(folder_graph(graph)) is None


@pytest.mark.parametrize(
    ("sources", "among_modules"),
    [
        ({"a": "from . import b", "b": "def f():\n    import it.a"}, True),
        ({"__init__": "from .a import f", "a": "if TYPE_CHECKING:\n    from . import g"}, True),
        ({"x/a": "from ..y.b import f", "y/b": "", "y/c": "from ..x import a"}, False),
    ],
)
def test_a_circle_is_found(sources, among_modules, tmp_path):
    for name, source in sources.items():
        path = tmp_path / "it" / f"{name}.py"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(source)
    graph = import_graph(tmp_path / "it")
    assert bool(circle_in(graph)) == among_modules
    assert circle_in(folder_graph(graph))


@pytest.mark.parametrize("package", sorted(PACKAGES))
def test_imports_go_one_way(package):
    used = {name.partition(".")[0] for name in imports_of(package)} & PACKAGES
    assert used <= {package, "mprgp_petsc"}


@pytest.mark.parametrize("package", ["fetI", "svm"])
def test_only_public_names_of_the_core_are_used(package):
    used = {name.split(".")[1] for name in imports_of(package) if name.startswith("mprgp_petsc.")}
    assert used <= {*mprgp_petsc.__all__, "toolkit"}


@pytest.mark.parametrize(
    ("module", "names"),
    [
        ("smalbe", "SMALBE SMALBESettings"),
        ("mprgp", "MPRGP"),
        ("interfaces", "TaoMPRGP least_squares nnls solve_qpsolvers"),
    ],
)
def test_a_released_import_from_a_folder_gives_the_public_object(module, names):
    folder = import_module(f"mprgp_petsc.{module}")
    for name in names.split():
        assert getattr(folder, name) is getattr(mprgp_petsc, name)


def test_no_extra_is_imported_before_it_is_used():
    modules = ", ".join(f"{package}.__main__" for package in sorted(PACKAGES))
    loaded = launch("-c", f"import sys, {modules}; print(*sys.modules)").stdout.split()
    assert "fetI.__main__" in loaded
    extras = {"h5py", "matplotlib", "meshio", "pymetis", "qpsolvers", "sklearn", "yaml"}
    assert not extras & set(loaded)
