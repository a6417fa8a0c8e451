"""The declared options as text: for `-help`, and as the manual's tables."""

import textwrap
from collections.abc import Sequence
from pathlib import Path

from .options import Option, Settings

_PLACEHOLDERS = {bool: "", int: "N", float: "NUMBER", str: "TEXT", Path: "PATH"}
_INDENT = " " * 32


def heading(group: type[Settings]) -> str:
    return (group.__doc__ or "").splitlines()[0].rstrip(".")


def help_text(groups: Sequence[type[Settings]]) -> str:
    lines = []
    for group in groups:
        lines += ["", f"{heading(group)}:"]
        for option in group.options():
            default = _default(option)
            meaning = _meaning(option) + (f" [{default}]" if default else "")
            start = f"  {_usage(option)} ".ljust(len(_INDENT))
            lines.append(
                textwrap.fill(meaning, 100, initial_indent=start, subsequent_indent=_INDENT)
            )
    return "\n".join(lines)


def markdown_table(group: type[Settings]) -> str:
    rows = [("option", "default", "meaning"), ("---",) * 3]
    rows += [(f"`{_usage(o)}`", _default(o), _meaning(o)) for o in group.options()]
    return "\n".join("| " + " | ".join(c.replace("|", r"\|") for c in row) + " |" for row in rows)


def _usage(option: Option) -> str:
    placeholder = "NAME" if option.choices else _PLACEHOLDERS[option.kind]
    return f"-{option.name} {placeholder}{',...' * option.is_list}".strip()


def _meaning(option: Option) -> str:
    return option.description + (": " + ", ".join(option.choices) if option.choices else "")


def _default(option: Option) -> str:
    if option.required:
        return "required"
    if option.default is None or option.default is False:
        return ""
    items = option.default if option.is_list else [option.default]
    return ",".join(f"{item:g}" if option.kind is float else str(item).lower() for item in items)
