"""Reading `-options_file`, plain or YAML, and PETSc's other options that stand for options.

PETSc's own reader aborts on a byte-order mark or two options in a line, and takes -B for -b.
This runs before PETSc starts, so it must not import it.
"""

import os
import re
import shlex
from collections.abc import Iterator, Sequence
from typing import Any

from .errors import InputError, import_extra
from .text import open_text

HELP_FLAGS = ("-h", "-help", "--help")
_WITH_A_VALUE = ("-options_file", "-options_file_yaml", "-options_string_yaml", "-prefix_push")
_DEEPEST = 16

startup_errors: list[InputError] = []
"""Why the command line's options could not be given to PETSc; raised when options are read."""


def is_name(word: str) -> bool:
    """Whether the word names an option, unlike a value such as -1 or -inf."""
    return bool(re.match(r"--?[A-Za-z]", word)) and word.lower() not in ("-inf", "-infinity")


def expanded(words: Sequence[str], depth: int = 0) -> list[str]:
    """`words`, with files and YAML replaced by their options, and pushed prefixes applied.

    >>> expanded("-prefix_push ksp_ -rtol 0.1 -prefix_pop -n -1".split())
    ['-ksp_rtol', '0.1', '-n', '-1']
    """
    result: list[str] = []
    prefixes: list[str] = []
    remaining = iter(words)
    for word in remaining:
        flag, found = word.lower(), [word]
        if flag in _WITH_A_VALUE and not (value := next(remaining, "")):
            raise InputError(f"{word} needs a {'path' if 'file' in flag else 'value'}")
        if flag == "-prefix_push":
            prefixes.append(value)
        elif flag == "-prefix_pop":
            del prefixes[-1:]
        else:
            if flag == "-options_string_yaml":
                found = expanded(_yaml_words(value, word), depth + 1)
            elif flag in _WITH_A_VALUE:
                if depth > _DEEPEST:
                    raise InputError(f"the options file {value} includes itself")
                found = expanded(_file_words(value, flag.endswith("yaml")), depth + 1)
            result += [f"-{''.join(prefixes)}{w[1:]}" if is_name(w) else w for w in found]
    return result


def split_words(text: str, source: str) -> list[str]:
    """The words of a text, as a shell would split them."""
    if "\0" in text:
        raise InputError(f"{source} is not text")
    try:
        return shlex.split(text, comments=True)
    except ValueError as error:
        raise InputError(f"{source}: {error}") from None


def _file_words(name: str, is_yaml: bool) -> list[str]:
    path = os.path.expandvars(name.removesuffix(":yaml"))
    with open_text(path, errors="surrogateescape") as file:
        text = file.read()
    is_yaml |= name.lower().endswith((":yaml", ".yaml", ".yml", ".json"))
    if is_yaml or text.startswith(("%YAML ", "---")):
        return _yaml_words(text, path)
    words = split_words(text, path)
    for before, word in zip(["", *words], words, strict=False):
        if not is_name(before) and not is_name(word):
            advice = "; a file of YAML goes with -options_file_yaml" * (":" in word)
            raise InputError(f"{path}: {word[:40]!r} is neither an option nor its value{advice}")
    return words


def _yaml_words(text: str, source: str) -> list[str]:
    yaml = import_extra("yaml", "yaml")
    if re.search("[\udc80-\udcff]", text):  # bytes that could not be decoded
        raise InputError(f"{source} is not UTF-8 text, as YAML must be: save it as UTF-8")
    try:  # nodes keep each value as it was spelt, and build no objects
        documents = yaml.compose_all(text, yaml.BaseLoader)
        return [word for root in documents if root.value for word in _flattened(root, "", source)]
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f"{source}, line {mark.line + 1}" if mark else source
        cause = getattr(error, "problem", None) or str(error).partition("\n")[0]
        raise InputError(f"{place}: this is not valid YAML: {cause}") from None


def _flattened(mapping: Any, prefix: str, source: str) -> Iterator[str]:
    """As in PETSc, nested keys are joined by underscores, and the items of a list by commas."""
    if mapping.id != "mapping" or any(key.id != "scalar" for key, _ in mapping.value):
        raise InputError(f"{source}, line {mapping.start_mark.line + 1}: expected `name: value`")
    for key, node in mapping.value:
        name, items = prefix + key.value, node.value if node.id == "sequence" else [node]
        if key.value == "<<":
            for merged in items:
                yield from _flattened(merged, prefix, source)
        elif key.value.startswith("$$"):  # a place for anchors, or for another file
            if node.tag.endswith("!include"):
                included = ["-options_file_yaml", str(node.value)]
                pushed = ["-prefix_push", prefix, *included, "-prefix_pop"]
                yield from pushed if prefix else included
        else:
            values = []
            for item in items:
                if item.id == "scalar":
                    values.append(item.value)
                else:  # in a list, its key is an item too
                    yield from _flattened(item, name + "_", source)
                    values += [k.value for k, _ in item.value if not k.value.startswith("$$")]
            if node.id != "mapping":
                yield from ("-" + name, ",".join(values))
