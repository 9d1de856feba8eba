"""The `pmus` section."""

import re
from datetime import UTC
from typing import Annotated, Any, Self
from zoneinfo import ZoneInfo

from pydantic import ConfigDict, Field, model_validator

from appliance.site.meters import Zone
from appliance.site.section import NonZero, RelativePath, Section
from drivers.captures.archives.wanted import AngleUnit, Wanted, idcode_for
from drivers.text.time_column import DateOrder

Idcode = Annotated[int, Field(ge=0, le=65535)]


class Channel(Section):
    voltage: str | None = None
    """`bus.node` to ground, `bus.node.node` between two nodes, or `bus.+` for the positive sequence."""
    current: str | None = None
    """`element.conductor` flowing into terminal 1, or `element.+` for the positive sequence."""
    ratio: NonZero = 1.0
    """Multiplies what the device sends. Negative for a reversed transformer."""
    angle_deg: float = 0.0
    """Added to the angle that the device sends."""
    columns: tuple[str, str] | None = None
    """The headings or numbers of its magnitude and its angle, in a table whose headings do not say."""

    @property
    def place(self) -> str:
        return self.voltage or self.current or ""

    @model_validator(mode="after")
    def _measures_one_thing(self) -> Self:
        if self.voltage is not None and self.current is not None:
            raise ValueError("has both `voltage` and `current`; a channel measures one of them")
        if self.voltage is None and self.current is None:
            raise ValueError("needs a `voltage` or a `current`")
        return self


class Table(Section):
    time: str | None = None
    """The heading or number of the column of times."""
    timezone: Zone = "UTC"
    """Of times with no offset."""
    dates: DateOrder | None = None
    """For dates like 01/02/2026."""
    angles: AngleUnit | None = None
    """Outranks the headings."""
    frequency: str | None = None
    """The heading or number of the column of frequencies."""


def _fewer_required_keys(schema: dict[str, Any]) -> None:
    schema["required"] = ["channels"]
    schema["anyOf"] = [{"required": keys} for keys in (["url", "idcode"], ["file"], ["station"])]


class Pmu(Section):
    model_config = ConfigDict(json_schema_extra=_fewer_required_keys)

    url: str
    """Beside a `file` or a `station`, only `run` needs it."""
    idcode: Idcode
    """The station's. With no `url` it may be left out, and is made from the `station` or `file`."""
    file: str | None = Field(None, pattern=r"[^./]")
    """The name of its table or COMTRADE record, which may have wildcards."""
    station: str | None = None
    """The station's name: in an archive, or where two stations have one idcode."""
    table: Table = Table()
    """What the headings of its table do not say."""
    stream_idcode: Idcode | None = None
    """The stream's, where it differs from the station's, as behind a PDC."""
    configuration: RelativePath | None = None
    """A capture that holds the stream's configuration frame, for a link that cannot ask for it."""
    gps: bool = True
    """False uses its frames though its clock is not locked. Only for a site's one PMU."""
    noise: float = Field(1e-4, ge=0, le=0.5)
    """Standard deviation in each frame: relative magnitude, and radians."""
    bias: float = Field(1e-3, ge=0, le=0.5)
    """Standard deviation of each channel's fixed error."""
    channels: dict[str, Channel] = Field(min_length=1)
    """By their names in the configuration frame; others are ignored."""

    @model_validator(mode="before")
    @classmethod
    def _known_by_name(cls, keys: Any) -> Any:
        """An entry with no link needs no idcode either."""
        if not isinstance(keys, dict) or "url" in keys or not (keys.get("station") or keys.get("file")):
            return keys
        name = keys.get("station") or re.sub(r"\.\w+(\.gz)?$", "", str(keys["file"]))
        return {"url": "", "idcode": idcode_for(str(name))} | keys

    @property
    def in_archives(self) -> Wanted:
        columns = {name: channel.columns for name, channel in self.channels.items() if channel.columns}
        table = self.table.model_dump(exclude={"timezone"})
        zone = UTC if self.table.timezone == "UTC" else ZoneInfo(self.table.timezone)
        return Wanted(self.idcode, self.file, self.station, zone=zone, columns=columns, **table)
