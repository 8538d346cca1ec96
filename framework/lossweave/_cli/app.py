"""The commands and their options."""

import sys
import warnings
from pathlib import Path
from typing import Annotated

import typer

import lossweave as lw
from lossweave._notation import as_plugin
from lossweave._registry import KINDS, registered

app = typer.Typer(
    help="Multi-line loss reserving.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

File = Annotated[str, typer.Argument(help="A long CSV table, or the name of a bundled data set.")]
Column = Annotated[
    list[str] | None,
    typer.Option(
        metavar="ROLE=NAME",
        help="The column for line, origin, lag, cumulative, incremental or exposure.",
    ),
]
Lines = Annotated[list[str] | None, typer.Option("--line", help="Use this line only; repeatable.")]
AsOf = Annotated[int | None, typer.Option(help="Use only what was known by this period.")]
Draws = Annotated[int, typer.Option(min=2, help="How many outcomes to simulate.")]
Seed = Annotated[int, typer.Option(min=0, help="The same seed gives the same result.")]

_ROLES = ("line", "origin", "lag", "cumulative", "incremental", "exposure")


def _portfolio(
    file: str, columns: list[str] | None, lines: list[str] | None, as_of: int | None
) -> "lw.Portfolio":
    named = {role: name for role, _, name in (each.partition("=") for each in columns or ())}
    for role, name in named.items():
        if role not in _ROLES or not name:
            raise lw.LossweaveError(f"--column takes ROLE=NAME, with a role among {_ROLES}.")
    bundled = file in lw.datasets.names() and not Path(file).exists()
    portfolio = lw.datasets.load(file) if bundled else lw.read(file, **named)
    portfolio = portfolio.select(lines) if lines else portfolio
    return portfolio if as_of is None else portfolio.as_of(as_of)


@app.command()
def compare(
    file: File,
    marginal: Annotated[
        list[str] | None,
        typer.Option("--marginal", "-m", help="A candidate, such as 'cross_classified(gamma)'."),
    ] = None,
    structure: Annotated[
        list[str] | None,
        typer.Option("--structure", "-s", help="A candidate, such as 'pairwise(frank)'."),
    ] = None,
    criterion: Annotated[str, typer.Option(help="aic, aicc, bic, dic, lpml or loo.")] = "aic",
    method: Annotated[
        str | None, typer.Option(help="mle, two_stage, bayes, two_stage_bayes.")
    ] = None,
    keep: Annotated[int, typer.Option(help="Marginals a line to carry into joint fits.")] = 2,
    exhaustive: Annotated[
        bool, typer.Option("--exhaustive", help="Fit every combination.")
    ] = False,
    bootstrap: Annotated[
        int | None, typer.Option(help="Test against independence on this many simulations.")
    ] = None,
    simulator: Annotated[str | None, typer.Option(help="Such as monte_carlo.")] = None,
    draws: Draws = 10_000,
    seed: Seed = 0,
    column: Column = None,
    line: Lines = None,
    as_of: AsOf = None,
) -> None:
    """Rank models on a file, and give the best one's distribution of unpaid losses."""
    study = lw.compare(
        _portfolio(file, column, line, as_of),
        marginal or None,
        structure or None,
        criterion=criterion,
        method=method,
        keep=keep,
        exhaustive=exhaustive,
        bootstrap=bootstrap,
        seed=seed,
    )
    best = study.best
    print(study, end="\n\n")
    print(best.simulate(draws, seed=seed, simulator=simulator))


@app.command()
def plugins() -> None:
    """List each plugin with its kind and package."""
    table = lw.plugins()
    rows = [list(table.columns), *table.to_numpy().tolist()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


@app.command()
def check(name: Annotated[str, typer.Argument(help="A plugin's name, with any options.")]) -> None:
    """Run the conformance checks on a plugin."""
    kinds = [base for base in KINDS if name.partition("(")[0].strip() in registered(base.kind)]
    if not kinds:
        raise lw.LossweaveError(
            f"There is no plugin named {name!r}. `lossweave plugins` lists them."
        )
    for base in kinds:
        plugin = as_plugin(name, base) if "(" in name else registered(base.kind)[name.strip()][0]
        print(*(f"ok  {each}" for each in lw.testing.check(plugin)), sep="\n")


def main() -> None:
    """Run a command. A user's mistake ends in one message and exit status 1."""
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: print(
            f"Warning: {message}", file=sys.stderr
        )
        try:
            app(prog_name="lossweave")
        except lw.LossweaveError as error:
            sys.exit(f"Error: {error}")
