"""Step 4: assemble. Each line's payments are matched with its other measures and its premium."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from lossweave._base.errors import LossweaveError
from lossweave._data.triangle import Triangle
from lossweave._reading import account, measures, names
from lossweave._reading.extract import Extract, without_insurer
from lossweave._reading.forms import closes_in_on
from lossweave._reading.options import Options
from lossweave._reading.triangles import triangle_of


def assemble(
    leading: Sequence[Extract], others: Sequence[Extract], options: Options
) -> list[Triangle]:
    """A triangle for each line of the leading extracts."""
    _check_grains(leading)
    lines = list(_without_repeats(leading, options))
    joined: list[dict[str, Extract]] = [{} for _ in lines]
    line_words = _distinctive_words(lines)
    for measure in dict.fromkeys(str(extract.table.measure) for extract in others):
        extracts = [extract for extract in others if extract.table.measure == measure]
        matches = [
            (*_match(extract, words, lines, line_words, options), extract)
            for extract, words in zip(extracts, _distinctive_words(extracts), strict=True)
        ]
        for _, line, extract in sorted(matches, key=lambda match: -match[0]):
            if line is None:
                _set_aside(extract, "no line of payments has that name and those periods", options)
            elif joined[line].setdefault(measure, extract) is not extract:
                _set_aside(extract, f"its line has {measures.WORDS[measure]} already", options)
    named = zip(_names(lines), lines, joined, strict=True)
    triangles = [triangle_of(name, extract, beside, options) for name, extract, beside in named]
    return _without_totals(triangles, options)


def _set_aside(extract: Extract, reason: str, options: Options) -> None:
    options.note(f"Set aside after all: {extract}, since {reason}.")


def _check_grains(extracts: Sequence[Extract]) -> None:
    first = extracts[0]
    for extract in extracts:
        if extract.grain.dated != first.grain.dated:
            dated, numbered = (first, extract) if first.grain.dated else (extract, first)
            raise LossweaveError(
                f"The origins of {numbered} are numbered, and those of {dated} are dated, so they "
                "cannot be lined up. Date them all, or choose with the sheet option."
            )
        if extract.grain != first.grain:
            raise LossweaveError(
                f"Every line needs periods of the same lengths, but {first} has {first.grain} and "
                f"{extract} has {extract.grain}. Choose with the sheet option."
            )


def _without_repeats(extracts: Sequence[Extract], options: Options) -> Iterator[Extract]:
    """One line must not be counted twice: in both forms, or both gross and net."""
    seen: dict[object, list[Extract]] = {}
    for extract in extracts:
        alike = seen.setdefault((names.folded(extract.line or ""), extract.table.subject), [])
        for earlier in alike:
            if {earlier.table.basis, extract.table.basis} == {"gross", "net"}:
                raise LossweaveError(
                    f"{earlier} and {extract} are the gross and net amounts of one line. Choose "
                    "with the sheet option, or give one's title as the amount option."
                )
        other_form = [earlier for earlier in alike if earlier.form != extract.form]
        if not other_form:
            alike.append(extract)
            yield extract
        elif any(_agree(earlier, extract) for earlier in other_form):
            _set_aside(extract, "it repeats the same payments in the other form", options)
        else:
            raise LossweaveError(
                f"The cumulative and incremental amounts of {other_form[0]} and {extract} "
                "disagree. Correct them, title them as different lines, or give one's title as "
                "the amount."
            )


def _agree(first: Extract, second: Extract) -> bool:
    """To within the rounding of each payment."""
    totals, others = (extract.as_cumulative() for extract in (first, second))
    if totals.shape != others.shape:
        return False
    rounding = 1e-3 * np.abs(totals) + (totals % 1 == 0) * np.arange(1, totals.shape[1] + 1)
    return not (np.abs(totals - others) > rounding).any()


def _distinctive_words(extracts: Sequence[Extract]) -> list[frozenset[str]]:
    """The words of each extract's names, without any that describe all of them alike."""
    subjects = [extract.table.subject for extract in extracts]
    common = frozenset.intersection(*subjects) if len(extracts) > 1 else frozenset()
    return [
        (subject - common) | measures.subject_of(extract.line or "")
        for extract, subject in zip(extracts, subjects, strict=True)
    ]


def _match(
    extract: Extract,
    words: frozenset[str],
    lines: Sequence[Extract],
    line_words: Sequence[frozenset[str]],
    options: Options,
) -> tuple[float, int | None]:
    """How alike the names are, and the one line that an extract belongs to."""
    scores = {}
    for place, (line, theirs) in enumerate(zip(lines, line_words, strict=True)):
        same_periods = line.grain == extract.grain or (
            extract.table.measure == "premium"
            and line.grain.origin_months == extract.grain.origin_months
        )
        if not same_periods or {line.table.basis, extract.table.basis} == {"gross", "net"}:
            continue
        same_sheet = line.table.sheet is extract.table.sheet
        if line.line and extract.line:
            fits = names.folded(line.line) == names.folded(extract.line)
        elif len(lines) == 1:
            fits = not _are_two_lines(line, extract, options)
        else:
            fits = bool(words & theirs) and (words <= theirs or theirs <= words)
            fits = fits or words == theirs or (same_sheet and not words)
        if fits:
            overlap = (len(words & theirs) + 0.01) / (len(words | theirs) + 0.01)
            scores[place] = overlap + same_sheet / 1000
    best = [place for place, score in scores.items() if score == max(scores.values())]
    return (scores[best[0]], best[0]) if len(best) == 1 else (0.0, None)


def _are_two_lines(first: Extract, second: Extract, options: Options) -> bool:
    """Whether their titles are short names with no word in common, and the amounts do not fit."""
    if second.table.measure in measures.OPTIONS and options.column_for(second.table.measure):
        return False
    subjects = (measures.subject_of(each.line or each.table.title) for each in (first, second))
    ours, theirs = ({word for word in subject if word[2:].isalpha()} for subject in subjects)
    if second.table.measure == "incurred" and closes_in_on(
        first.as_cumulative(), second.as_cumulative()
    ):
        return False
    short = 0 < len(ours) <= 3 and 0 < len(theirs) <= 3
    return short and not (ours & theirs) and bool(first.table.subject or first.line)


def _names(lines: Sequence[Extract]) -> list[str]:
    """A line's name in its column, or else the nearest title that tells it from the others."""
    subjects = Counter(
        subject for extract in lines for subject in set(map(measures.subject_of, _titles(extract)))
    )
    chosen = []
    for extract in lines:
        titles = [title for title in _titles(extract) if measures.subject_of(title)]
        distinctive = [title for title in titles if subjects[measures.subject_of(title)] == 1]
        if len(lines) == 1 and extract.table.title == extract.table.sheet.name:
            distinctive = [extract.table.title or "total"]
        several = " / ".join(dict.fromkeys(reversed(titles))) if extract.table.subject else ""
        chosen.append(extract.line or [*distinctive, several or extract.table.title or "total"][0])
    for name, count in Counter(chosen).items():
        if count > 1:
            twins = [
                str(extract) for extract, title in zip(lines, chosen, strict=True) if title == name
            ]
            raise LossweaveError(
                f"Line {name!r} is given more than once, by {account.listed(twins)}. Title them "
                "apart, or choose with the sheet or the amount option."
            )
    return chosen


def _titles(extract: Extract) -> list[str]:
    table = extract.table
    return [title for title in (table.title, table.sheet.name, *table.labels) if title]


def _without_totals(triangles: list[Triangle], options: Options) -> list[Triangle]:
    """Without any line that is named as a total and is the sum of the others."""
    lines = [each for each in triangles if not names.TOTAL.fullmatch(without_insurer(each.name))]
    if not lines:
        return triangles
    totals = [line for line in triangles if line not in lines]
    paid = sum(np.nansum(line.incremental) for line in lines)
    for total in totals:
        if not np.isclose(np.nansum(total.incremental), paid, rtol=0.01):
            raise LossweaveError(
                f"Line {total.name!r} is named as a total but is not the others' sum. "
                "Rename or remove it."
            )
        options.note(f"Line {total.name!r} is the sum of the others, and was left out.")
    return lines
