"""Calling a method of a copula or structure that a subclass may have outdated."""

from collections.abc import Callable
from functools import partial
from typing import Any

from lossweave._interfaces.plugin import Plugin


def offered(plugin: Plugin, method: str) -> Callable[..., Any]:
    """Its own method or, if that was written for a density since rewritten, the interface's."""
    interface = next(base for base in reversed(type(plugin).__mro__) if method in vars(base))
    return partial(getattr(type(plugin) if plugin.offers(method) else interface, method), plugin)
