"""What a site file says of a PMU whose phasors are in an archive."""

from binascii import crc_hqx
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, tzinfo
from pathlib import Path, PurePath
from typing import Literal

from drivers.text.time_column import DateOrder

AngleUnit = Literal["degrees", "radians"]


@dataclass(frozen=True)
class Wanted:
    idcode: int = 0
    file: str | None = None  # the end of a path, with any wildcards
    station: str | None = None
    time: str | None = None  # this and `frequency` are headings
    frequency: str | None = None
    zone: tzinfo = UTC
    dates: DateOrder | None = None
    angles: AngleUnit | None = None
    columns: Mapping[str, tuple[str, str]] = field(default_factory=dict)  # a channel's magnitude and angle

    def may_be_in(self, path: Path) -> bool:
        return not self.file or PurePath(str(path.absolute()).lower()).match(self.file.lower())


def idcode_for(name: str) -> int:
    """For a station that has none. It depends on nothing else, so it is the same in every file and run."""
    return 1 + crc_hqx(name.casefold().encode(errors="replace"), 0) % 65_534
