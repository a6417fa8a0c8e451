"""The picture of a run: the projected gradient after each step, marked by the kind of step."""

from pathlib import Path

import numpy as np

from ..result import Progress
from ..toolkit.errors import InputError, import_extra
from ..toolkit.output import atomic_path

_FORMATS = (".png", ".svg", ".pdf")
_STYLES = {
    "cg": ("CG", ".", "#0072b2"),
    "expansion": ("expansion", "^", "#d55e00"),
    "proportioning": ("proportioning", "s", "#009e73"),
    "interior": ("interior", "D", "#cc79a7"),
    "start": ("start", "o", "black"),
}
_MOST_VECTOR_MARKS = 5000  # more would make an SVG or PDF slow to open


def check_plot(path: Path) -> None:
    """Refuse now what would stop the drawing after the solve."""
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"-plot needs a name that ends with {', '.join(_FORMATS)}, not {path}")
    import_extra("matplotlib.figure", "plot")


class History:
    def __init__(self) -> None:
        self._points: list[tuple[int, float, str]] = []

    def record(self, progress: Progress) -> None:
        self._points.append((progress.hessian_products, progress.gradient_norm, progress.step))

    def draw(self, path: Path, title: str) -> None:
        figures = import_extra("matplotlib.figure", "plot")
        figure = figures.Figure(figsize=(8, 4.5), layout="constrained")
        axes = figure.add_subplot(xlabel="Hessian products", ylabel=r"$\Vert g^P \Vert$")
        axes.set_title(title, parse_math=False)
        if self._points:
            products, norms, steps = map(np.array, zip(*self._points, strict=True))
            dense = {"rasterized": len(norms) > _MOST_VECTOR_MARKS}
            axes.plot(products, norms, color="0.75", linewidth=0.6, **dense)
            for step, (name, marker, colour) in _STYLES.items():
                if (chosen := steps == step).any():
                    style = {"color": colour, "markersize": 4, "label": name} | dense
                    axes.plot(products[chosen], norms[chosen], marker, **style)
            if (np.isfinite(norms) & (norms > 0)).any():
                axes.set_yscale("log")
            axes.legend(loc="upper right")
        axes.grid(alpha=0.25)
        with atomic_path(path) as draft:
            figure.savefig(draft, dpi=130)
