"""The paper's figure for one problem, Hessian products against α_u, with ours beside it."""

import math
from pathlib import Path

from mprgp_petsc.toolkit.output import atomic_path

from .counts import Row, grouped
from .tables import PAPERS_CUBE

_STYLES = {
    "fixed": ("black", "o"),
    "grgr-optapprox": ("#56b4e9", "v"),
    "gfgr-optapprox": ("#0072b2", "^"),
    "grgr-opt": ("#e69f00", "s"),
    "gfgr-opt": ("#d55e00", "D"),
    "gfgf-opt": ("#cc79a7", "P"),
}


def draw(rows: list[Row], our_cube: str, path: Path) -> None:
    from matplotlib import ticker
    from matplotlib.figure import Figure

    problem = rows[0].case.problem
    titles = [f"{problem}: ours", f"{problem}: published"]
    if problem == "cube":
        titles = [f"{titles[0]}\n{our_cube}", f"{titles[1]}\n{PAPERS_CUBE}"]
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for side, axes in enumerate(panels):
        for expansion, group in grouped(rows, "expansion").items():
            counts = [row.products[side] if side or row.converged else math.nan for row in group]
            if expansion == "projcg":
                axes.axhline(counts[0], color="#009e73", linestyle="--", label=expansion)
            else:
                colour, marker = _STYLES[expansion]
                style = {"color": colour, "marker": marker, "markersize": 4, "linewidth": 1}
                axes.plot([row.case.alpha for row in group], counts, label=expansion, **style)
        axes.set(xlabel=r"$\alpha_u$", yscale="log")
        axes.set_title(titles[side], fontsize=10)
        axes.grid(alpha=0.25)
    panels[0].set_ylabel("Hessian products")
    panels[0].yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 3, 5)))
    panels[0].yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,.0f}"))
    panels[0].yaxis.set_minor_formatter(ticker.NullFormatter())
    panels[1].legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    with atomic_path(path) as draft:
        figure.savefig(draft, dpi=90)
