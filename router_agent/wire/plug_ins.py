"""Loads an algorithm of the user's own, and lets it import the files beside it."""

import importlib
import runpy
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

from router_agent.protocol.node import Node
from router_agent.protocol.routing import Algorithm
from router_agent.protocol.steps import Program


class _Folder:
    """The folder of a plug-in's file, whose other files can be imported while it is open.

    Closing it puts their modules aside, since another plug-in may have files of the same names.
    """

    def __init__(self, file: str) -> None:
        self._path = Path(file).parent
        self._is_searched_anyway = str(self._path) in sys.path
        self._modules: dict[str, ModuleType] = {}
        self._others: set[str] | None = None
        """While it is open, the names of the modules that had been imported before."""

    def open(self) -> None:
        if self._others is None:
            self._others = set(sys.modules)
            sys.path.insert(0, str(self._path))
            sys.modules.update({x: y for x, y in self._modules.items() if x not in self._others})

    def close(self) -> None:
        if self._others is None:
            return
        if not self._is_searched_anyway:
            own = list(filter(self._holds, sys.modules.keys() - self._others))
            self._modules = {name: sys.modules.pop(name) for name in own}
        sys.path.remove(str(self._path))
        self._others = None

    def _holds(self, name: str) -> bool:
        module, top = sys.modules[name], self._path / name.partition(".")[0]
        file = getattr(module, "__file__", None)
        places = map(Path, [file] if file else getattr(module, "__path__", ()))
        return any(x == top.with_suffix(".py") or x.is_relative_to(top) for x in places)


@dataclass(frozen=True)
class _FromFile:
    """An algorithm from a file. Calling it opens its folder, since any of its steps may import."""

    function: Algorithm
    folder: _Folder

    def __call__(self, node: Node) -> Program:
        self.folder.open()
        return self.function(node)


@contextmanager
def imports_put_aside_after(algorithm: Algorithm) -> Iterator[None]:
    """Surrounds a computation in a process that, unlike an agent's, goes on to other work."""
    try:
        yield
    finally:
        if isinstance(algorithm, _FromFile):
            algorithm.folder.close()


def load(spec: str) -> Algorithm:
    """Finds FILE.py:FUNCTION or MODULE:FUNCTION. Raises ValueError."""
    place, _, name = spec.rpartition(":")
    folder = _Folder(place) if place.endswith(".py") else None
    try:
        if folder:
            folder.open()
            found = runpy.run_path(place).get(name)
        else:
            found = getattr(importlib.import_module(place), name, None)
    except (Exception, SystemExit) as error:
        lines = [x.lineno for x in traceback.extract_tb(error.__traceback__) if x.filename == place]
        place += f", line {lines[-1]}" if lines else ""
        raise ValueError(f"cannot load {place}: {type(error).__name__}: {error}") from error
    finally:
        if folder:
            folder.close()
    if not callable(found):
        raise ValueError(f"{place} has no function named {name!r}")
    algorithm: Algorithm = found
    return _FromFile(algorithm, folder) if folder else algorithm
