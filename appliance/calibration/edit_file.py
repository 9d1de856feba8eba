"""Where the edits go. It is never a file of the user's."""

import os
from collections.abc import Iterable
from pathlib import Path

from appliance.grid.formats.files import find_file
from appliance.grid.formats.interpreter import Interpreter
from drivers.errors import Fault, InputError

HEADING = "! Written by phasoredge calibrate. Redirect to this file after the model."


def takes_edits(feeder: Path) -> bool:
    return feeder.suffix.lower() not in (".json", ".m")


def check_edit_file(path: Path, feeder: Path) -> None:
    """Only our own earlier output may be replaced, which rules out every input. Raises InputError."""
    if not takes_edits(feeder):
        cause = "the feeder is no OpenDSS file, so no edits can follow it; take the values from --json"
        raise InputError(Fault(path, "", cause))
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(Fault(path, "", "cannot be written: name a file in a folder that exists"))
    if not path.is_file():
        return
    with path.open("rb") as file:
        if file.read(len(HEADING)) != HEADING.encode():
            raise InputError(
                Fault(path, "", "exists, and calibrate did not write it; give --out another name")
            )
    (scripts := _Scripts()).read(find_file(str(feeder), Path()))
    if any(path.samefile(script) for script in scripts.files):
        raise InputError(Fault(path, "", "is now part of the feeder; give --out another name"))


def write_edit_file(path: Path, lines: Iterable[str]) -> None:
    text = "\n".join([HEADING, *lines, ""])
    if path.exists() and not path.is_file():  # a pipe or a device
        path.write_text(text, encoding="utf-8")
        return
    target = path.resolve()
    draft = target.with_name(f".{target.name}.{os.getpid()}.part")
    try:
        draft.write_text(text, encoding="utf-8")
        draft.replace(target)
    except OSError as error:
        raise InputError(Fault(path, "", f"cannot be written: {error.strerror}")) from error
    finally:
        draft.unlink(missing_ok=True)


class _Scripts(Interpreter):
    """Notes each file of a model."""

    def __init__(self) -> None:
        super().__init__(forgiving=True)
        self.files: list[Path] = []

    def read(self, path: Path) -> None:
        self.files.append(path)
        super().read(path)
