"""The ranked outcome of a comparison."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import attrs
import pandas as pd

from lossweave._base import text_tables
from lossweave._base.errors import LossweaveError, LossweaveWarning
from lossweave._base.files import Location, deliver
from lossweave._base.later_fields import LaterFields
from lossweave._base.summary import Shown, Summary
from lossweave._closed_forms.plausibility import implausible
from lossweave._engine.notes import shifts
from lossweave._models.fit import Fit, estimate_of
from lossweave._reserves.mixture import average
from lossweave._reserves.reserves import Reserves
from lossweave._studies.comparison.absurdity import absurdities

_SHOWN = 12
_SHARES = {"shift": "shift", "line_shift": "in a line", "over_chain_ladder": "vs ladder"}


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Study(Shown, LaterFields):
    """Models ranked on one portfolio. `lw.compare` makes one.

    Attributes:
        criterion: What they were ranked by.
        fits: The fits, keyed by their rank in `table`. A model that failed has none.
        notes: What a user should know before relying on the ranking.
        provenance: The settings, seed, versions and a hash of the data.
    """

    criterion: str
    fits: Mapping[int, Fit]
    notes: tuple[str, ...]
    provenance: Mapping[str, str]
    _table: pd.DataFrame
    _marginals: pd.DataFrame
    _left_out: tuple[tuple[str, ...], ...] = ()

    @property
    def table(self) -> pd.DataFrame:
        """One row a model, best first. Those that failed come last, with the reason.

        Beside its `reserve`, `shift` is the change from the lines fitted alone, `line_shift` the
        largest such change of any line, and `over_chain_ladder` the excess over that method. All
        are shares. Rows with the same `tied_rank` are within Monte Carlo error of each other.
        `likelihood_kind` is "conditional" for a model with random effects, whose likelihood is
        given their estimates, and otherwise "marginal".
        """
        return self._table.copy()

    @property
    def marginals(self) -> pd.DataFrame:
        """Each line's marginals ranked alone, and whether they went on to the joint fits."""
        return self._marginals.copy()

    @property
    def left_out(self) -> pd.DataFrame:
        """The candidates that are in no ranked model: their `kind` and `line`, and the `reason`."""
        return pd.DataFrame(list(self._left_out), columns=["kind", "line", "candidate", "reason"])

    @property
    def best(self) -> Fit:
        """The fit with the best criterion, among those that converged.

        It warns if that fit's reserve is absurd beside the paid and incurred chain ladders'.
        """
        self._require_a_fit()
        if faults := absurdities(self.fits[1]):
            message = " ".join(["The best model's reserve is not to be trusted.", *faults])
            warnings.warn(message, LossweaveWarning, stacklevel=2)
        return self.fits[1]

    def _require_a_fit(self) -> None:
        if pd.isna(self._table["weight"].iloc[0]):
            reasons = "\n".join(f"- {note}" for note in self._table["note"].unique()[:_SHOWN])
            raise LossweaveError(f"No model could be fitted:\n{reasons}")

    def average(self, n: int = 10_000, *, seed: int = 0, **options: Any) -> Reserves:
        """One distribution from the models, by the table's weights. Those under 1% are left out.

        Args:
            n: The number of draws.
            seed: The same seed gives the same draws.
            **options: Further options of `Fit.simulate`.

        Returns:
            The averaged reserves.
        """
        self._require_a_fit()
        weights = self._table["weight"].dropna()
        weights = weights[weights >= min(0.01, weights.max())]
        parts = [self.fits[rank].simulate(n, seed=seed, **options) for rank in weights.index]
        return average(parts, list(weights), seed=seed)

    def to_frame(self) -> pd.DataFrame:
        """The same as `table`."""
        return self.table

    def to_csv(self, path: Location | None = None) -> str:
        """The table as CSV, with the provenance as further columns.

        Args:
            path: A file to write it to as well.

        Returns:
            The text.
        """
        return deliver(text_tables.to_csv(self._table, self.provenance), path)

    def to_markdown(self, path: Location | None = None) -> str:
        """The table and its provenance as Markdown.

        Args:
            path: A file to write it to as well.

        Returns:
            The text.
        """
        return deliver(text_tables.to_markdown(self._table, self.provenance), path)

    def to_latex(self, path: Location | None = None) -> str:
        """The table, without its notes, as LaTeX. The provenance is in comments.

        Args:
            path: A file to write it to as well.

        Returns:
            The text.
        """
        table = self._table.drop(columns="note")
        return deliver(text_tables.to_latex(table, self.provenance), path)

    def summary(self) -> Summary:
        """The best models, the reasons for any failures, and notes, ready to print."""
        table = self._table
        notes = list(self.notes)
        ranked = table[table["weight"].notna()]
        shown = ranked.head(_SHOWN)
        # Marginals are written once, in a key, so that the ranking fits a terminal.
        codes = {text: f"M{number}" for number, text in enumerate(shown["marginals"].unique(), 1)}
        brief = shown.assign(marginals=shown["marginals"].map(codes))
        hidden = [
            "cells",
            "loglik",
            "tied_rank",
            "chain_ladder",
            "likelihood_kind",
            "status",
            "note",
            *({"aic"} - {self.criterion}),
        ]
        brief = brief.drop(columns=hidden, errors="ignore").set_axis(_rank_labels(shown, ranked))
        for column, heading in _SHARES.items():
            if column in brief:
                shares = brief.pop(column)
                brief[heading] = ["" if pd.isna(share) else f"{share:+.0%}" for share in shares]
        title = f"{len(ranked)} model{'s' * (len(ranked) != 1)} ranked by {self.criterion.upper()}"
        if len(ranked):
            title += f"; the chain ladder reserves {ranked['chain_ladder'].iloc[0]:,.0f}"
        first = shown.drop_duplicates("marginals").index
        marginals = [self.fits[rank].to_frame()["marginal"].iloc[:-1].to_dict() for rank in first]
        key = pd.DataFrame(marginals, index=list(codes.values()))
        if "likelihood_kind" in shown and shown["likelihood_kind"].nunique() > 1:
            key.insert(key.shape[1], "likelihood", list(shown.loc[first, "likelihood_kind"]), True)
        notes += implausible_models(self, shown.index[1:])
        if moved := [str(rank) for rank in shown.index[1:] if shifts(estimate_of(self.fits[rank]))]:
            notes.append(
                "Joint fitting moves a line's reserve by over 10% from its stand-alone fit in "
                f"the models ranked {', '.join(moved)}. The table's notes give the amounts."
            )
        if any(str(label).startswith("=") for label in brief.index):
            notes.append("Ranks marked = are ties: Monte Carlo error cannot separate them.")
        if len(ranked) > len(shown):
            notes.append(f"The best {len(shown)} are shown; the study's table has them all.")
        unranked = table[table["weight"].isna()]
        for reason, rows in unranked.groupby("note", sort=False):
            names = ", ".join(name for name in rows["structure"].unique() if name)
            notes.append(f"Not ranked{f' ({names})' if names else ''}: {reason}")
        tables = {"Ranking": brief.reset_index(), "Marginals": key} if len(ranked) else {}
        return Summary(title, tables, tuple(notes))


def _rank_labels(shown: pd.DataFrame, ranked: pd.DataFrame) -> "pd.Index[Any]":
    """The shown rows' ranks, with "=" before one that is shared."""
    if "tied_rank" not in ranked:
        return shown.index
    sizes = ranked["tied_rank"].value_counts()
    labels = [f"={tie:.0f}" if sizes[tie] > 1 else f"{tie:.0f}" for tie in shown["tied_rank"]]
    return pd.Index(labels, name="rank")


def implausible_models(study: Study, ranks: Iterable[int]) -> list[str]:
    """A note if any of these models has a negative or absurd reserve in some line."""
    fits = {rank: study.fits[rank] for rank in ranks}
    doubtful = [
        str(rank)
        for rank, fit in fits.items()
        if implausible(fit.portfolio, fit.reserves, fit.chain_ladder)
    ]
    if not doubtful:
        return []
    return [
        f"A line's reserve is negative or far out of proportion in the models ranked "
        f"{', '.join(doubtful)}. Their own notes say which."
    ]
