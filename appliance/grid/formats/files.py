"""Finds the files of a model that was written on another machine."""

import logging
import os
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath

from drivers.errors import suggestion

log = logging.getLogger(__name__)


def find_file(name: str, folder: Path) -> Path:
    """The file that Windows would open for `name` in `folder`; a ValueError says why there is none."""
    path = locate(name, folder)
    if not os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises on a name that is too long)
        if os.path.isdir(path):  # noqa: PTH112
            raise ValueError(f"{name!r} is a folder; name the file in it that you mean")
        raise ValueError(f"there is no file {name!r}{suggestion(path.name, _listing(path.parent))}")
    return path


def locate(name: str, folder: Path) -> Path:
    """Where `name` leads, whatever its slashes and letter case. Nothing need be there."""
    written = PureWindowsPath(name)
    if not written.drive or name.startswith("/"):
        return _descend(folder, Path(name.replace("\\", "/")).parts)
    # C:\Studies\North\Lines.dss was copied here with its model: look for the longest end of that path.
    for start in range(1, len(written.parts)):
        path = _descend(folder, written.parts[start:])
        if os.access(path, os.F_OK):
            log.warning("reading %s for %r", path, name)
            return path
    return folder / written.name


def _descend(path: Path, parts: Sequence[str]) -> Path:
    for part in parts:
        if os.access(path / part, os.F_OK):
            path /= part
            continue
        matches = [entry for entry in _listing(path) if entry.casefold() == part.casefold()]
        if len(matches) > 1:
            raise ValueError(f"{part!r} could be {' or '.join(map(repr, matches))}; spell it as one of them")
        path /= matches[0] if matches else part
    return path


def _listing(folder: Path) -> list[str]:
    try:
        return sorted(entry.name for entry in folder.iterdir())
    except OSError:
        return []
