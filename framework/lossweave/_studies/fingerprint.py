"""A hash of data and code, which changes with anything in them that could change a result.

It is the hash of the value's pickle. A pickle holds only the name of a function, class or module.
That is enough for a library, whose version is in `libraries.environment`. The user's own
definitions are written out instead, as they stand in memory, with the values that they name.
"""

import dis
import hashlib
import io
import pickle
import sys
import weakref
from collections.abc import Callable, Iterator
from functools import cache, cached_property
from importlib.machinery import EXTENSION_SUFFIXES
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeAlias

from lossweave._studies.libraries import is_library

Definition: TypeAlias = type | FunctionType | ModuleType

_PROTOCOL = 4  # Later ones write an array differently if it is read-only.
_IMMUTABLE_TYPE = 1 << 8  # Py_TPFLAGS_IMMUTABLETYPE, which the classes built into Python have.
_ABSENT = object()
# With these, code reaches values that it does not name.
_INDIRECT = {"eval", "exec", "globals", "__import__", "import_module"}
# What Python and attrs keep in a class or module for their own use. Some of it varies by process.
_BOOKKEEPING = {
    *("__annotate__", "__annotate_func__", "__annotations__", "__annotations_cache__"),
    *("__builtins__", "__cached__", "__dict__", "__doc__", "__file__", "__firstlineno__"),
    *("__hash__", "__loader__", "__path__", "__slotnames__", "__spec__", "__warningregistry__"),
    *("__weakref__", "_abc_impl"),
}


class UnhashableError(Exception):
    """Some change to a value could leave its hash as it is."""


class Fingerprints:
    """Hashes values. It reads each definition once, so it must not outlast a change to the code."""

    def __init__(self) -> None:
        self._definition_hash = cache(_definition_hash)

    def __call__(self, value: object) -> str:
        try:
            return hashlib.sha256(_pickled(value, self._definition_hash)).hexdigest()
        except Exception as error:  # Pickling runs the user's code, which may raise anything.
            raise UnhashableError(str(error)) from error


class _Pickler(pickle.Pickler):
    """Writes a stand-in for each definition, so its pickles cannot be loaded."""

    def __init__(self, file: io.BytesIO, stand_in: Callable[[Definition], object]) -> None:
        import cloudpickle

        self.dispatch_table = cloudpickle.Pickler.dispatch_table
        self._stand_in = stand_in
        super().__init__(file, _PROTOCOL)

    def persistent_id(self, value: Any) -> object:
        if type(value) in (set, frozenset):  # Their order varies by process.
            return type(value).__name__, sorted(value, key=repr)
        return self._stand_in(value) if isinstance(value, Definition) else None

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):  # Without its place in a file, which changes no result.
            counts = value.co_argcount, value.co_posonlyargcount, value.co_kwonlyargcount
            names = value.co_names, value.co_varnames, value.co_freevars
            steps = value.co_code, value.co_exceptiontable, value.co_flags
            return CodeType, (counts, names, steps, value.co_consts)
        if isinstance(value, cached_property):
            return type(value), (value.func,)
        if isinstance(value, weakref.ref):
            return type(value), (value(),)
        if type(value) in self.dispatch_table:
            return NotImplemented
        recipe = value.__reduce_ex__(_PROTOCOL)
        if isinstance(recipe, str):  # It is pickled by name, as a cached or compiled function is.
            if hasattr(value, "__wrapped__"):
                return type(value), (value.__wrapped__,)
            if not is_library(getattr(value, "__module__", None) or type(value).__module__):
                raise UnhashableError(f"{recipe} cannot be read")
        return recipe


def _pickled(value: object, stand_in: Callable[[Definition], object], memo: bool = False) -> bytes:
    """Without a memo, equal values give equal bytes even if one of them shares its parts."""
    file = io.BytesIO()
    pickler = _Pickler(file, stand_in)
    pickler.fast = not memo
    try:
        pickler.dump(value)
    except (ValueError, RecursionError):
        if memo:
            raise
        return _pickled(value, stand_in, memo=True)  # A value that contains itself needs one.
    return file.getvalue()


def _definition_hash(definition: Definition) -> bytes:
    """The hash of a definition and of all those that it reaches, numbered as they are met."""
    reached = [definition]

    def number(other: Definition) -> int:
        if other not in reached:
            reached.append(other)
        return reached.index(other)

    return hashlib.sha256(b"".join(_pickled(_contents(each), number) for each in reached)).digest()


def _contents(definition: Definition) -> object:
    """A library's definition is its name. Any other is everything that it is made of."""
    if isinstance(definition, ModuleType):
        name = definition.__name__
        return name if is_library(name) else (name, _members(definition))
    module, name = definition.__module__ or "__main__", definition.__qualname__
    is_fixed = isinstance(definition, type) and definition.__flags__ & _IMMUTABLE_TYPE
    if is_library(module) and (is_fixed or _look_up(module, name) is definition):
        return module, name
    if isinstance(definition, FunctionType):
        return module, name, _function_contents(definition)
    # The copy of a class in a kept result lacks the members that it would inherit anyway.
    inherited = {k: v for base in definition.__mro__[:0:-1] for k, v in vars(base).items()}
    own = {k: v for k, v in _members(definition).items() if inherited.get(k, _ABSENT) is not v}
    return module, name, type(definition), definition.__bases__, own


def _look_up(module: str, name: str) -> object:
    """What a name stands for. Something made while the program ran may claim another's name."""
    found: object = sys.modules.get(module)
    for part in name.split("."):
        found = getattr(found, part, None)
    return found


def _members(owner: type | ModuleType) -> dict[str, Any]:
    module = owner if isinstance(owner, ModuleType) else sys.modules.get(owner.__module__)
    is_compiled = str(getattr(module, "__file__", "")).endswith(tuple(EXTENSION_SUFFIXES))
    if module and is_compiled and not is_library(module.__name__):
        raise UnhashableError(f"{module.__name__} is compiled, and is not installed")
    return {name: vars(owner)[name] for name in sorted(vars(owner).keys() - _BOOKKEEPING)}


def _function_contents(function: FunctionType) -> list[Any]:
    code, namespace = function.__code__, function.__globals__
    defaults = function.__defaults__, function.__kwdefaults__
    contents = [code, defaults, function.__closure__, vars(function)]
    # A decorator may have given the function another module's name, but not its globals.
    module = namespace.get("__name__") or "__main__"
    if is_library(module):
        return [*contents, module]
    steps = list(_instructions(code))
    names = {step.argval for step in steps if "GLOBAL" in step.opname or "_NAME" in step.opname}
    attributes = {step.argval for step in steps if step.opname in ("LOAD_ATTR", "LOAD_METHOD")}
    # A method named eval, such as a table's, is harmless.
    if indirect := _INDIRECT & (names | (attributes - {"eval"})):
        raise UnhashableError(f"{function.__qualname__} uses {min(indirect)}")
    if "sys" in names and "modules" in attributes:
        raise UnhashableError(f"{function.__qualname__} uses sys.modules")
    named = {name: namespace[name] for name in sorted(names & namespace.keys())}
    return [*contents, named, list(_imported(steps, namespace))]


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """Those of some code, and of the functions and comprehensions inside it."""
    yield from (step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _imported(steps: list[dis.Instruction], namespace: dict[str, Any]) -> Iterator[object]:
    """The user's own modules that a function imports when it runs."""
    for dots, names, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname == "IMPORT_NAME" and (dots.argval or not is_library(step.argval)):
            try:
                yield __import__(step.argval, namespace, None, names.argval or (), dots.argval)
            except Exception as error:  # The function will meet the same, and may cope.
                yield repr(error)
