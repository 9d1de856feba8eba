"""The layout of a recording: a folder of numbered parts, each a pcapng file and a message log."""

import re
import time
from collections.abc import Iterable
from pathlib import Path

from drivers.errors import Fault, InputError

FORMAT, VERSION = "phasoredge recording", 1
FRAMES, MESSAGES = ".pcapng", ".jsonl"

# The number gives the order, since the host's clock may step back. The time is for people.
_NAME = re.compile(r"phasoredge-(?P<number>\d{6,})-\d{8}T\d{6}Z(?P<kind>\.pcapng|\.jsonl)(\.gz)?")


def part_name(number: int, began: float) -> str:
    return f"phasoredge-{number:06}-{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime(began))}"


def part_number(path: Path) -> int | None:
    match = _NAME.fullmatch(path.name)
    return int(match["number"]) if match else None


def recorded_files(folder: Path) -> list[Path]:
    """What the recorder wrote there, oldest first, and nothing else."""
    return sorted((path for path in folder.iterdir() if _NAME.fullmatch(path.name)), key=_order)


def is_recording(path: Path) -> bool:
    """Its folder, or one of its files."""
    return bool(recorded_files(path)) if path.is_dir() else part_number(path) is not None


def file_sequences(paths: Iterable[Path], kind: str) -> list[list[Path]]:
    """The files to read, each once: those of a sequence in turn, and the sequences side by side.

    A recording's parts make one sequence, so only one of them is open at a time. Its folder, or a
    shell's `folder/*`, stands for its files of the given kind. Any other file is a sequence by itself.
    """
    sequences: dict[Path, dict[Path, Path]] = {}
    for given in paths:
        files = recorded_files(given) if given.is_dir() else [given]
        if not files:
            raise InputError(Fault(given, "", "this folder holds no recording; name the files to read"))
        for path in files:
            real = path.resolve()
            if not (match := _NAME.fullmatch(path.name)):
                sequences[real] = {real: path}
            elif match["kind"] == kind:
                sequences.setdefault(real.parent, {})[real] = path
    return [sorted(files.values(), key=_order) for files in sequences.values()]


def check_version(path: Path, version: object) -> None:
    if version != VERSION:
        cause = f"recorded in format {version!r}, and this phasoredge reads format {VERSION}; upgrade it"
        raise InputError(Fault(path, "", cause))


def _order(path: Path) -> tuple[int, str]:
    return part_number(path) or 0, path.name
