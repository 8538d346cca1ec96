"""The code of the README and the manual runs, and the generated page is current."""

import os
import re
import subprocess
import sys
from pathlib import Path

import capabilities
import pytest
from support import ROOT

BLOCK = re.compile(r'^```(\w*)(?: title="(.*?)")?\n(.*?)^```', re.M | re.S)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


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
@pytest.mark.parametrize("page", [each for each in PAGES if script(each)], ids=lambda p: p.name)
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


def test_the_page_of_capabilities_is_current():
    assert capabilities.PAGE.read_text(encoding="utf-8") == capabilities.page(), "Run make docs."
