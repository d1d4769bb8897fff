"""What the manual, the notebooks and the citation must keep to. `make docs` checks their links."""

import json
import re
import shlex
from pathlib import Path

import interface
import pytest

from cloudnet_env import __version__

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted(ROOT.glob("docs/notebooks/*.ipynb"))
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_is_stored_without_output(path):
    cells = [c for c in json.loads(path.read_text("utf-8"))["cells"] if c["cell_type"] == "code"]
    assert cells and not any(cell["outputs"] or cell["execution_count"] for cell in cells)


def test_the_citation_is_of_this_release():
    assert f"\nversion: {__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_every_command_that_the_manual_shows_has_those_flags():
    text = "\n".join(page.read_text("utf-8") for page in PAGES).replace("\\\n", " ")
    shown = re.findall(r"^cloudnet (.*)", text, re.M) + re.findall(r"`cloudnet ([^`]*)`", text)
    flags = interface.commands()
    assert len(shown) > 20
    for line in shown:
        command, *words = shlex.split(line, comments=True)
        assert {word for word in words if word.startswith("--")} <= {*flags[command], "--help"}, (
            line
        )
