"""A reserve, a study or a backtest as a report, a workbook or a table."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from lossweave._base.errors import LossweaveError, check_choice
from lossweave._base.files import Location, deliver, replacing
from lossweave._base.text_tables import to_csv, to_latex, to_markdown
from lossweave._output.report.arena import render_arena
from lossweave._output.report.judgement import points
from lossweave._output.report.page import render
from lossweave._output.review import Review
from lossweave._output.sheets import sheets_of
from lossweave._output.workbook import Sheet, write_workbook
from lossweave._reserves.reserves import Reserves, notes_to_show
from lossweave._studies.backtest_scores import Backtest
from lossweave._studies.comparison.study import Study

SUFFIXES = (".html", ".xlsx", ".csv", ".json")
_TABLES = {".csv": to_csv, ".md": to_markdown, ".tex": to_latex}
BACKTEST_SUFFIXES = (".html", *_TABLES)


def _records(table: pd.DataFrame) -> list[dict[Any, Any]]:
    table = table.reset_index(allow_duplicates=True)
    finite = table.notna() & ~table.isin([float("inf"), -float("inf")])
    return table.astype(object).where(finite, None).to_dict("records")


def _backtest_as(suffix: str, result: Backtest) -> str:
    check_choice("The file's extension", suffix, BACKTEST_SUFFIXES)
    if suffix == ".html":
        return render_arena(result)
    board = result.leaderboard()
    record = result.provenance | {"notes": " ".join(result.notes)}
    for_print = board.drop(columns="mc_error").round(3)
    return _TABLES[suffix](board if suffix == ".csv" else for_print, record)


def export(
    result: Reserves | Study | Backtest, path: Location, reserves: Reserves | None = None
) -> None:
    """Write a self-contained report (.html), a workbook (.xlsx), .json, or the main table (.csv).

    A backtest gives a report (.html), or its leaderboard as .csv, Markdown (.md) or LaTeX (.tex).

    Args:
        result: Reserves, a study or a backtest.
        path: The file. Its extension chooses the form.
        reserves: For a study, the distribution to show. By default its best model's.
    """
    suffix = Path(path).suffix.lower()
    if isinstance(result, Backtest):
        deliver(_backtest_as(suffix, result), path)
        return
    check_choice("The file's extension", suffix, SUFFIXES)
    if not isinstance(result, Reserves | Study):
        raise LossweaveError(
            f"Reserves, a study or a backtest can be exported, not {type(result).__name__}."
        )
    study = result if isinstance(result, Study) else None
    if study is not None and suffix == ".csv":
        study.to_csv(path)
        return
    reserves = result if isinstance(result, Reserves) else reserves or result.best.simulate()
    study_notes = []
    record = {}
    if study is not None:
        study_notes = [note for note in study.notes if not note.startswith("Best model")]
        for name, value in study.provenance.items():
            if value != reserves.provenance.get(name):
                record[f"study_{name}"] = value
    record |= reserves.provenance
    notes = [*study_notes, *notes_to_show(reserves)]
    review = Review(reserves)
    if suffix == ".html":
        deliver(render(review, study, study_notes, record), path)
    elif suffix == ".csv":
        effects = reserves.effects().T
        effects.columns = [f"effect of {', '.join(row)}" for row in effects.columns]
        deliver(
            to_csv(reserves.to_frame().join(effects), record | {"notes": " ".join(notes)}), path
        )
    elif suffix == ".json":
        tables = {name: _records(sheet.table) for name, sheet in sheets_of(review, study).items()}
        document = {"notes": notes, "provenance": record, **tables}
        deliver(json.dumps(document, indent=1, ensure_ascii=False), path)
    else:
        sentences = [*notes, *map(" ".join, points(review)), *reserves.portfolio.reading]
        settings = pd.DataFrame(record.items(), columns=["setting", "value"])
        words = {
            "notes": Sheet(pd.DataFrame(index=pd.Index(sentences, name="note"))),
            "provenance": Sheet(settings.set_index("setting")),
        }
        with replacing(path) as scratch:
            write_workbook(sheets_of(review, study) | words, scratch)
