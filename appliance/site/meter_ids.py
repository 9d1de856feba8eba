"""Which of a site's meters a name in a table stands for."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from appliance.site.meters import Meter
from drivers.errors import suggestion
from drivers.text.code_pages import Names
from drivers.text.powers.channels import listed


class Source(NamedTuple):
    topic: str
    load: str
    meter: Meter
    whole: bool  # False for one of several meters that add up
    scale: float = 1.0
    volts_scale: float = 1.0


class MeterIds:
    """A name is a load's, or a meter's topic, or a level of it that no other meter's topic has."""

    def __init__(self, meters: Sequence[Meter], loads: Sequence[str]) -> None:
        self._loads = Names(loads)
        on_load = defaultdict[str, list[Meter]](list)
        for meter in meters:
            if meter.load and (load := self._load(meter.load)):
                on_load[load].append(meter)
        self._parts = {
            load: [meter.topic for meter in found if meter.spec(load).has_power]
            for load, found in on_load.items()
        }
        by_level = defaultdict[str, list[Source]](list)
        self._sources: dict[str, Source] = {}
        for load, found in on_load.items():
            for meter in found:
                source = Source(
                    meter.topic, load, meter, len(self._parts[load]) < 2, meter.scale, meter.volts_scale
                )
                self._sources[meter.topic] = source
                for level in set(meter.topic.split("/")):
                    by_level[level].append(source)
        self._sources = {
            level: found[0] for level, found in by_level.items() if len(found) == 1
        } | self._sources
        # A row that names a load holds that load's own power, whatever its meters' payloads need.
        self._of_loads = {
            load: Source(found[0].topic, load, found[0], True) for load, found in on_load.items()
        }
        if wildcard := next((meter for meter in meters if not meter.load), None):
            for load in loads:
                source = Source(wildcard.topic.replace("+", load), load, wildcard, True)
                self._of_loads.setdefault(load, source)
                self._sources.setdefault(source.topic, source._replace(scale=wildcard.scale))
        self._ids = Names(self._sources)
        self.only = next(iter(self._of_loads.values())) if len(self._of_loads) == 1 else None

    def find(self, name: str) -> Source | None:
        if source := self._of_loads.get(self._load(name) or ""):
            return source
        return self._sources.get(self._ids.find(name) or "")

    def parts_of(self, load: str) -> list[str]:
        """The topics of the meters that add up to it."""
        return self._parts.get(load, [])

    def advice(self, unknown: list[str]) -> str:
        if not any(unknown):
            return "nothing names its load or meter: add a column `load`, or name the file after it"
        near = suggestion(unknown[0], self._of_loads)
        return (
            f"the site has no meter or metered load {listed(unknown)}{near or '.'} "
            "An id needs an entry in `meters`, such as {topic: ID, load: LOAD}"
        )

    def _load(self, name: str) -> str | None:
        name = name.strip()
        return self._loads.find(name[len("load.") :] if name.lower().startswith("load.") else name)
