"""The cases of the study, and their counts: published, and from our reports.

published.csv has the 292 rows of the appendix of Kružík, Horák, Čermák, Pospíšil and Pecha,
"Active Set Expansion Strategies in MPRGP Algorithm".
"""

import csv
import json
from dataclasses import dataclass
from pathlib import Path

COUNTS = (
    "outer_iterations",
    "hessian_products",
    "cg_steps",
    "expansion_steps",
    "proportioning_steps",
)
_PUBLISHED_COLUMNS = ("outer", "hessian_products", "cg", "expansion_steps", "proportioning")

Counts = dict[str, int | None]


@dataclass(frozen=True)
class Case:
    problem: str
    expansion: str
    alpha: float | None
    """None for projcg, which has no step length."""

    @property
    def name(self) -> str:
        return f"{self.problem}_{self.expansion}" + (f"_{self.alpha:g}" if self.alpha else "")

    def report_in(self, folder: Path) -> Path:
        return folder / "runs" / f"{self.name}.json"


@dataclass(frozen=True)
class Row:
    case: Case
    converged: bool
    ours: Counts
    published: Counts

    @property
    def products(self) -> tuple[int, int]:
        """Our Hessian products, and the paper's."""
        return self.ours["hessian_products"] or 0, self.published["hessian_products"] or 0


def published() -> dict[Case, Counts]:
    with open(Path(__file__).with_name("published.csv"), newline="") as file:
        return {
            Case(line["problem"], line["expansion"], float(line["alpha_u"] or 0) or None): {
                count: int(line[column]) if line[column] else None
                for count, column in zip(COUNTS, _PUBLISHED_COLUMNS, strict=True)
            }
            for line in csv.DictReader(file)
        }


def read_rows(cases: list[Case], folder: Path) -> list[Row]:
    theirs, rows = published(), []
    for case in cases:
        report = json.loads(case.report_in(folder).read_text())
        ours = {count: report.get(count) for count in COUNTS}
        rows.append(Row(case, report["converged"], ours, theirs[case]))
    return rows


def grouped(rows: list[Row], attribute: str) -> dict[str, list[Row]]:
    """The rows of each problem, or of each expansion."""
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(getattr(row.case, attribute), []).append(row)
    return groups
