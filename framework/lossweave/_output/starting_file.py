"""A file of assumptions for one portfolio, with every choice commented out."""

import json
import re
import textwrap
from collections.abc import Iterable
from contextlib import suppress
from itertools import combinations

import numpy as np

from lossweave._assumptions.run_off import fitted_tail
from lossweave._base.errors import LossweaveError
from lossweave._closed_forms.age_to_age import influential_cells
from lossweave._data.portfolio import Portfolio
from lossweave._reserves.reserves import Reserves
from lossweave._studies.default.reserve import reserve

_CANDIDATES = 3
_OPENING = (
    "Assumptions for `lossweave reserve --assumptions`. As it stands this file assumes nothing: "
    "take the # from the front of each line that you want. Its figures are what the data show, to "
    "start from, and are no advice."
)


def _text(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)


def _key(*parts: object) -> str:
    """A dotted key, so that lines can be added in any order."""
    return ".".join(p if re.fullmatch(r"[\w-]+", p, re.A) else _text(p) for p in map(str, parts))


def _section(words: str, entries: Iterable[str]) -> str:
    heading = textwrap.wrap(words, 96, initial_indent="## ", subsequent_indent="## ")
    return "\n".join([*heading, *entries])


def _exclusions(portfolio: Portfolio) -> list[str]:
    entries = []
    for line in portfolio.lines:
        with suppress(LossweaveError):
            table = influential_cells(portfolio.select(line), _CANDIDATES)
            for cell, (factor, others, change) in zip(table.index, table.to_numpy(), strict=True):
                entries.append(
                    f"    # {_text(cell)},  # factor {factor:.3f} against {others:.3f}; "
                    f"{change:+,.0f}"
                )
    return ["exclude = [", *entries, "]"]


def _loss_ratios(reserves: Reserves, lines: list[str]) -> list[str]:
    entries = []
    exhibit = reserves.exhibit()["loss_ratio"]
    for line in lines:
        latest = exhibit.loc[line].iloc[-2:]
        for origin, ratio in latest[latest.between(0, 10)].items():
            entries.append(f"# {_key('loss_ratios', line, origin)} = {ratio:.3f}")
    return entries or ["## No line has premium."]


def _weights(reserves: Reserves, lines: list[str]) -> list[str]:
    entries = []
    weights = reserves.methods()["weight"]
    for line in lines:
        origin = weights.loc[line].index[-1][0]
        for method, weight in weights.loc[line].loc[origin].nlargest(3).items():
            entries.append(f"# {_key('weights', line, origin, method)} = {weight:.2f}")
    return entries


def _tails(portfolio: Portfolio) -> list[str]:
    entries = []
    for triangle in portfolio.triangles:
        try:
            value = f'"fitted"  # {fitted_tail(triangle):.4f} past lag {triangle.last_lag}'
        except LossweaveError:
            value = f"1.0  # past lag {triangle.last_lag}; its factors give no curve to fit"
        entries.append(f"# {_key('tail', triangle.name)} = {value}")
    return entries


def _correlations(reserves: Reserves) -> list[str]:
    with np.errstate(all="ignore"):
        matrix = reserves.by_line.corr().fillna(0)
    return [
        f"# {_key('correlation', first, second)} = {matrix[first][second]:.2f}"
        for first, second in combinations(reserves.portfolio.lines, 2)
    ]


def starting_file(portfolio: Portfolio) -> str:
    """The TOML text. Its figures come from the default analysis without assumptions."""
    reserves = reserve(portfolio, workers=1)
    modelled = [line for fit in reserves.fits for line in fit.portfolio.lines]
    methods = reserves.methods().index.unique("method")
    sections = [
        _section(_OPENING, []),
        _section(
            "Developments not to learn from, as line, origin and the lag that they lead into. The "
            "payments still count as paid. These move the paid chain ladder most, by the amounts "
            "shown.",
            _exclusions(portfolio),
        ),
        _section(
            "Learn development from the latest diagonals only. For every line, write last = 5.",
            [f"# {_key('last', line)} = 5" for line in portfolio.lines],
        ),
        _section(
            "A priori ultimates over premium, with any tail. Leave the origin out to cover a whole "
            "line. These are the latest origins' own.",
            _loss_ratios(reserves, modelled),
        ),
        _section(
            "Weights on methods, which are scaled to sum to one. Leave the origin out to cover a "
            "whole line. These are the latest origin's largest. The methods are "
            f"{', '.join(methods)}; and, given a loss ratio, paid_bornhuetter_ferguson, "
            "incurred_bornhuetter_ferguson and expected_loss_ratio.",
            _weights(reserves, modelled),
        ),
        _section(
            'A factor on the payments made by the last lag, such as 1.05, or "fitted".',
            _tails(portfolio),
        ),
        _section(
            "Future inflation a year, beyond what the triangle holds. A list gives years 1, 2, ...",
            [f"# {_key('inflation', line)} = 0.02" for line in portfolio.lines],
        ),
    ]
    if len(portfolio.lines) > 1:
        words = "Correlations of the lines' reserves. Give every pair, or write correlation = 0.25."
        sections.append(_section(words, _correlations(reserves)))
    return "\n\n".join(sections) + "\n"
