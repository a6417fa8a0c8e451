"""Options, each declared once as a field of a `Settings` class.

>>> @dataclass(frozen=True, kw_only=True)
... class Oven(Settings):
...     '''Baking'''
...     prefix = "oven_"
...     minutes: int = option(30, "time to bake", above=0)
>>> Oven().with_options().minutes  # -oven_minutes would change it
30
"""

import math
import numbers
import operator
import types
import typing
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cache
from pathlib import Path
from typing import Any, ClassVar, Literal, Self

import numpy as np
from petsc4py import PETSc

from .errors import InputError
from .options_file import startup_errors

TRUTH_WORDS = {"": True} | {
    word: truth
    for truth, words in ((True, "1 true yes on"), (False, "0 false no off"))
    for word in words.split()
}
_LIMITS = {
    "above": operator.gt,
    "at_least": operator.ge,
    "below": operator.lt,
    "at_most": operator.le,
}
_KINDS: dict[type, tuple[str, Any]] = {
    bool: ("true or false", (bool, np.bool_)),
    int: ("a whole number", numbers.Integral),
    float: ("a finite number", numbers.Real),
    str: ("a value", str),
    Path: ("a path", (str, Path)),
}


def option(
    default: Any,
    description: str,
    *,
    name: str | None = None,
    choices: Sequence[str] = (),
    file: Literal["input", "output"] | None = None,
    required: bool = False,
    **limits: float,
) -> Any:
    """Declare a field as an option.

    The field's type is bool, int, float, str or Path, a `tuple[..., ...]` of one of them (written
    with commas), or any of these `| None`. `name` replaces the field's name. `limits` are `above`,
    `at_least`, `below` and `at_most`. A command checks `required` and `file` before any work.
    """
    details = {"description": description, "choices": tuple(choices), "limits": limits}
    details |= {"file": file, "required": required}  # type: ignore[dict-item]
    return field(default=default, metadata={"name": name, "details": details})


@dataclass(frozen=True)
class Option:
    """One declared option; `name` has the prefix but no dash."""

    attribute: str
    name: str
    kind: type
    is_list: bool
    default: Any
    description: str
    choices: tuple[str, ...]
    limits: dict[str, float]
    file: str | None
    required: bool

    @property
    def key(self) -> str:
        """Its name in PETSc's database, which ignores case and would take -B for -b."""
        return f"capital_{self.name}" if len(self.name) == 1 and self.name.isupper() else self.name

    def parse(self, text: str) -> Any:
        try:
            if self.is_list:
                return tuple(self._parse_item(item) for item in text.split(","))
            return self._parse_item(text)
        except (ValueError, KeyError, OverflowError):
            wanted = _KINDS[self.kind][0] + (", or several with commas" if self.is_list else "")
            raise self._refusal(wanted, text) from None

    def check(self, value: Any) -> None:
        if value is None and self.default is None:
            return
        wanted, accepted = _KINDS[self.kind]
        for item in value if self.is_list else [value]:
            if not isinstance(item, accepted) or (self.kind is float and not math.isfinite(item)):
                raise self._refusal(wanted, item)
            if self.choices and item not in self.choices:
                raise self._refusal("one of " + ", ".join(self.choices), item)
            for relation, limit in self.limits.items():
                if not _LIMITS[relation](item, limit):
                    raise self._refusal(f"a value {relation.replace('_', ' ')} {limit:g}", item)

    def _parse_item(self, text: str) -> Any:
        if self.kind is bool:
            return TRUTH_WORDS[text.lower()]
        if self.kind is int and float(text).is_integer():
            return int(float(text))  # 1e6 is a whole number too
        if not text:
            raise ValueError
        return Path(text).expanduser() if self.kind is Path else self.kind(text)

    def _refusal(self, wanted: str, value: Any) -> InputError:
        return InputError(f"-{self.name} needs {wanted}" + (f", not {value!r}" * (value != "")))


@dataclass(frozen=True, kw_only=True)
class Settings:
    """A frozen dataclass of options. Its docstring's first line is its heading in `-help`."""

    prefix: ClassVar[str] = ""
    nested: ClassVar[tuple[str, ...]] = ()
    """Beginnings of the options, prefix left out, that PETSc objects inside will read."""

    def __post_init__(self) -> None:
        for declared in self.options():
            declared.check(getattr(self, declared.attribute))

    @classmethod
    def options(cls) -> tuple[Option, ...]:
        return _options_of(cls)  # type: ignore[arg-type]

    @classmethod
    def given(cls, prefix: str = "") -> dict[str, Any]:
        """The values that PETSc's options database holds for these fields."""
        for error in startup_errors:
            raise error
        database = PETSc.Options(prefix or None)
        return {
            declared.attribute: declared.parse(database.getString(declared.key, "") or "")
            for declared in cls.options()
            if database.hasName(declared.key)
        }

    def with_options(self, prefix: str = "") -> Self:
        """A copy in which what the options database holds takes precedence."""
        return replace(self, **self.given(prefix))


@cache
def _options_of(settings: type[Settings]) -> tuple[Option, ...]:
    hints = typing.get_type_hints(settings)
    declared = []
    for entry in fields(settings):
        kind = hints[entry.name]
        if isinstance(kind, types.UnionType):
            kind = typing.get_args(kind)[0]
        is_list = typing.get_origin(kind) is tuple
        kind = typing.get_args(kind)[0] if is_list else kind
        name = settings.prefix + (entry.metadata["name"] or entry.name)
        details = entry.metadata["details"]
        declared.append(Option(entry.name, name, kind, is_list, entry.default, **details))
    return tuple(declared)
