"""Closed forms that a subclass does not inherit once it rewrites what they were derived from."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any, TypeVar, cast

from lossweave.extend import LossweaveError, Plugin

Method = TypeVar("Method", bound=Callable[..., Any])

_tasks: ContextVar[frozenset[tuple[int, str]]] = ContextVar("tasks", default=frozenset())


def is_running(plugin: Plugin, task: str) -> bool:
    """Whether the caller is inside `running`, for this plugin and task."""
    return (id(plugin), task) in _tasks.get()


@contextmanager
def running(plugin: Plugin, task: str) -> Iterator[None]:
    """Record that a task is under way, so that a method can tell when it leads back to itself."""
    token = _tasks.set(_tasks.get() | {(id(plugin), task)})
    try:
        yield
    finally:
        _tasks.reset(token)


def general(plugin: Plugin, name: str, *arguments: Any, **options: Any) -> Any:
    """Call a method as the interface wrote it, which is from the density or the generator."""
    if is_running(plugin, name):
        raise LossweaveError(
            f"{plugin} builds a new density on its inherited `{name}`, which must follow from that "
            "density. Rewrite `sub_logpdf` alone, and call `super().sub_logpdf`."
        )
    interface = next(base for base in reversed(type(plugin).__mro__) if name in vars(base))
    with running(plugin, name):
        return getattr(interface, name)(plugin, *arguments, **options)


def self_guarding(method: Method) -> Method:
    """Mark a method that itself allows for a rewritten density, so that it may always be called."""
    vars(method)["self_guarding"] = True
    return method


def closed_form(method: Method) -> Method:
    """Where the plugin does not offer this method, use the general one that it overrides.

    The method must be one of the class's fast paths. It cannot use `super()`, which attrs does not
    mend inside a decorated method.
    """

    @wraps(method)
    def guarded(self: Plugin, *arguments: Any, **options: Any) -> Any:
        if self.offers(method.__name__):
            return method(self, *arguments, **options)
        return general(self, method.__name__, *arguments, **options)

    return cast(Method, guarded)
