"""Prints the reports that are named on the command line as a table of strong scaling."""

import json
import sys
from pathlib import Path

reports = [json.loads(Path(name).read_text()) for name in sys.argv[1:]]
first = reports[0]
print("| ranks | converged | Hessian products | solve seconds | speed-up | efficiency |")
print("|---|---|---|---|---|---|")
for report in reports:
    speed_up = first["solve_seconds"] / report["solve_seconds"]
    efficiency = speed_up * first["ranks"] / report["ranks"]
    print(
        f"| {report['ranks']} | {'yes' if report['converged'] else 'no'} "
        f"| {report['hessian_products']:,} | {report['solve_seconds']:.3g} "
        f"| {speed_up:.2f} | {efficiency:.0%} |"
    )
