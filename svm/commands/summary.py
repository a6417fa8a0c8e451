"""Reports as a few lines for a person."""

from mprgp_petsc import Reason
from mprgp_petsc.toolkit.command import Report

from ..dataset import Dataset

_METRICS = {
    "precision": "precision",
    "recall": "recall",
    "f1": "F1",
    "mcc": "MCC",
    "roc_auc": "AUC",
}
_MOST_CLASSES_SHOWN = 10


def data_summary(data: Dataset, report: Report) -> str:
    classes = f"{len(data.classes)} classes"
    if len(data.classes) == 2:
        classes = f"class {data.classes[1]} against {data.classes[0]}"
    text = f"{data.name}: {report['samples']:,} samples, {report['features']:,} features, {classes}"
    if data.table and data.table.label is not None:
        text += f", from the column {data.table.names[data.table.label] or data.table.label + 1}"
    return text


def training_summary(report: Report) -> str:
    reason = Reason(report["reason"])
    outcome = "converged" if report["converged"] else f"NOT converged, {reason.explanation}"
    if report["solver"] == "mprgp":
        work = (
            f"{report['hessian_products']} Hessian products: {report['cg_steps']} CG, "
            f"{report['expansion_steps']} expansion and {report['proportioning_steps']} "
            "proportioning steps"
        )
    else:
        work = f"{report['newton_steps']} Newton steps"
        work += f" with {report['cg_steps']} CG steps" * bool(report["cg_steps"])
    work += f", after {report['sweep_rounds']} rounds of sweeps" * bool(report["sweep_rounds"])
    return (
        f"{outcome} ({report['method']}, {report['solve_seconds']:.3g} s)\n"
        f"primal objective {report['primal_objective']:.10g}, "
        f"duality gap {report['duality_gap']:.2g}\n{work}"
    )


def search_summary(report: Report) -> list[str]:
    return [
        f"C = {row['C']:<8g} {_figures(row, '')}" + "  <- chosen" * (row["C"] == report["C"])
        for row in report.get("search", ())
    ]


def metrics_summary(report: Report, prefix: str, title: str) -> str:
    lines = [f"{title}: {_figures(report, prefix + '_')}"]
    classes, matrix = report[f"{prefix}_classes"], report[f"{prefix}_confusion_matrix"]
    if len(classes) <= _MOST_CLASSES_SHOWN:
        table = [["true \\ predicted", *classes]]
        table += [
            [name, *(f"{n:.10g}" for n in row)] for name, row in zip(classes, matrix, strict=True)
        ]
        widths = [max(map(len, column)) + 2 for column in zip(*table, strict=True)]
        lines += ["".join(map(str.rjust, row, widths)) for row in table]
    return "\n".join(lines)


def _figures(report: Report, prefix: str) -> str:
    others = (f"{name} {report[prefix + key]:.4f}" for key, name in _METRICS.items())
    return ", ".join([f"accuracy {report[prefix + 'accuracy']:.2%}", *others])
