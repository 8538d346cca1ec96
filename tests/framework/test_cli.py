import io
import subprocess
import sys

from support import AUTO, increments, with_payment

from lossweave import _progress


def run(*arguments):
    command = [sys.executable, "-m", "lossweave", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def test_compare_on_a_file(tmp_path):
    path = tmp_path / "auto.csv"
    increments(AUTO).rename(columns={"origin": "when"}).to_csv(path, index=False)
    options = "-m", "cross_classified", "-s", "independent", "--column", "origin=when"
    done = run("compare", path, *options, "--line", "personal_auto", "--draws", 300)
    assert done.returncode == 0
    assert "6,464,083" in done.stdout
    assert "6,439,892" in done.stdout


def test_bad_input_is_one_message(tmp_path):
    path = tmp_path / "auto.csv"
    increments(with_payment(AUTO, "personal_auto", 1990, 2, 0)).to_csv(path, index=False)
    done = run("compare", path, "-m", "cross_classified")
    assert done.returncode == 1
    assert "Line 'personal_auto', origin 1990, lag 2" in done.stderr
    assert "Traceback" not in done.stderr


def test_plugins():
    assert ["copula", "gumbel", "lossweave"] in [
        row.split()[:3] for row in run("plugins").stdout.splitlines()
    ]


def test_long_work_shows_a_bar_on_a_terminal(monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(_progress, "_PATIENCE", -1)
    monkeypatch.setenv("TERM", "xterm")
    assert list(_progress.track(range(3), 3, "Counting")) == [0, 1, 2]
    assert "Counting" in screen.getvalue()
