"""What all kinds of plugin have in common."""

from __future__ import annotations

import re
import zlib
from abc import ABC
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, ClassVar, TypeVar, cast

import attrs
import numpy as np
import pandas as pd

from lossweave._base.errors import LossweaveError
from lossweave._base.later_fields import LaterFields
from lossweave._data.portfolio import Portfolio
from lossweave._interfaces.capabilities import Capabilities, InheritedCapabilities, declare

INTERFACE = 3
"""The version of the plugin interface. It rises when plugins gain something new to rely on."""

_LONGEST = 100
_Function = TypeVar("_Function", bound=Callable[..., Any])


class Plugin(ABC, LaterFields):
    """An immutable specification. Its options are the fields of a frozen attrs class.

    Attributes:
        name: What it is looked up by. By default the class name in snake case.
        kind: "marginal", "forecaster", "copula", "structure", "simulator", "family" or
            "criterion".
        interface: The least version of the plugin interface that it needs.
        capabilities: What it can do, as a `Capabilities`.
    """

    __slots__ = ()
    name: ClassVar[str]
    kind: ClassVar[str]
    interface: ClassVar[int] = 1
    capabilities: ClassVar[Capabilities] = cast(Capabilities, InheritedCapabilities())
    fast_paths: ClassVar[Mapping[str, tuple[str, ...]]] = {}

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if cls.interface > INTERFACE:
            raise LossweaveError(
                f"{cls.__name__} needs version {cls.interface} of the plugin interface, but this "
                f"lossweave has version {INTERFACE}. Upgrade lossweave."
            )
        declare(cls)
        if "name" not in vars(cls):
            cls.name = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", cls.__name__).lower()

    @classmethod
    def variants(cls) -> Sequence[Plugin]:
        """Say which forms of the plugin checks and suggestions should try.

        Returns:
            Instances that show its range, the usual one first.
        """
        return [cls()]

    @classmethod
    def worth_trying(cls, portfolio: Portfolio, parts: Sequence[Any]) -> Sequence[Plugin]:
        """Optional: say which forms of the plugin `lw.compare` should try when it is given none.

        A form that does not suit the data need not be held back, because the study notes its
        refusal. A subclass that rewrites `variants` does not inherit its parent's answer.

        Args:
            portfolio: The data. For a marginal or a family, its one line.
            parts: What it may be built from: for a structure every copula that is worth trying,
                and for a marginal every family. Otherwise empty.

        Returns:
            Instances. By default its `variants`.

        Raises:
            LossweaveError: To say why none is worth trying. The study records the reason.
        """
        return cls.variants()

    def offers(self, fast_path: str) -> bool:
        """Whether a fast path may be called. Ask before calling one on another plugin.

        A subclass that rewrites a method does not get its parent's fast path for that method,
        which would bypass the rewriting, unless it marks the method `restated`.

        Args:
            fast_path: A key of `capabilities.fast_paths`, such as "sample_scores".

        Returns:
            False if the fast path is inherited from above one of the methods it stands in for.
        """
        return _offers(type(self), fast_path)

    def __str__(self) -> str:
        """The name and the options that differ from their defaults, as the command line reads."""
        parts = []
        for position, field in enumerate(getattr(self, "__attrs_attrs__", ())):
            value = getattr(self, field.name)
            if position == 0 and not field.kw_only and value is not None:
                parts.append(_option(value))
            elif field.repr and not _is_default(value, field.default):
                parts.append(f"{field.alias}={_option(value)}")
        return f"{self.name}({', '.join(parts)})" if parts else self.name


def restated(method: _Function) -> _Function:
    """Declare that a method gives the same results as the one that it overrides.

    The class then keeps its parent's closed forms and fast paths, where it would otherwise get the
    general methods. `lw.testing.check` tests the claim.

    Args:
        method: A method that is rewritten only for speed, say, or to watch the calls.

    Returns:
        The same method, so that this serves as a decorator.
    """
    vars(method)["restated"] = True
    return method


@cache
def _offers(plugin: type[Plugin], fast_path: str) -> bool:
    tables = [vars(ancestor).get("fast_paths", {}) for ancestor in plugin.__mro__]
    stands_for = next((table[fast_path] for table in tables if fast_path in table), ())
    return is_current(plugin, fast_path, stands_for)


def is_current(plugin: type[Plugin], name: str, stands_for: Sequence[str]) -> bool:
    """Whether a method was written no earlier, in a class's ancestry, than some others."""
    for ancestor in plugin.__mro__:
        own = vars(ancestor)
        if name in own:
            return True
        if any(not hasattr(own[method], "restated") for method in stands_for if method in own):
            return False
    return False


def _is_default(value: object, default: Any) -> bool:
    if isinstance(default, attrs.Factory):  # type: ignore[arg-type]
        default = None if default.takes_self else default.factory()
    return repr(value) == repr(default)


def _option(value: object) -> str:
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(_option, value))}]"
    if isinstance(value, str) and not value.isidentifier():
        return repr(value)
    if isinstance(value, np.ndarray | pd.Series | pd.DataFrame):
        checksum = zlib.crc32(repr(np.asarray(value).tolist()).encode())
        return f"<{' x '.join(map(str, value.shape))} values #{checksum:08x}>"
    return " ".join(str(value).splitlines())


def same_options(first: Any, second: Any) -> bool:
    """Whether two plugins, or two of their options, are equal. Either may hold arrays."""
    if first is second:
        return True
    if type(first) is type(second) and attrs.has(type(first)):
        names = [field.name for field in attrs.fields(type(first)) if field.eq]
        return all(same_options(getattr(first, name), getattr(second, name)) for name in names)
    if isinstance(first, Mapping) and isinstance(second, Mapping):
        return same_options(list(first.items()), list(second.items()))
    if isinstance(first, tuple | list) and isinstance(second, tuple | list):
        return len(first) == len(second) and all(map(same_options, first, second))
    if isinstance(first, pd.Series | pd.DataFrame):
        return bool(first.equals(second))
    if isinstance(first, np.ndarray) or isinstance(second, np.ndarray):
        floats = np.asarray(first).dtype.kind == np.asarray(second).dtype.kind == "f"
        return np.array_equal(first, second, equal_nan=floats)
    return bool(np.all(first == second))


def brief(plugin: Plugin) -> str:
    """As `str`, but short enough for a table. A hash tells apart those that had to be cut."""
    text = str(plugin)
    if len(text) <= _LONGEST:
        return text
    return f"{text[: _LONGEST - 12]}... #{zlib.crc32(text.encode()):08x}"
