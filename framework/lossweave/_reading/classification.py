"""Step 2: say what each table holds, and set aside those that no triangle has a place for."""

from collections import Counter
from collections.abc import Iterator, Sequence

import attrs
import numpy as np
import pandas as pd

from lossweave._base.errors import LossweaveError
from lossweave._reading import measures, names
from lossweave._reading.numbers import is_figure, parse_numbers
from lossweave._reading.options import Options
from lossweave._reading.raw_table import RawTable
from lossweave._reading.sheet import blank, marked, text_of

_SAMPLE = 2000
_STAND_INS = ("incurred", "other", "outstanding", "reported", "closed", "open", "bulk")
"""What is read in place of payments where there are none, in order of preference."""


def classify(tables: Sequence[RawTable], options: Options) -> tuple[list[RawTable], list[RawTable]]:
    """The tables that each lead a line, which are of payments if any are, and the rest."""
    tables = list(_titled(tables))
    shared = set.intersection(*(set(table.names) for table in tables))
    subjects = [frozenset().union(*map(measures.subject_of, table.names)) for table in tables]
    common = frozenset.intersection(*subjects)
    tables = [
        attrs.evolve(_described(table, shared, options), subject=subject - common)
        for table, subject in zip(tables, subjects, strict=True)
    ]
    _check_options(tables, options)
    if not {"paid", None} & {table.measure for table in tables}:
        # With no other payments in sight, "settled" is money.
        tables = [
            attrs.evolve(table, measure="paid")
            if any(map(measures.may_be_paid, table.names))
            else table
            for table in tables
        ]
    tables = list(_listings_rejoined(tables, options))
    kept = []
    for table in tables:
        if reason := _reason_to_set_aside(table, tables, options):
            table.set_aside(reason, options)
        else:
            kept.append(table if table.measure else attrs.evolve(table, measure="paid"))
    present = {table.measure for table in kept}
    lead = next((measure for measure in ("paid", *_STAND_INS) if measure in present), None)
    if lead is None:
        raise LossweaveError(
            "There are only development factors or ratios, and no amounts. Read the triangle that "
            "they came from. If these are amounts, say so with the cumulative option."
        )
    for table in kept:
        if table.measure == "other" and lead != "other":
            table.set_aside(measures.WORDS["other"], options)
    others = [table for table in kept if table.measure not in (lead, "other")]
    return [table for table in kept if table.measure == lead], others


def _titled(tables: Sequence[RawTable]) -> Iterator[RawTable]:
    """With a title, and with the captions of the block above that still apply."""
    counts = Counter(table.sheet for table in tables)
    before = None
    for table in tables:
        labels = [label for label in table.labels if _is_informative(label)]
        title = table.sheet.name
        if counts[table.sheet] > 1:
            row = table.sheet.row_names[table.rows["row"].iloc[0]]
            title = [*labels, f"block at row {row}"][0]
            if "line" in table.rows and text_of(table.rows["line"].iloc[0]) == title:
                table = attrs.evolve(table, rows=table.rows.drop(columns="line"))
        if before and before.sheet is table.sheet:
            has_subject = any(map(measures.subject_of, labels))
            farther = before.labels[len(labels) :]
            if not has_subject:
                farther = (*farther, *filter(_is_bare_subject, before.labels))
            labels += [label for label in farther if not (has_subject and _is_bare_subject(label))]
        before = attrs.evolve(table, labels=tuple(dict.fromkeys(labels)), title=title)
        yield before


def _is_bare_subject(label: str) -> bool:
    return bool(measures.subject_of(label)) and not (
        measures.measure_of(label) or names.form_of(label)
    )


def _is_informative(label: str) -> bool:
    """Whether it is more than a unit or a code."""
    if is_figure(label) or names.CODE.fullmatch(label):
        return False
    meaning = measures.measure_of(label) or names.form_of(label) or measures.basis_of(label)
    return bool(
        meaning or measures.is_ratio(label) or not names.UNIT.fullmatch(measures.words_of(label))
    )


def _described(table: RawTable, shared: set[str], options: Options) -> RawTable:
    """The nearest name decides, but one that every table has is heard last."""
    ordered = sorted(table.names, key=lambda name: name in shared and name != table.heading)
    decisive = next((name for name in ordered if measures.measure_of(name)), "")
    measure = table.measure or measures.measure_of(decisive)
    unnamed_beside_others = table.others and not measures.measure_of(table.heading)
    if unnamed_beside_others or measures.may_be_paid(table.heading):
        measure = "paid"
    nearer = ordered[: ordered.index(decisive) + 1] if decisive else ordered
    forms = map(names.form_of, nearer if measure in measures.BALANCES else ordered)
    form = table.form or next(filter(None, forms), None)
    sample = table.rows["amount"].iloc[:: max(len(table.rows) // _SAMPLE, 1)]
    values = np.abs(parse_numbers(sample, ".", lambda position, fault: None)[0])
    values = values[np.isfinite(values) & (values > 0)]
    ratio = any(map(measures.is_ratio, ordered)) and not (len(values) and np.median(values) > 300)
    ratio = ratio or bool(marked(sample, lambda text: "%" in text).any())
    has_stated_form = options.form or any(map(names.form_of, ordered[:1] if decisive else ()))
    if table.wide and not ratio and not has_stated_form and _looks_like_factors(table):
        measure = "factor"
    for option in ("paid", *measures.OPTIONS):
        if _is_named(table, options.column_for(option)):
            measure = option
    if table.heading and any(
        isinstance(name, str) for name in (options.cumulative, options.incremental)
    ):
        measure = "paid"
    ratio = ratio and measure not in ("premium", "factor")
    return attrs.evolve(table, measure=measure, form=form, ratio=ratio)


def _is_named(table: RawTable, name: str | None) -> bool:
    given = (name or "").strip().casefold()
    by_heading = bool(name and table.heading) and names.plain(name) == names.plain(table.heading)
    return by_heading or given in (text.casefold() for text in table.names)


def _looks_like_factors(table: RawTable) -> bool:
    """Whether its rows are fractions that fall towards 1."""
    rows = table.rows.head(_SAMPLE * 10)
    texts = rows["amount"].map(lambda cell: text_of(cell).replace(",", "."))
    values = pd.to_numeric(texts, errors="coerce").to_numpy(float)
    given = values > 0
    by_lag = pd.Series(values[given]).groupby(pd.factorize(rows["lag"])[0][given]).median()
    if len(by_lag) < 2 or (values[given] % 1 == 0).all() or by_lag.min() < 0.9:
        return False
    return bool(by_lag.iloc[-1] <= min(1.2, by_lag.iloc[0]) and by_lag.iloc[-2] < 2.5)


def _check_options(tables: Sequence[RawTable], options: Options) -> None:
    for measure in ("paid", *measures.OPTIONS):
        name = options.column_for(measure)
        if name and not any(_is_named(table, name) or measure in table.others for table in tables):
            known = list(dict.fromkeys(name for table in tables for name in table.names))
            option = "amount" if measure == "paid" else measure
            raise LossweaveError(
                f"There is no column, title or sheet {name!r} for {option}. "
                f"The amounts are described as {known[:12]}."
            )


def _reason_to_set_aside(
    table: RawTable, tables: Sequence[RawTable], options: Options
) -> str | None:
    if table.measure == "factor":
        return "development factors"
    measure = table.measure or "paid"
    if measure != "paid" and len(tables) > 1 and marked(table.rows["amount"], blank).all():
        return "it is empty"
    rivals = [
        other for other in tables if other is not table and (other.measure or "paid") == measure
    ]
    if measure in ("paid", *measures.OPTIONS) and (wanted := options.column_for(measure)):
        return None if _is_named(table, wanted) or not rivals else f"not {wanted!r}"
    if _is_recovery(table) and not all(map(_is_recovery, rivals)):
        return "ceded or recovered amounts"
    if table.ratio and any(not other.ratio and other.subject <= table.subject for other in rivals):
        return "ratios, where the amounts are given too"
    # Beside a table called just "Paid", another word is likelier a measure than a line.
    bare = [
        other
        for other in rivals
        if other.measure and not other.subject and "line" not in other.rows
    ]
    titled = any(measures.measure_of(other.title) for other in bare)
    if table.measure is None and bare and (table.subject or titled):
        return "no name says what they are. Give the title to an option such as incurred"
    return None


def _is_recovery(table: RawTable) -> bool:
    return any(map(measures.is_recovery, table.names))


def _listings_rejoined(tables: Sequence[RawTable], options: Options) -> Iterator[RawTable]:
    """A listing's kinds of transaction as columns of one table, since they share their claims."""
    yield from (table for table in tables if not table.listing)
    for sheet in dict.fromkeys(table.sheet for table in tables if table.listing):
        kinds = [table for table in tables if table.listing and table.sheet is sheet]
        named = [measures.measure_of(table.title) or "paid" for table in kinds]
        if len(kinds) == 1 or "paid" not in named or options.amount in [t.title for t in kinds]:
            yield from kinds
            continue
        frames = []
        others = {}
        for table, measure in zip(kinds, named, strict=True):
            signs = marked(table.rows["amount"], lambda text: text.startswith(("-", "(")))
            if _is_recovery(table) and signs.mean() < 0.5:
                table.set_aside("recoveries that are not negative", options)
            elif measure in measures.KEPT:
                others[measure] = table.title
                frames.append(table.rows.rename(columns={"amount": measure}))
            elif measure == "paid":
                frames.append(table.rows)
                options.note(f"Rows of {table.title!r} were taken as payments.")
            else:
                table.set_aside(measures.WORDS[measure], options)
        first = kinds[named.index("paid")]
        rows = pd.concat(frames).sort_values("row", ignore_index=True)
        others = {**first.others, **others}
        yield attrs.evolve(
            first, rows=rows, others=others, measure="paid", title=sheet.name, labels=()
        )
