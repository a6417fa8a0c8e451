"""Prints docs/options.md from the options' declarations."""

from fetI.__main__ import COMMANDS as CONTACT_COMMANDS
from mprgp_petsc.__main__ import COMMAND as QP_COMMAND
from mprgp_petsc.toolkit.options import Settings
from mprgp_petsc.toolkit.usage import heading, markdown_table
from svm.__main__ import COMMANDS as SVM_COMMANDS

PROGRAMS = {"mprgp-qp": [QP_COMMAND], "mprgp-svm": SVM_COMMANDS, "mprgp-contact": CONTACT_COMMANDS}
INTRODUCTION = """\
<!-- Made by: python scripts/options_page.py > docs/options.md -->
# Options

Options live in PETSc's options database. The command line overrides an `-options_file` named
before it, and both override `PETSC_OPTIONS`. PETSc's own options, such as `-log_view`, work beside
ours. A misspelt option stops the run before any work. Each command prints its part of this page
with `-help`.

The solvers' options also steer a Python program. There each is a field of a settings class, under
the name less its prefix: `-mprgp_max_it` is `MPRGPSettings.max_it`."""


def page() -> str:
    users: dict[type[Settings], list[str]] = {}
    for program, commands in PROGRAMS.items():
        for command in commands:
            for group in command.settings:
                users.setdefault(group, []).append(f"`{program} {command.name}".strip() + "`")
    sections = [
        f"## {heading(group)}\n\nFor {', '.join(names)}.\n\n{markdown_table(group)}"
        for group, names in users.items()
    ]
    return "\n\n".join([INTRODUCTION, *sections])


if __name__ == "__main__":
    print(page())
