"""What every layout gives: raw cells, one row for each amount."""

from collections.abc import Mapping

import attrs
import pandas as pd

from lossweave._reading import account, measures
from lossweave._reading.numbers import is_figure
from lossweave._reading.options import Options
from lossweave._reading.sheet import Sheet, marked


@attrs.frozen(eq=False, kw_only=True)
class RawTable:
    """One kind of amount, and any further columns that stand beside it.

    Attributes:
        sheet: Where it is.
        rows: Columns row, origin, lag and amount. There may be line, insurer, exposure, claim, an
            incremental amount beside a cumulative one, and any of `others` and the covariates.
        columns: The sheet's column for each of those. A wide table's `rows` has a column instead.
        labels: The texts that describe it, nearest first, without the sheet's name.
        heading: The heading of its amounts, if they have one.
        others: The heading of each further column, by its measure.
        wide: Whether it was laid out as a triangle.
        listing: Whether its names say that each row is one payment or one claim.
        calendar: Whether its names say that lags are calendar periods.
        origin_months: The length of an origin period, if a name says it.
        lag_months: The length of a lag, if a name says it.
        form: "cumulative" or "incremental", if a name says so.
        measure: What the amounts are, as one of `measures.WORDS`, if that is known.
        ratio: Whether they are shares of premium.
        title: The name of its sheet or block.
        subject: The words of its names that could tell its line from another.
    """

    sheet: Sheet
    rows: pd.DataFrame
    columns: Mapping[str, int] = attrs.field(factory=dict)
    labels: tuple[str, ...] = ()
    heading: str = ""
    others: Mapping[str, str] = attrs.field(factory=dict)
    wide: bool = False
    listing: bool = False
    calendar: bool = False
    origin_months: int | None = None
    lag_months: int | None = None
    form: str | None = None
    measure: str | None = None
    ratio: bool = False
    title: str = ""
    subject: frozenset[str] = frozenset()

    @property
    def names(self) -> list[str]:
        """Everything that describes it, nearest first."""
        return [name for name in (self.heading, *self.labels, self.sheet.name) if name]

    @property
    def basis(self) -> str | None:
        """Whether its names say gross or net."""
        return next(filter(None, map(measures.basis_of, self.names)), None)

    @property
    def place(self) -> str:
        """Its rows and its title, for a message."""
        rows = self.rows["row"]
        place = account.place_of(self.sheet, range(rows.min(), rows.max() + 1))
        return place if self.title in ("", self.sheet.name) else f"{self.title!r} in {place}"

    def set_aside(self, reason: str, options: Options) -> None:
        """Enter in the account that none of it is used."""
        count = int(marked(self.rows["amount"], is_figure).sum())
        options.note(f"Set aside {account.counted(count)} of {self.place}: {reason}.")
