"""Labels are the user's own text. Those that are numbers are compared as numbers."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal

import numpy as np
from mpi4py import MPI

from mprgp_petsc.toolkit.tables import parse_number

MOST_CLASSES = 4096
_LONGEST_NUMBER = 400
_NO_NUMBER_IN_A_LABEL = re.compile(r"[^-+−.,\deE]|[eE][-+−]?\d{5}")


def number_in(label: str) -> Decimal | None:
    """The exact number that a label spells, with a decimal point or comma.

    Codes such as 1D3 stay words, or two classes of a stored model could become one.
    """
    if len(label) >= _LONGEST_NUMBER or _NO_NUMBER_IN_A_LABEL.search(label):
        return None
    is_number = parse_number(label, ".,") is not None
    return Decimal(label.replace("−", "-").replace(",", ".")) if is_number else None


def identity(label: str) -> tuple[int, Decimal | str]:
    """Equal for two spellings of one class. Numbers sort by value, and before words.

    >>> identity("+1") == identity("1.0") < identity("10") < identity("cat")
    True
    """
    number = number_in(label)
    return (1, unicodedata.normalize("NFC", label)) if number is None else (0, number)


def sorted_classes(labels: Iterable[str], comm: MPI.Comm) -> tuple[str, ...]:
    """The classes of all ranks in order, each in its shortest spelling. Collective."""
    spellings = sorted(comm.allreduce(set(labels), op=set.union), key=lambda s: (len(s), s))
    shortest = {identity(label): label for label in reversed(spellings)}
    return tuple(shortest[key] for key in sorted(shortest))


def look_alike_warnings(classes: Iterable[str]) -> list[str]:
    """A sentence for each of the first few pairs of classes that may be one, mistyped.

    >>> len(look_alike_warnings(["TEA", "coffee", "tea."])), look_alike_warnings(["A+", "A-"])
    (1, [])
    """
    seen: dict[str, str] = {}
    warnings = []
    for label in classes:
        plain = unicodedata.normalize("NFKC", label).casefold().rstrip(".,;")
        if seen.setdefault(plain, label) != label:
            warnings.append(
                f"The labels {seen[plain]!r} and {label!r} look alike, but count as two classes. "
                "If they are one, spell them the same."
            )
    return warnings[:10]


def positions(labels: Iterable[str], classes: Sequence[str]) -> np.ndarray:
    """The place of each label among the classes, or −1."""
    known = {identity(label): place for place, label in enumerate(classes)}
    return np.array([known.get(identity(label), -1) for label in labels], dtype=np.int32)


def as_text(label: object) -> str:
    """The text of a label that came in an array.

    >>> as_text(-1.0), as_text(b"cat")
    ('-1', 'cat')
    """
    if isinstance(label, bytes):
        return label.decode(errors="backslashreplace")
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    return str(label)
