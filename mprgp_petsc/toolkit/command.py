"""The frame of the three commands: arguments, help, early checks, the report, the exit status."""

import json
import math
import signal
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from .arguments import assigned, parse_arguments
from .checkpoint import Checkpoint
from .console import Console, announce
from .errors import InputError
from .faults import ExitStatus, guarded, handling
from .limits import peak_memory
from .options import Settings, option
from .options_file import HELP_FLAGS
from .output import atomic_path, check_writable
from .parallel import on_root
from .usage import help_text

Report = dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class ReportSettings(Settings):
    """Report"""

    report: Path | None = option(None, "write the run's figures here, as JSON", file="output")


@dataclass(frozen=True, kw_only=True)
class CheckpointSettings(Settings):
    """Stopping and resuming"""

    checkpoint: Path | None = option(
        None, "save the state in this directory, and resume from it if it is present"
    )
    checkpoint_interval: float = option(600.0, "seconds between checkpoints", at_least=0)


@dataclass(frozen=True)
class Run:
    """What a command works with. It reads its options with `ItsSettings().with_options()`."""

    comm: MPI.Comm
    arguments: list[str]
    console: Console
    checkpoint: Checkpoint


@dataclass(frozen=True)
class Command:
    """`name` is the sub-command, or "" if the program has none. `work` returns the report."""

    name: str
    summary: str
    work: Callable[[Run], Report]
    settings: tuple[type[Settings], ...]
    arguments: tuple[str, ...] = ()


def run_program(program: str, commands: Sequence[Command], words: Sequence[str] | None) -> int:
    """Run the command that `words` (by default the command line) name; return the exit status."""
    words = list(sys.argv[1:] if words is None else words)
    comm = MPI.COMM_WORLD
    console = Console(comm)

    def work() -> int:
        try:
            with console.showing_warnings(program):
                return _dispatch(program, commands, words, comm, console)
        finally:
            console.clear()

    return int(guarded(program, comm, work))


def _dispatch(
    program: str, commands: Sequence[Command], words: list[str], comm: MPI.Comm, console: Console
) -> int:
    command = next((c for c in commands if not c.name or [c.name] == words[:1]), None)
    if any(word in HELP_FLAGS for word in words):
        console.say(_help(program, [command] if command else commands))
        return 0
    if command is None:
        names = " or ".join(known.name for known in commands)
        raise InputError(f"the first word must be {names}; see {program} -help")
    words = words[bool(command.name) :]
    arguments, assignments = on_root(comm, lambda: parse_arguments(words, command.settings))
    if len(arguments) > len(command.arguments):
        raise InputError(f"unexpected word {arguments[len(command.arguments)]!r}; see -help")
    if len(arguments) < len(command.arguments):
        raise InputError(f"{command.arguments[len(arguments)]} is missing; see -help")
    with assigned(assignments):
        _check_options(command, arguments, comm)
        return _execute(command, arguments, comm, console)


def _execute(command: Command, arguments: list[str], comm: MPI.Comm, console: Console) -> int:
    resuming = CheckpointSettings().with_options()
    checkpoint = Checkpoint(resuming.checkpoint, comm, resuming.checkpoint_interval)
    stop_signals = (signal.SIGTERM, signal.SIGUSR1) if checkpoint.enabled else ()
    with handling(checkpoint.request_stop, *stop_signals):
        report = command.work(Run(comm, arguments, console, checkpoint))
        announce(report.setdefault("warnings", []), comm)
        report |= {"ranks": comm.size, "peak_memory_bytes": peak_memory(comm)}
        if path := ReportSettings().with_options().report:
            on_root(comm, lambda: _write_report(path, report))
    return ExitStatus.CONVERGED if report.get("converged", True) else ExitStatus.NOT_CONVERGED


def _check_options(command: Command, arguments: list[str], comm: MPI.Comm) -> None:
    files = [("input", "an input", Path(word)) for word in arguments]
    for group in command.settings:
        settings = group().with_options()
        for declared in group.options():
            value = getattr(settings, declared.attribute)
            if value is None and declared.required:
                raise InputError(f"-{declared.name} is missing ({declared.description})")
            if value is not None and declared.file:
                files.append((declared.file, f"-{declared.name}", Path(value)))
    on_root(comm, lambda: _check_files(files))


def _check_files(files: list[tuple[str, str, Path]]) -> None:
    taken: dict[Path, str] = {}
    for role, flag, path in sorted(files):  # inputs first
        if role == "input" and (not path.exists() or path.is_dir()):
            cause = "it is a directory" if path.is_dir() else "no such file"
            raise InputError(f"cannot read {path}: {cause}")
        if role == "output":
            check_writable(path)
            if path.resolve() in taken and not path.is_char_device():
                raise InputError(f"{flag} would overwrite {path}, which is {taken[path.resolve()]}")
        taken[path.resolve()] = flag


def _write_report(path: Path, report: Report) -> None:
    with atomic_path(path) as draft:
        draft.write_text(json.dumps(_plain(report), indent=2, allow_nan=False) + "\n")


def _plain(value: Any) -> Any:
    """Strict JSON has no NumPy types, and null in place of inf and NaN."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _help(program: str, commands: Sequence[Command]) -> str:
    lines = []
    for command in commands:
        usage = " ".join(filter(None, (program, command.name, *command.arguments)))
        lines += [f"usage: {usage} [options]", f"  {command.summary}"]
    groups = dict.fromkeys(group for command in commands for group in command.settings)
    lines.append(help_text(list(groups)))
    lines.append("\nPETSc's own options work too, such as -options_file and -log_view.")
    return "\n".join(lines)
