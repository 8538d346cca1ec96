"""Which code is a library's and not the user's own, and what identifies the libraries."""

import hashlib
import importlib.util
import site
import sys
import sysconfig
from functools import cache
from importlib import metadata
from pathlib import Path

from lossweave._registry.discovery import all_registered


def environment() -> list[object]:
    """Every package's version, and the files of lossweave and its plugins.

    Those files are often edited while their version stays the same.
    """
    plugins = {_package(entry.plugin.__module__) for entry in all_registered()}
    return [_versions(), *map(_files, filter(is_library, sorted({"lossweave", *plugins})))]


@cache
def is_library(module: str) -> bool:
    """Whether a module belongs to Python, to an installed package or to lossweave itself."""
    package = _package(module)
    built_in = [entry.plugin for entry in all_registered() if entry.package == "lossweave"]
    if package in {"lossweave", *(_package(plugin.__module__) for plugin in built_in)}:
        return True
    places = _places(package)
    if package == "__main__" or not places:
        return package in sys.stdlib_module_names
    installed = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    folders = [Path(folder).resolve() for folder in installed]
    return all(any(map(place.is_relative_to, folders)) for place in places)


def _package(module: str) -> str:
    return module.partition(".")[0]


def _places(package: str) -> list[Path]:
    """The file or folders of a top-level module, without importing it."""
    try:
        spec = importlib.util.find_spec(package)
    except (ImportError, ValueError):
        return []
    if spec is None:
        return []
    files = [spec.origin] if spec.has_location and spec.origin else []
    return [Path(place).resolve() for place in spec.submodule_search_locations or files]


@cache
def _versions() -> list[str]:
    return [sys.version, *sorted({f"{p.name} {p.version}" for p in metadata.distributions()})]


@cache
def _files(package: str) -> list[bytes]:
    paths = [path for place in _places(package) for path in [place, *sorted(place.rglob("*"))]]
    files = [path for path in paths if path.is_file() and "__pycache__" not in path.parts]
    return [hashlib.sha256(file.read_bytes()).digest() for file in files]
