"""The time to start, beside that of importing pandas and SciPy's special functions."""

import subprocess
import sys

from measure import report, timed


def seconds(*arguments: str) -> float:
    command = [sys.executable, *arguments]
    return timed(lambda: subprocess.run(command, check=True, capture_output=True), 9)[0]


def main() -> None:
    floor = seconds("-c", "import pandas, scipy.special")
    for name, ours in {
        "import lossweave": seconds("-c", "import lossweave"),
        "lossweave --help": seconds("-m", "lossweave", "--help"),
    }.items():
        figure = f"{ours:.2f} s, the floor {floor:.2f} s, {ours / floor:.2f} times"
        report(name, figure, "1.3 times", ours / floor <= 1.3)


if __name__ == "__main__":
    main()
