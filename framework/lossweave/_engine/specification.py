"""From a model's plugins and a portfolio to their likelihood."""

import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Protocol, TypeVar

from lossweave._assumptions.assumptions import Assumptions
from lossweave._assumptions.lines import FOR_MODELS, under
from lossweave._base.arrays import generator
from lossweave._base.errors import LossweaveError
from lossweave._data.portfolio import Portfolio, check_portfolio
from lossweave._data.triangle import MEASURES, Triangle
from lossweave._engine.likelihood.likelihood import Likelihood
from lossweave._engine.likelihood.line import Line
from lossweave._engine.likelihood.parameters import Fixed
from lossweave._engine.training import train
from lossweave._engine.whole_forecasts import make_line
from lossweave._interfaces.line_model import LineModel, trains
from lossweave._interfaces.plugin import brief
from lossweave._interfaces.structure import Structure
from lossweave._registry.discovery import registered, variants

T = TypeVar("T")
_TRAINING_STREAM = 1


class ModelOptions(Protocol):
    """The fields of `lw.Model`."""

    @property
    def marginals(self) -> LineModel | Mapping[str, LineModel]: ...
    @property
    def structure(self) -> Structure: ...
    @property
    def fixed(self) -> Fixed: ...
    @property
    def shared(self) -> tuple[str, ...]: ...
    @property
    def assumptions(self) -> Assumptions | None: ...


def build_likelihood(
    model: ModelOptions,
    portfolio: Portfolio,
    seed: int,
    trained: Mapping[str, LineModel],
    other_lines: Sequence[Triangle] = (),
    selection_cost: float = 0.0,
) -> Likelihood:
    """The model on the portfolio's triangles. Here plugins refuse data that they cannot take.

    Those that fit themselves are trained from the seed, unless they are among `trained`. They may
    learn from `other_lines`, the insurer's lines that are not being fitted.
    """
    marginals: dict[str, LineModel] = marginals_by_line(model.marginals, portfolio)
    portfolio = under(portfolio, model.assumptions)
    for name, marginal in marginals.items():
        check_assumptions(marginal, portfolio[name])
        with _suggesting_others(portfolio[name]):
            check_needs(marginal, portfolio[name])
    lines = []
    for name, marginal in marginals.items():
        with _suggesting_others(portfolio[name]):
            fitted = trained.get(name)
            if fitted is None and trains(marginal):
                rng = generator(seed, zlib.crc32(name.encode()), _TRAINING_STREAM)
                fitted = train(marginal, portfolio[name], rng, [*portfolio.triangles, *other_lines])
            lines.append(make_line(marginal, portfolio[name], fitted))
        _check_learned(lines[-1])
    return Likelihood(lines, model.structure, model.shared, selection_cost)


def check_assumptions(marginal: LineModel, triangle: Triangle) -> None:
    """Refuse a marginal that does not declare one of the line's assumptions."""
    for name in FOR_MODELS:
        if getattr(triangle.assumptions, name) and name not in marginal.capabilities.assumptions:
            entries = registered("marginal").items()
            able = [
                each for each, entry in entries if name in entry.plugin.capabilities.assumptions
            ]
            raise LossweaveError(
                f"Line {triangle.name!r}: the assumption {name!r} cannot apply to "
                f"{brief(marginal)}. Marginals that honour it: {', '.join(able)}."
            )


def _check_learned(line: Line) -> None:
    """Refuse a marginal that fits a cell which the assumptions leave out."""
    learned = line.triangle.learned[line.cells.origin_index, line.cells.lag - 1]
    if not learned.all():
        raise LossweaveError(
            f"{line.cells.name(int(learned.argmin()))} is left out by 'exclude' or 'last', but "
            f"{brief(line.given)} fits it. Its `cells` must keep to `triangle.learned`."
        )


def check_needs(marginal: LineModel, triangle: Triangle) -> None:
    """Refuse a line that lacks something which its marginal says it needs."""
    measures = {"exposure": "premium", **MEASURES}
    for need in [marginal.needs] if isinstance(marginal.needs, str) else marginal.needs:
        if need in measures and getattr(triangle, need) is None:
            raise LossweaveError(
                f"Line {triangle.name!r} has no {measures[need]}, which {brief(marginal)} needs."
            )
        if need not in measures:
            # Which past cells need it is the marginal's affair, but every future cell does.
            triangle.future().covariate(need)


def marginals_by_line(given: T | Mapping[str, T], portfolio: Portfolio) -> dict[str, T]:
    """Marginals for each line in the portfolio's order, from those for all or for each by name."""
    check_portfolio(portfolio)
    if not isinstance(given, Mapping):
        return dict.fromkeys(portfolio.lines, given)
    if set(given) != set(portfolio.lines):
        raise LossweaveError(
            f"There are marginals for {list(given)}, but the lines are {list(portfolio.lines)}. "
            "Give one for each line, or cut the portfolio with select."
        )
    return {line: given[line] for line in portfolio.lines}


@contextmanager
def _suggesting_others(triangle: Triangle) -> Iterator[None]:
    """Add to a refusal the marginals that would take the line, short of training any."""
    try:
        yield
    except LossweaveError as error:
        able: dict[str, str] = {}
        for other in variants("marginal"):
            with suppress(Exception):
                check_assumptions(other, triangle)
                check_needs(other, triangle)
                if not trains(other):
                    able.setdefault(other.name, str(make_line(other, triangle).given))
        advice = f" Marginals that accept this line: {', '.join(able.values())}." if able else ""
        raise LossweaveError(f"{error}{advice}") from None
