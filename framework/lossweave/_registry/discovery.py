"""Finding plugins through the `lossweave` entry-point group, and making them by name."""

import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import metadata
from typing import Any, NamedTuple, TypeVar, cast

import pandas as pd
import pluggy

from lossweave._base.errors import LossweaveError, LossweaveWarning
from lossweave._interfaces.copula import Copula
from lossweave._interfaces.criterion import Criterion
from lossweave._interfaces.family import Family
from lossweave._interfaces.forecaster import Forecaster
from lossweave._interfaces.marginal import Marginal
from lossweave._interfaces.plugin import Plugin
from lossweave._interfaces.simulator import Simulator
from lossweave._interfaces.structure import Structure


class Entry(NamedTuple):
    """A plugin class, and the package that it came from."""

    plugin: Any
    package: str


_GROUP = "lossweave"
KINDS = (Marginal, Forecaster, Copula, Structure, Simulator, Family, Criterion)

P = TypeVar("P", bound=Plugin)
_added: dict[tuple[str, str], Entry] = {}

hookimpl = pluggy.HookimplMarker(_GROUP)


class _Hooks:
    @pluggy.HookspecMarker(_GROUP)
    def lossweave_plugins(self) -> Iterable[type[Plugin]]:
        """The plugin classes that a package offers."""
        raise NotImplementedError


def _offered(entry: metadata.EntryPoint) -> list[type[Plugin]]:
    # One manager for each entry point, so a fault is traced to its package and spoils no other.
    manager = pluggy.PluginManager(_GROUP)
    manager.add_hookspecs(_Hooks)
    manager.register(entry.load())
    manager.check_pending()
    offered = [plugin for answer in manager.hook.lossweave_plugins() for plugin in answer]
    if not offered:
        raise LossweaveError("it has no `lossweave_plugins` hook that returns plugin classes")
    return offered


def check_class(plugin: object) -> None:
    """Refuse what is not a complete plugin class."""
    if not (isinstance(plugin, type) and issubclass(plugin, KINDS)):
        kinds = ", ".join(base.__name__ for base in KINDS)
        raise LossweaveError(f"{plugin!r} is not a class of one of the kinds {kinds}")
    if inspect.isabstract(plugin):
        missing = ", ".join(sorted(plugin.__abstractmethods__))
        raise LossweaveError(f"{plugin.__name__} does not define {missing}")


@contextmanager
def _left_out(what: str) -> Iterator[None]:
    """Turn a fault in someone's package into a warning, so that it spoils nothing else."""
    try:
        yield
    except Exception as error:
        message = f"{what} failed to load and is left out: {type(error).__name__}: {error}"
        warnings.warn(message, LossweaveWarning, stacklevel=2)


@cache
def _installed() -> tuple[Entry, ...]:
    entries: list[Entry] = []
    for entry in metadata.entry_points(group=_GROUP):
        package = entry.dist.name if entry.dist else entry.module
        offered = []
        with _left_out(f"Plugin {entry.name!r} of package {package!r}"):
            offered = _offered(entry)
        for plugin in offered:
            with _left_out(f"An entry in the hook {entry.name!r} of package {package!r}"):
                check_class(plugin)
                entries.append(Entry(plugin, package))
    return tuple(dict.fromkeys(entries))


def register(plugin: type[P]) -> type[P]:
    """Make a plugin class available by name in this process. It also serves as a decorator.

    Registering a name again replaces the earlier class, as when a notebook cell is run twice.

    Args:
        plugin: A complete subclass of one of the plugin interfaces.

    Returns:
        The same class.
    """
    check_class(plugin)
    for other, package in _installed():
        if (other.kind, other.name) == (plugin.kind, plugin.name):
            raise LossweaveError(
                f"Package {package!r} already has a {other.kind} named {other.name!r}."
            )
    _added[plugin.kind, plugin.name] = Entry(plugin, "(this process)")
    return plugin


def registered(kind: str) -> dict[str, Entry]:
    """Each plugin class of a kind with its package, by name."""
    table: dict[str, Entry] = {}
    for plugin, package in (*_installed(), *_added.values()):
        if plugin.kind != kind:
            continue
        if plugin.name in table:
            raise LossweaveError(
                f"Packages {table[plugin.name].package!r} and {package!r} both provide a {kind} "
                f"named {plugin.name!r}. Uninstall one, or rename its plugin."
            )
        table[plugin.name] = Entry(plugin, package)
    return dict(sorted(table.items()))


def all_registered() -> list[Entry]:
    """The plugin classes of every kind."""
    return [entry for base in KINDS for entry in registered(base.kind).values()]


def variants(kind: str, every: bool = True) -> list[Any]:
    """Instances of each plugin of a kind that can be made unaided: all variants, or the first."""
    instances: list[Any] = []
    for plugin, _ in registered(kind).values():
        with suppress(TypeError):
            instances += plugin.variants()[: None if every else 1]
    return instances


def plugins() -> pd.DataFrame:
    """List the plugins that are installed or registered.

    Returns:
        A row for each, with its kind, name, package and description.
    """
    rows = [
        (plugin.kind, plugin.name, package, (plugin.__doc__ or "").strip().partition("\n")[0])
        for plugin, package in all_registered()
    ]
    return pd.DataFrame(rows, columns=["kind", "name", "package", "description"])


def create(kind: str, name: str, /, *arguments: Any, **options: Any) -> Plugin:
    """An instance of the plugin with this name."""
    table = registered(kind)
    if name not in table:
        raise LossweaveError(f"There is no {kind} named {name!r}. Choose from {list(table)}.")
    plugin = table[name].plugin
    signature = inspect.signature(plugin)
    try:
        signature.bind(*arguments, **options)
    except TypeError as error:
        raise LossweaveError(
            f"The {kind} {name!r} cannot be made: {error}. "
            f"Its options are {list(signature.parameters)}."
        ) from None
    return cast(Plugin, plugin(*arguments, **options))


def marginal(name: str, /, *arguments: Any, **options: Any) -> Marginal:
    """Make a marginal by name, such as `marginal("cross_classified", family="gamma")`.

    Args:
        name: As `lw.plugins` lists it.
        *arguments: The plugin's options, in order.
        **options: Its options by name.

    Returns:
        The plugin.
    """
    return cast(Marginal, create("marginal", name, *arguments, **options))


def copula(name: str, /, *arguments: Any, **options: Any) -> Copula:
    """Make a copula by name, such as `copula("clayton", rotation=90)`.

    Args:
        name: As `lw.plugins` lists it.
        *arguments: The plugin's options, in order.
        **options: Its options by name.

    Returns:
        The plugin.
    """
    return cast(Copula, create("copula", name, *arguments, **options))


def structure(name: str, /, *arguments: Any, **options: Any) -> Structure:
    """Make a structure by name, such as `structure("pairwise", copula="frank")`.

    Args:
        name: As `lw.plugins` lists it.
        *arguments: The plugin's options, in order.
        **options: Its options by name.

    Returns:
        The plugin.
    """
    return cast(Structure, create("structure", name, *arguments, **options))


def simulator(name: str, /, *arguments: Any, **options: Any) -> Simulator:
    """Make a simulator by name, such as `simulator("bootstrap", refits=500)`.

    Args:
        name: As `lw.plugins` lists it.
        *arguments: The plugin's options, in order.
        **options: Its options by name.

    Returns:
        The plugin.
    """
    return cast(Simulator, create("simulator", name, *arguments, **options))
