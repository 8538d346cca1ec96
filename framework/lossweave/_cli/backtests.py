"""The data, entries and files of `lossweave backtest`."""

from pathlib import Path
from typing import Any

import lossweave as lw
from lossweave._base.files import deliver, replacing
from lossweave._base.text_tables import to_csv
from lossweave._output.export import BACKTEST_SUFFIXES
from lossweave._studies.backtest_scores import Backtest

SUFFIXES = (*BACKTEST_SUFFIXES, ".png", ".lw")
PANEL_SETTINGS = {"valuations": (1999, 2001, 2003, 2005, 2007), "origins": 10}


def insurers(data: lw.Portfolio | str, split: Any, separately: bool) -> dict[Any, lw.Portfolio]:
    """A named panel's portfolios, or those of a file."""
    if isinstance(data, str):
        return lw.datasets.panel(data, split or "development")
    if split:
        raise lw.LossweaveError("Only a panel, such as schedule_p, has a split.")
    groups: dict[str, list[str]] = {}
    for line in data.lines:
        groups.setdefault(line.partition(" / ")[0] if separately else "portfolio", []).append(line)
    return {name: data.select(lines) for name, lines in groups.items()}


def entries(
    names: list[str], structure: str, method: str | None, simulator: str | None
) -> dict[str, Any]:
    """A model for each name. The default recipe has its own structure, method and simulator."""
    if names == ["default"] and (method or simulator):
        raise lw.LossweaveError("--method and --simulator are for the models that -m names.")
    return {
        name: name if name == "default" else (lw.Model(name, structure), method, simulator)
        for name in names
    }


def write(result: Backtest, path: Path) -> None:
    """In the form that the file's extension names."""
    suffix = path.suffix.lower()
    if suffix == ".csv":
        scores = result.to_frame().set_index("portfolio")
        deliver(to_csv(scores, {"seed": result.provenance["seed"]}), path)
    elif suffix == ".png":
        with replacing(path) as scratch:
            lw.plots.pp(result).savefig(scratch)
    elif suffix == ".lw":
        lw.save(result, path)
    else:
        lw.export(result, path)
