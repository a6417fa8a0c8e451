"""The command frame, on a toy command."""

import contextlib
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from petsc4py import PETSc

from mprgp_petsc import InputError
from mprgp_petsc.toolkit.arguments import parse_arguments
from mprgp_petsc.toolkit.command import Command, ReportSettings, run_program
from mprgp_petsc.toolkit.options import Settings, option
from mprgp_petsc.toolkit.options_file import expanded
from mprgp_petsc.toolkit.parallel import collective, on_root
from mprgp_petsc.toolkit.petsc import Owner

from support import WORLD, on_1_2_3_ranks


@dataclass(frozen=True, kw_only=True)
class Oven(Settings):
    """Baking"""

    prefix = "oven_"
    minutes: int = option(30, "time to bake", above=0)
    heat: tuple[float, ...] = option((180.0,), "degrees")
    fan: bool = option(False, "circulate the air")
    mode: str = option("bake", "what to do", choices=("bake", "burn", "fail"))
    recipe: Path | None = option(None, "what to bake", file="input")


def bake(run):
    oven = Oven().with_options()
    with collective(run.comm):
        if oven.mode == "fail" and run.comm.rank == run.comm.size - 1:
            raise InputError("no power")
    return {"converged": oven.mode == "bake", "oven": [oven.minutes, oven.heat, oven.fan]}


def main(words):
    return run_program("oven", [Command("", "Bakes.", bake, (Oven, ReportSettings))], words)


@on_1_2_3_ranks
def test_options_reach_the_work_and_figures_the_report(command):
    outcome = command(main, "-oven_fan", "-oven_minutes", "1e2", "-oven_heat", "-5,2.5")
    assert outcome.status == 0
    assert outcome.report["oven"] == [100, [-5, 2.5], True]
    assert outcome.report["ranks"] == WORLD.size
    assert command(main).report["oven"] == [30, [180], False]
    assert command(main, "-oven_mode", "burn").status == 1


@on_1_2_3_ranks
@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("-oven_minuets 5", "did you mean -oven_minutes?"),
        ("-ovne_minutes 5", "did you mean -oven_minutes?"),
        ("--oven-minutes=5", "did you mean -oven_minutes?"),
        ("-minutes 5", "did you mean -oven_minutes?"),
        ("-oven_minutes", "needs a whole number"),
        ("-oven_minutes 2.5", "needs a whole number, not '2.5'"),
        ("-oven_minutes 0", "above 0"),
        ("-oven_heat nan", "finite number"),
        ("-oven_mode boil", "one of bake, burn, fail"),
        ("-oven_recipe absent", "cannot read absent"),
        ("-options_file absent", "cannot read absent"),
        ("-report absent/report.json", "cannot write absent/report.json"),
        ("cake", "unexpected word 'cake'"),
        ("-oven_mode fail", "no power"),
    ],
)
def test_a_mistake_gets_one_message(command, words, message):
    outcome = command(main, *words.split(), report=False)
    assert outcome.status == 2
    assert len(outcome.stderr.splitlines()) == 1
    assert message in outcome.stderr


@on_1_2_3_ranks
@pytest.mark.parametrize("flag", ["-help", "--help", "-h"])
def test_help_is_printed_once(command, flag):
    outcome = command(main, flag, report=False)
    assert (outcome.status, outcome.stdout.count("time to bake [30]")) == (0, 1)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_command_line_overrides_a_file_and_that_the_environment(
    command, folder, monkeypatch, encoding
):
    monkeypatch.setenv("PETSC_OPTIONS", "-oven_fan -oven_heat 1")
    (folder / "options").write_text("# hot\r\n-oven_heat 2 -oven_minutes 2\r\n", encoding)
    outcome = command(main, "-options_file", folder / "options", "-oven_minutes", 3)
    assert outcome.report["oven"] == [3, [2], True]


@on_1_2_3_ranks
@pytest.mark.parametrize(
    ("name", "words", "text"),
    [
        (
            "o.yaml",
            "-options_file {}",
            "oven:\r\n  minutes: 3  # short\r\n  heat: [1, 2]\r\n  fan:",
        ),
        ("o.json", "-options_file {}", '{"oven": {"minutes": 3, "heat": [1, 2], "fan": true}}'),
        ("o", "-options_file {}", "---\noven_minutes: 3\n---\noven: {heat: '1,2', fan: yes}"),
        ("o", "-options_file {}:yaml -oven_minutes 3", "oven: {minutes: 9, heat: [1, 2], fan: 1}"),
        ("o", "-prefix_push oven_ -options_file_yaml {} -fan -prefix_pop", "minutes: 3\nheat: 1,2"),
    ],
)
def test_options_in_yaml(command, folder, name, words, text):
    on_root(WORLD, lambda: (folder / name).write_text(text, "utf-16"))
    assert command(main, *words.format(folder / name).split()).report["oven"] == [3, [1, 2], True]


def test_yaml_gives_the_options_that_petsc_finds_in_it(folder):
    (folder / "more.yaml").write_text("max_it: 7\n")
    (folder / "o.yaml").write_text(
        "$$: &tight {rtol: 1e-9, atol: 010}\n"
        f"ksp:\n  <<: *tight\n  $$1: !include {folder}/more.yaml\n  monitor:\n"
        "mg_levels:\n  - a: {pc_type: sor}\n  - b\n"
    )
    with Owner() as owner:
        database = owner.keep(PETSc.Options().create())
        database.insertString(f"-options_file {folder}/o.yaml")
        expected = {name: value or "" for name, value in database.getAll().items()}
    assert len(expected) == 6
    assert dict(parse_arguments(["-options_file", f"{folder}/o.yaml"], [])[1]) == expected


def test_yaml_tells_capital_letters_from_small_ones():
    assert expanded(["-options_string_yaml", "{b: 1, B: 2}"]) == ["-b", "1", "-B", "2"]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("o.yaml", "oven:\n  minuets: 3\n", "did you mean -oven_minutes?"),
        ("o.yaml", "oven:\n\tminutes: 3\n", "o.yaml, line 2: this is not valid YAML"),
        ("o.yaml", "-oven_minutes 3\n", "o.yaml, line 1: expected `name: value`"),
        ("o.yaml", "&a {oven: *a}", "not valid YAML"),
        ("o.yaml", "oven: {recipe: crêpe}", "save it as UTF-8"),
        ("o.txt", "oven:\n  minutes: 3\n", "-options_file_yaml"),
    ],
)
def test_a_bad_options_file_gets_one_message(command, folder, name, text, message):
    (folder / name).write_text(text, "latin-1")
    outcome = command(main, "-options_file", folder / name)
    assert (outcome.status, len(outcome.stderr.splitlines())) == (2, 1)
    assert message in outcome.stderr


def test_an_output_never_replaces_an_input(command, folder):
    recipe = folder / "recipe"
    recipe.write_text("flour")
    outcome = command(main, "-oven_recipe", recipe, "-report", recipe, report=False)
    assert (outcome.status, recipe.read_text()) == (2, "flour")


@given(st.lists(st.sampled_from(["-oven_fan", "-oven_heat", "-", "--", "-x", "1"]) | st.text()))
def test_any_words_are_parsed_or_refused(words):
    with contextlib.suppress(InputError):
        positional, assignments = parse_arguments(words, [Oven])
        assert len(positional) + len(assignments) <= len(words)
