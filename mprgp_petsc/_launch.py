"""Entry points of the packages that are installed beside this one: `mprgp_petsc._launch:NAME`.

Each is loaded from there, since another module of its name may come first on the path, as the
`svm.py` of LIBSVM does.
"""

import importlib
import sys
from collections.abc import Callable
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path


def __getattr__(package: str) -> Callable[[], int]:
    folder = Path(__file__).parents[1] / package
    if not (folder / "__main__.py").is_file():
        raise AttributeError(f"no package {package!r} with a command is in {folder.parent}")

    def main() -> int:
        spec = spec_from_file_location(package, folder / "__init__.py")
        assert spec and spec.loader
        sys.modules[package] = module_from_spec(spec)
        spec.loader.exec_module(sys.modules[package])
        return importlib.import_module(f"{package}.__main__").main()

    return main
