"""Reading a case file."""

import os
import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from mprgp_petsc.toolkit.errors import InputError
from mprgp_petsc.toolkit.text import open_text

from .entries import ContactEntry, LoadEntry, MaterialEntry, ObstacleEntry, SupportEntry
from .table import Table, located

VERSION = 1
_MOST_CHARACTERS = 10_000_000
_SECTIONS = ("material", "support", "load", "obstacle", "contact")

T = TypeVar("T")


@dataclass(frozen=True)
class Case:
    """Entries are in the file's order, under the words by which messages point to them."""

    mesh: Path
    subdomains: int | None
    materials: dict[str, MaterialEntry]
    supports: dict[str, SupportEntry]
    loads: dict[str, LoadEntry]
    obstacles: dict[str, ObstacleEntry]
    contacts: dict[str, ContactEntry]


def read_case(path: Path) -> Case:
    with open_text(path) as file:
        text = file.read(_MOST_CHARACTERS + 1)
    with located(path):
        if text.lstrip().startswith(("$MeshFormat", "*")):
            raise InputError("this is a mesh; give the case file that names it")
        if len(text) > _MOST_CHARACTERS:
            raise InputError(f"a case file has at most {_MOST_CHARACTERS:,} characters")
        try:
            return parse_case(tomllib.loads(text), path.parent)
        except InputError:
            raise
        except ValueError as error:
            raise InputError(f"this is not valid TOML: {error}") from None
        except RecursionError:
            raise InputError("its brackets are nested too deeply") from None


def parse_case(values: dict[str, Any], folder: Path) -> Case:
    # The version comes first: keys of a later one are not misspelt.
    version = Table({"version": values.get("version", VERSION)}, "version").count("version")
    if version > VERSION:
        raise InputError(f"it has version {version}, and this program reads up to {VERSION}")
    table = Table(values, "version", "mesh", "subdomains", *_SECTIONS)
    if not (mesh := table.text("mesh")).isprintable():
        raise table.refusal("mesh", "a path, with / between folders")
    case = Case(
        mesh=folder / os.path.expanduser(mesh.replace("\\", "/")),
        subdomains=table.count("subdomains") if "subdomains" in table else None,
        materials=_entries(table, "material", MaterialEntry.parse),
        supports=_entries(table, "support", SupportEntry.parse),
        loads=_entries(table, "load", LoadEntry.parse),
        obstacles=_entries(table, "obstacle", ObstacleEntry.parse),
        contacts=_entries(table, "contact", ContactEntry.parse),
    )
    if not case.materials:
        raise InputError("it needs a [[material]]")
    if sum(entry.region is None for entry in case.materials.values()) > 1:
        raise InputError("only one [[material]] may leave out its region")
    return case


def _entries(table: Table, section: str, parse: Callable[[Any], T]) -> dict[str, T]:
    listed = table.values.get(section, [])
    entries = {}
    for number, values in enumerate(listed if isinstance(listed, list) else [listed], 1):
        with located(place := f"[[{section}]] {number}"):
            entries[place] = parse(values)
    return entries
