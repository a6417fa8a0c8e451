"""From the words of a command line to PETSc's options database, refusing misspelt options."""

import difflib
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from petsc4py import PETSc

from .errors import InputError
from .options import TRUTH_WORDS, Option, Settings
from .options_file import expanded, is_name, split_words

# PETSc's other options all have an underscore in their name.
_PETSC_WORDS = ("info", "version", "history", "display", "nox", "malloc", "device", "python")

Assignment = tuple[str, str]


def parse_arguments(
    words: Sequence[str], groups: Sequence[type[Settings]]
) -> tuple[list[str], list[Assignment]]:
    """The positional words, and what PETSC_OPTIONS, options files and `words` set, in order."""
    declared = {option.name: option for group in groups for option in group.options()}
    environment = split_words(os.environ.get("PETSC_OPTIONS", ""), "PETSC_OPTIONS")
    positional: list[str] = []
    assignments = []
    for source, strays in ((environment, []), (words, positional)):
        for name, value in _assignments(expanded(source), declared, strays):
            if option := _find(name, declared):
                assignments.append((option.key, value))
            else:
                _refuse_if_misspelt(name, declared, groups)
                assignments.append((name, value))
    return positional, assignments


@contextmanager
def assigned(assignments: Sequence[Assignment]) -> Iterator[None]:
    """Within the block, the options database holds these values."""
    database = PETSc.Options()
    added = [key for key, _ in assignments if not database.hasName(key)]
    earlier = {key: database.getString(key, "") for key, _ in assignments if key not in added}
    for key, _ in assignments:
        if key.startswith("capital_"):  # at start-up PETSc filed it under the small letter
            database.delValue(key.removeprefix("capital_"))
    for key, value in assignments:
        database.setValue(key, value or None)
    try:
        yield
    finally:
        for key in added:
            database.delValue(key)
        for key, value in earlier.items():
            database.setValue(key, value or None)


def _assignments(
    words: Sequence[str], declared: dict[str, Option], strays: list[str]
) -> Iterator[Assignment]:
    remaining = list(words)
    while remaining:
        word = remaining.pop(0)
        if not is_name(word):
            strays.append(word)
            continue
        name = word[1:]
        option = _find(name, declared)
        has_value = bool(remaining) and not is_name(remaining[0])
        if has_value and option and option.kind is bool:
            has_value = remaining[0].lower() in TRUTH_WORDS
        yield name, remaining.pop(0) if has_value else ""


def _find(name: str, declared: dict[str, Option]) -> Option | None:
    same_letters = (option for known, option in declared.items() if known.lower() == name.lower())
    return declared.get(name) or next(same_letters, None)


def _refuse_if_misspelt(
    name: str, declared: dict[str, Option], groups: Sequence[type[Settings]]
) -> None:
    plain = name.lower().lstrip("-").partition("=")[0].replace("-", "_")
    known = {known.lower(): known for known in declared}
    families = tuple(group.prefix for group in groups if group.prefix)
    nested = tuple(group.prefix + start for group in groups for start in group.nested)
    lacks_prefix = [family + plain for family in families if family + plain in known]
    if not lacks_prefix and not difflib.get_close_matches(plain, known, cutoff=0.9):
        if plain.startswith(nested) or plain in _PETSC_WORDS:
            return
        ours = difflib.get_close_matches(plain.partition("_")[0] + "_", families, cutoff=0.75)
        if "_" in plain and plain == name.lower() and not ours:
            return
    nearest = lacks_prefix or difflib.get_close_matches(plain, known, n=1, cutoff=0.5)
    advice = f"did you mean -{known[nearest[0]]}?" if nearest else "-help lists the options"
    raise InputError(f"unknown option -{name}; {advice}")
