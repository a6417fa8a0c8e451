"""Our counts beside the published ones, as CSV and as Markdown."""

from collections.abc import Iterable, Sequence
from statistics import geometric_mean

from .counts import COUNTS, Row, grouped

PAPERS_CUBE = "10×10×10 subdomains of 30×30×30 elements"
_TITLES = ("outer", "Hessian products", "CG", "expansion", "proportioning")


def as_csv(rows: list[Row]) -> str:
    lines = [["problem", "expansion", "alpha_u", "converged", *COUNTS]]
    lines[0] += [f"published_{count}" for count in COUNTS]
    for row in rows:
        cells = (*vars(row.case).values(), str(row.converged).lower())
        cells += (*row.ours.values(), *row.published.values())
        lines.append(["" if cell is None else str(cell) for cell in cells])
    return "".join(",".join(line) + "\n" for line in lines)


def as_markdown(rows: list[Row], our_cube: str) -> str:
    parts = ["# Our counts, with the published ones in brackets"]
    problems = grouped(rows, "problem")
    if "cube" in problems:
        parts.append(f"Our cube has {our_cube}, and the paper's has {PAPERS_CUBE}.")
    parts += ["## Agreement in Hessian products", agreement_table(rows)]
    for problem, own in problems.items():
        expansions = grouped(own, "expansion").values()
        best = [row for group in expansions for row in sorted(group, key=_cost)[:3]]
        parts += [f"## {problem}: our three best α_u for each expansion", _counts_table(best)]
    for problem, own in problems.items():
        parts += [f"## {problem}: every run", _counts_table(own)]
    return "\n\n".join(parts) + "\n"


def agreement_table(rows: list[Row]) -> str:
    lines = []
    for problem, own in grouped(rows, "problem").items():
        for expansion, group in grouped(own, "expansion").items():
            ratios = [ours / theirs for ours, theirs in (row.products for row in group)]
            fewest = min(group, key=_cost).products[0], min(row.products[1] for row in group)
            close = sum(abs(ratio - 1) <= 0.05 for ratio in ratios)
            converged = sum(row.converged for row in group)
            figures = (len(group), converged, ratios.count(1), close)
            mean = f"{geometric_mean(ratios):.2f}"
            lines.append((problem, expansion, *figures, mean, "{} ({})".format(*fewest)))
    header = ("problem", "expansion", "runs", "converged", "equal", "within 5 %")
    return _table((*header, "ours / published, geometric mean", "fewest (published)"), lines)


def _cost(row: Row) -> tuple[bool, int]:
    return not row.converged, row.products[0]


def _counts_table(rows: list[Row]) -> str:
    titles = zip(COUNTS, _TITLES, strict=True)
    shown = {count: title for count, title in titles if rows[0].published[count] is not None}
    lines = [
        (
            row.case.expansion + ("" if row.converged else ", NOT converged"),
            row.case.alpha or "",
            *(f"{row.ours[count]} ({row.published[count]})" for count in shown),
        )
        for row in rows
    ]
    return _table(("expansion step", "α_u", *shown.values()), lines)


def _table(header: Sequence[str], lines: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *lines]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
