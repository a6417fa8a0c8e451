"""The manual's commands and programs run, its links work, and its generated pages are current.

A block marked `<!-- file: NAME -->` is saved instead. One marked `<!-- tested by: PATH -->`
installs or takes long, and PATH runs it or a small version of it.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from support import ROOT, launch, shared

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"(?:^<!-- (file|tested by): (\S+) -->\n+)?^```(\w*)\n(.*?)^```", re.M | re.S)

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


@each_page
def test_the_commands_run(page, tmp_path):
    here = tmp_path / "checkout"
    here.mkdir()
    for name in ("scripts", "slurm"):
        (here / name).symlink_to(ROOT / name)
    (tmp_path / "shared").symlink_to(ROOT.parent / "shared")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    program = ""
    for mark, path, language, text in BLOCK.findall(page.read_text()):
        if mark == "file":
            (here / path).write_text(text)
        elif mark == "tested by":
            assert (ROOT / path).exists()
        elif language == "python":
            program += text
        elif language == "sh":
            run(["bash", "-e", "-c", text], here, environment)
    if program:
        run([sys.executable, "-c", program], here, environment)


def run(words, folder, environment):
    if "../shared" in words[-1]:
        shared("data")
    done = subprocess.run(
        words, cwd=folder, env=environment, capture_output=True, text=True, timeout=100, input=""
    )
    assert done.returncode == 0, words[-1] + done.stdout + done.stderr


@each_page
def test_the_links_lead_somewhere(page):
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", page.read_text()))
    targets = re.findall(r"\]\((?!http)([^)#]+)[^)]*\)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("name", ["options", "api"])
def test_a_generated_page_is_current(name):
    assert launch(ROOT / f"scripts/{name}_page.py").stdout == (ROOT / f"docs/{name}.md").read_text()
