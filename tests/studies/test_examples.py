import runpy
import sys

import pytest
from support import ROOT

# Each script, with a figure of the reference that it must print.
EXAMPLES = {
    "pairwise_study.py": "log-likelihood 348.72",
    "calendar_year_study.py": "404.35",
    "bayesian_study.py": "Table A4",
    "vine_study.py": "independent",
    "method_study.py": "coverage",
}


@pytest.mark.long
@pytest.mark.parametrize("name", EXAMPLES)
def test_the_example_prints_its_study(name, capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", [name])
    runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
    assert EXAMPLES[name] in capsys.readouterr().out
