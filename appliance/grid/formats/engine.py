"""The OpenDSS engine: quick to import, shut off from the desktop, and asked for its own vocabulary."""

import contextlib
import importlib
import importlib.util
import sys
from collections.abc import Iterable
from functools import cache
from types import ModuleType
from typing import Any


def _import_opendssdirect() -> Any:
    """It imports pandas for helpers that we never call, so it gets a stand-in that imports on first use."""
    if "pandas" in sys.modules or not importlib.util.find_spec("pandas"):
        return importlib.import_module("opendssdirect")
    sys.modules["pandas"] = stand_in = ModuleType("pandas")
    try:
        return importlib.import_module("opendssdirect")
    finally:
        del sys.modules["pandas"]
        vars(stand_in)["__getattr__"] = lambda name: getattr(importlib.import_module("pandas"), name)


_opendss = _import_opendssdirect()
EngineError: type[Exception] = _opendss.DSSException  # its args are (number, message)
CONTROLS_UNSETTLED = 485  # one such number


def new_context() -> Any:
    _opendss.Basic.AllowChangeDir(False)  # first, since making a context would change it
    dss = _opendss.NewContext()
    dss.Basic.AllowEditor(False)
    dss.Basic.AllowForms(False)
    dss.Basic.AllowDOScmd(False)
    return dss


class Keywords:
    """Names that may be cut short as OpenDSS allows: the first with that beginning is meant."""

    def __init__(self, names: Iterable[str]) -> None:
        self.names = [name.lower() for name in names]
        beginnings = {name[:n]: name for name in reversed(self.names) for n in range(1, len(name))}
        self._meanings = beginnings | {name: name for name in self.names}
        self._successors = dict(zip(["", *self.names], self.names, strict=False))

    def meaning(self, word: str) -> str | None:
        return self._meanings.get(word.lower())

    def after(self, name: str) -> str | None:
        """What a value without a name sets, when the one before it set `name` (or "" if it is first)."""
        return self._successors.get(name)


@cache
def _scratch() -> Any:
    dss = new_context()
    dss.Text.Command("New Circuit.scratch")
    return dss


@cache
def commands() -> Keywords:
    executive = _scratch().Executive
    return Keywords(executive.Command(n + 1) for n in range(executive.NumCommands()))


@cache
def options() -> Keywords:
    executive = _scratch().Executive
    return Keywords(executive.Option(n + 1) for n in range(executive.NumOptions()))


@cache
def classes() -> list[str]:
    return [name.lower() for name in _scratch().Basic.Classes()]


@cache
def properties(kind: str) -> Keywords:
    with contextlib.suppress(EngineError):  # a control with nothing to control objects, but is made
        _scratch().Text.Command(f"New {kind}.scratch")
    return Keywords(_scratch().Element.AllPropertyNames())
