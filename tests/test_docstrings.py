"""`help()` on a public name is enough to use it."""

import inspect
import runpy
from dataclasses import dataclass, is_dataclass
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import pytest

from mprgp_petsc.toolkit.options import Settings, option
from mprgp_petsc.toolkit.usage import heading

from support import ROOT

api = SimpleNamespace(**runpy.run_path(ROOT / "scripts/api_page.py"))
PUBLIC = {name: value for package in api.PACKAGES for name, value in api.public_names(package)}


def described(sections, *titles):
    """The names that have a description under these headings."""
    entries = (entry for title in titles for entry in api.entries_of(sections.get(title, "")))
    return {name.strip(" *\\") for names, _, text in entries if text for name in names.split(",")}


def omissions(name, value, needs_example=True):
    """What the docstring and the annotations of one object leave unsaid."""
    sections = api.sections_of(api.docstring_of(name, value))
    if not sections[""]:
        yield f"{name} has no summary"
    if needs_example and callable(value) and ">>> " not in sections.get("Examples", ""):
        yield f"{name} has no example"
    if (signature := api.signature_of(value)) is None:
        return
    given = described(sections, "Parameters", "Other Parameters")
    returned = described(sections, "Attributes") if is_dataclass(value) else set()
    for parameter in signature.parameters.values():
        if parameter.name not in given | returned:
            yield f"{name} does not describe {parameter.name}"
        is_one_value = parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        is_untyped = parameter.annotation in (parameter.empty, Any, Any | None, "Any")
        if is_one_value and is_untyped and parameter.name not in returned:
            yield f"{name} gives {parameter.name} no real type"
    if not any(p.kind is p.VAR_KEYWORD for p in signature.parameters.values()):
        for stray in sorted(given - set(signature.parameters)):
            yield f"{name} describes {stray}, which it does not take"
    has_value = not inspect.isclass(value) and signature.return_annotation not in (None, "None")
    if has_value and not (sections.get("Returns") or sections.get("Yields")):
        yield f"{name} does not say what it returns"


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_is_documented(name):
    value = PUBLIC[name]
    found = list(omissions(name, value))
    for member_name, member in api.public_members(value) if inspect.isclass(value) else ():
        found += omissions(f"{name}.{member_name}", member, needs_example=False)
    assert not found, "\n".join(found)


def test_omissions_are_found():
    def careless(a: int, b: Any) -> int:
        """Add.

        Parameters
        ----------
        b, c : int
            The terms.
        """

    assert list(omissions("it", careless)) == [
        "it has no example",
        "it does not describe a",
        "it gives b no real type",
        "it describes c, which it does not take",
        "it does not say what it returns",
    ]


def test_settings_describe_their_own_and_inherited_options():
    @dataclass(frozen=True, kw_only=True)
    class Oven(Settings):
        """Baking"""

        prefix = "oven_"
        minutes: tuple[int, ...] = option((30, 5), "times to bake")

    @dataclass(frozen=True, kw_only=True)
    class Grill(Oven):
        """Grilling

        Examples
        --------
        >>> Grill()
        """

        prefix = "grill_"
        side: str = option("top", "where the heat is", choices=("top", "both"))
        log: Path | None = option(None, "write temperatures here", name="log_file")

    sections = api.sections_of(inspect.getdoc(Grill))
    assert list(sections) == ["", "Parameters", "Examples"]
    assert (heading(Grill), sections["Examples"]) == ("Grilling", ">>> Grill()")
    assert list(api.entries_of(sections["Parameters"])) == [
        ("minutes", "tuple of int, default (30, 5)", "`-grill_minutes`: times to bake"),
        ("side", "{'top', 'both'}, default 'top'", "`-grill_side`: where the heat is"),
        ("log", "Path, optional", "`-grill_log_file`: write temperatures here"),
    ]
    assert "-oven_minutes" in Oven.__doc__ and "side" not in Oven.__doc__
