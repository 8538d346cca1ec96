"""The code of the README and the manual runs, and the generated page is current."""

import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import capabilities
import pytest
from support import ROOT

import lossweave as lw
from lossweave.extend import Plugin, Projection
from lossweave_copulas import Grouped
from lossweave_marginals import Regression

BLOCK = re.compile(r'^```(\w*)(?: title="(.*?)")?\n(.*?)^```', re.M | re.S)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
INTERFACES = [
    lw.Marginal,
    lw.Forecaster,
    lw.Family,
    lw.Copula,
    lw.Structure,
    lw.Simulator,
    lw.Criterion,
]


def script(page):
    """The page as one program. A block with a title is a file, and a text block is a picture."""
    steps = []
    for language, title, body in BLOCK.findall(page.read_text(encoding="utf-8")):
        if title:
            steps.append(f"__import__('pathlib').Path({title!r}).write_text({body!r})")
        elif language == "sh":
            steps.append(f"__import__('subprocess').run(['sh', '-ec', {body!r}], check=True)")
        elif language != "text":
            assert language == "python", f"{page.name} has a block that cannot be run"
            steps.append(body)
    return "\n".join(steps)


@pytest.mark.long
@pytest.mark.parametrize("page", [page for page in PAGES if script(page)], ids=lambda p: p.name)
def test_every_code_block_runs(page, tmp_path):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        [sys.executable, "-c", script(page)],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout[-1000:] + done.stderr


def section(heading):
    """The text under one heading of the page of interfaces, up to the next of any level."""
    text = (ROOT / "docs" / "interfaces.md").read_text(encoding="utf-8")
    return re.search(rf"^#+ {heading}\n(.*?)(?=^#|\Z)", text, re.M | re.S)[1]


def entry(owner, name):
    """How the manual must show a member: with its arguments and defaults, and bold if required."""
    member = getattr(owner, name, None)
    if not inspect.isroutine(member):
        return f"`{name}`"
    arguments = [
        str(argument.replace(annotation=argument.empty))
        for argument in inspect.signature(member).parameters.values()
        if argument.name != "self"
    ]
    call = f"`{name}({', '.join(arguments)})`"
    required = issubclass(owner, Plugin) and name in owner.__abstractmethods__
    return f"| **{call}** |" if required else f"| {call} |"


@pytest.mark.parametrize("owner", [Plugin, *INTERFACES, Regression, Grouped, Projection])
def test_the_manual_gives_every_member_of_an_interface(owner):
    declared = {*vars(owner), *inspect.get_annotations(owner)}
    if owner is Regression:
        declared -= set(inspect.signature(owner).parameters)  # Its options are not for overriding.
    inherited = {*dir(owner.__base__), *inspect.get_annotations(owner.__base__)}
    inherited |= {"kind", "fast_paths", "methods", "dependent_draws"}  # These stand elsewhere.
    added = sorted(name for name in declared - inherited if not name.startswith("_"))
    text = section("Every plugin" if owner is Plugin else owner.__name__)
    assert added
    assert [entry(owner, name) for name in added if entry(owner, name) not in text] == []


def test_the_page_of_capabilities_is_current(monkeypatch):
    monkeypatch.setattr("lossweave._registry.discovery._added", {})  # Other tests' plugins.
    assert capabilities.PAGE.read_text(encoding="utf-8") == capabilities.page(), "Run make docs."
