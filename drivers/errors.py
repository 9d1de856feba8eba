"""Bad input, said so that a person can correct it."""

import difflib
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple


class Fault(NamedTuple):
    source: Path | str  # a file, a URL or a flag
    place: str  # "line 12, pmus[0].idcode"; empty where the whole source is meant
    cause: str

    def __str__(self) -> str:
        return ": ".join(str(part) for part in self if part)


class InputError(Exception):
    """Every fault found in what a user gave us. Commands print it and end with status 2."""

    def __init__(self, *faults: Fault) -> None:
        super().__init__(*faults)
        self.faults = faults

    def __str__(self) -> str:
        return "\n".join(map(str, self.faults))


def how_to_install(extra: str) -> str:
    return f"run pip install '.[{extra}]' in phasoredge's checkout"


def suggestion(name: str, valid: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest valid one, if any is near."""
    spellings = {candidate.lower(): candidate for candidate in valid}
    nearest = difflib.get_close_matches(name.lower(), spellings, n=1, cutoff=0.5)
    return f"; did you mean {spellings[nearest[0]]!r}?" if nearest else ""
