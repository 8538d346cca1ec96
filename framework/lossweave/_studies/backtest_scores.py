"""The result of a backtest."""

from __future__ import annotations

import hashlib
import warnings
from functools import cached_property
from typing import get_args

import attrs
import numpy as np
import pandas as pd

from lossweave._base.errors import LossweaveError, LossweaveWarning, check_choice
from lossweave._base.files import Location
from lossweave._base.later_fields import LaterFields
from lossweave._base.summary import Shown, Summary
from lossweave._base.workers.tasks import Workers
from lossweave._data.portfolio import Portfolio
from lossweave._models.residuals import distances
from lossweave._registry.provenance import versions
from lossweave._studies.arena.baseline import MACK
from lossweave._studies.arena.cases import Design, choose_cases
from lossweave._studies.arena.entries import Entries, as_entries
from lossweave._studies.arena.leaderboard import Score, Split, at_level, leaderboard, matched, ratio
from lossweave._studies.arena.notes import noise_note, notes
from lossweave._studies.arena.scoring import BASIC, BATCHES, FURTHER, KeptDraws, score_entries

_CASE = ["portfolio", "valuation", "line"]


@attrs.frozen(eq=False, repr=False)
class Backtest(Shown, LaterFields):
    """Forecasts against outcomes. `lw.backtest` makes one.

    Attributes:
        dropped: A row for each line that was left out at a valuation, with the reason.
    """

    _table: pd.DataFrame
    _design: Design | None = None
    _portfolios: dict[str, Portfolio] = attrs.field(factory=dict)
    dropped: pd.DataFrame = attrs.field(factory=lambda: pd.DataFrame(columns=[*_CASE, "reason"]))
    _draws: KeptDraws = attrs.field(factory=dict)
    _versions: str = ""

    @cached_property
    def _rows(self) -> pd.DataFrame:
        """The table with every column, since failures and old pickles have only some."""
        batches = [column for columns in BATCHES.values() for column in columns]
        return self._table.reindex(columns=[*BASIC, *FURTHER, *batches]).fillna({"horizon": 0})

    @property
    def notes(self) -> tuple[str, ...]:
        """What to know before relying on it: failures, training, noise and dropped lines."""
        return notes(self._rows, self.dropped)

    @property
    def provenance(self) -> dict[str, str]:
        """The settings, versions and a hash of the data."""
        if self._design is None:
            return {}
        settings = attrs.asdict(self._design, filter=lambda _, value: value is not None)
        # An exported leaderboard has a column named cases, beside one for each of these.
        settings["screen"] = settings.pop("cases")
        digests = "".join(self._portfolios[name].digest for name in sorted(self._portfolios))
        return {name: str(value) for name, value in settings.items()} | {
            "versions": self._versions,
            "data_sha256": hashlib.sha256(digests.encode()).hexdigest(),
        }

    def to_frame(self, full: bool = False) -> pd.DataFrame:
        """A row for each portfolio, valuation, model and line or total. `note` gives failures.

        Args:
            full: Add each forecast's size, dependence scores, fitted model, seed and time, and
                rows for the total within each `horizon`. The other rows have a horizon of 0.

        Returns:
            The table.
        """
        if full:
            return self._rows[[*BASIC, *FURTHER]].copy()
        return self._rows.loc[self._rows["horizon"] == 0, BASIC].reset_index(drop=True)

    def leaderboard(self, by: Split | None = None, totals: bool = True) -> pd.DataFrame:
        """Rank the entries on the same cases. One that fails on a case takes Mack's forecast of it.

        Args:
            by: Rank within each "valuation", "line", third by "size", or "horizon".
            totals: False for single lines in place of the insurers' totals.

        Returns:
            A row for each entry, best first. `crps_ratio` is the geometric mean of CRPS over
                Mack's, and `low` and `high` are its 95% interval, from resampling insurers. The
                manual's page on the arena defines the other columns.
        """
        check_choice("by", by, [None, *get_args(Split)])
        return leaderboard(self._rows, by, totals)

    def paired(
        self, first: str, second: str, score: Score = "crps", totals: bool = True
    ) -> pd.Series[float]:
        """Test whether two entries score alike on the same cases, by resampling whole insurers.

        It warns if the draws' own noise is a large part of the standard error.

        Args:
            first: An entry's name.
            second: Another's, or "mack".
            score: "crps", or "energy" or "variogram" on the vector of lines' totals.
            totals: False for the CRPS of single lines.

        Returns:
            The `ratio` of the first's score to the second's, which is under 1 if the first is
                better. Then its 95% interval from `low` to `high`, the two-sided `p_value`, its
                `standard_error`, the draws' `mc_error`, and the numbers of `cases` and `insurers`.
        """
        check_choice("score", score, get_args(Score))
        entries = matched(self._rows)
        for name in (first, second):
            check_choice("The entry", name, entries)
        figures = ratio(at_level(entries[first], totals), at_level(entries[second], totals), score)
        if not figures["cases"]:
            need = "" if score == "crps" else " It is for the totals of two or more lines."
            raise LossweaveError(f"No case has Mack's {score} score to compare on.{need}")
        if note := noise_note(first, second, figures):
            warnings.warn(note, LossweaveWarning, stacklevel=2)
        return pd.Series(figures, name=f"{first} over {second}")

    def add(
        self, models: Entries, *, workers: Workers = 1, folder: Location | None = None
    ) -> Backtest:
        """Score further entries on the same cases, without running the others again.

        Args:
            models: The new entries by name, as in `lw.backtest`.
            workers: As in `lw.compare`.
            folder: As in `lw.compare`.

        Returns:
            A result with the old entries and the new.
        """
        if self._design is None:
            raise LossweaveError("This backtest did not keep its data. Run it again.")
        entries = as_entries(models, list(self._portfolios))
        if not entries or self._table["model"].isin(list(entries)).any():
            taken = self._table["model"].unique().tolist()
            raise LossweaveError(f"Give new entries, with other names than {taken}.")
        cases, _ = choose_cases(self._portfolios, self._design)
        table, draws = score_entries(entries, cases, self._design, folder, workers)
        return attrs.evolve(
            self,
            table=pd.concat([self._table, table], ignore_index=True),
            draws={**self._draws, **draws},
            versions="; ".join(dict.fromkeys([*self._versions.split("; "), versions()])),
        )

    def draws(self, model: str, portfolio: object, valuation: int | str) -> pd.DataFrame:
        """One forecast's draws of the scored payments, from a backtest with `keep_draws`.

        Args:
            model: The entry's name.
            portfolio: The insurer's name or code. A lone portfolio is called "portfolio".
            valuation: The date, as `to_frame` has it.

        Returns:
            A row for each draw, and a column for each line.
        """
        key = model, str(portfolio), valuation
        if key not in self._draws:
            advice = "to_frame lists the forecasts" if self._draws else "Give keep_draws=True"
            raise LossweaveError(f"No draws were kept for {key}. {advice}.")
        return pd.DataFrame(dict(self._draws[key])).rename_axis(index="draw", columns="line")

    def scores(self, totals: bool = True) -> pd.DataFrame:
        """Each model's scores on the portfolios' totals, or on their single lines.

        Args:
            totals: False for the single lines.

        Returns:
            A row for each model. `coverage` is that of the 90% range, and `ks` the distance of
                the outcomes' percentiles from uniform. `relative_crps` is the geometric mean of
                CRPS over Mack's.
        """
        table = at_level(self._rows, totals)
        baseline = table[table["model"] == MACK].set_index(_CASE)["crps"]
        rows = {}
        for model, tried in table.groupby("model", sort=False):
            done = tried[tried["note"] == ""]
            percentiles = done["percentile"].clip(1e-12, 1 - 1e-12)
            ratios = done.set_index(_CASE)["crps"] / baseline
            ratios = ratios[ratios.between(0, np.inf, "neither")]
            ks = distances(percentiles.to_numpy())["kolmogorov_smirnov"] if len(done) else np.nan
            rows[model] = {
                "forecasts": len(done),
                "failed": len(tried) - len(done),
                "coverage": percentiles.between(0.05, 0.95).mean(),
                "ks": ks,
                "crps": done["crps"].mean(),
                "relative_crps": np.exp(ratios.map(np.log).mean()),
                "mean_error": done["error"].mean(),
                "mean_absolute_error": done["error"].abs().mean(),
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")

    def summary(self) -> Summary:
        """The leaderboard, the scores and the notes, ready to print."""
        tables = {}
        if self.scores()["forecasts"][MACK]:
            board = self.leaderboard()
            tables["Leaderboard"] = board.loc[:, :"seconds"].round(3)
            if "energy_ratio" in board:
                tables["Dependence"] = board.loc[:, "energy_ratio":].round(3)
        tables |= {"Totals": self.scores(), "Single lines": self.scores(totals=False)}
        filled = {name: table.rename_axis(None) for name, table in tables.items() if len(table)}
        return Summary("Backtest", filled, self.notes)
