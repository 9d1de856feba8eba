"""The site's PMUs as connections: stations behind one concentrator share one."""

import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial

from appliance.service.limits import Pace
from appliance.site.pmus import Pmu
from appliance.site.schema import Site
from drivers.c37118.encode import configuration_frame
from drivers.c37118.frame import Kind
from drivers.c37118.model import Configuration, Sample
from drivers.captures.reader import read_configurations
from drivers.captures.recorder import Recorder
from drivers.links.pmu import PmuConnection


def pmu_connections(
    site: Site, on_samples: Callable[[Pace, float, list[Sample]], None], recorder: Recorder | None
) -> list[PmuConnection]:
    streams = defaultdict[tuple[str, int], list[Configuration]](list)
    for pmu in site.pmus:
        idcode = _stream_idcode(pmu)
        saved = read_configurations(pmu.configuration) if pmu.configuration else []
        streams[pmu.url, idcode] += [
            configuration for configuration in saved if configuration.idcode == idcode
        ]
    connections = []
    for (url, idcode), saved in streams.items():
        record = partial(recorder.frames, f"{url} (stream {idcode})") if recorder else None
        if record and saved:  # the wire may never carry it, and a recording has to stand alone
            kind = Kind.CFG3 if saved[-1].stations[0].nameplate else Kind.CFG2
            record(time.time(), configuration_frame(saved[-1], time.time(), kind))
        take = partial(on_samples, Pace(site.estimator.wait_ms / 1e3))
        connections.append(PmuConnection(url, idcode, take, record, saved))
    return connections


def link_problems(site: Site, connections: Sequence[PmuConnection]) -> dict[int, str]:
    """Why each PMU's link gives no data, by the station's idcode; empty where it does."""
    problems = {(link.url, link.client.idcode): link.problem for link in connections}
    return {pmu.idcode: problems[pmu.url, _stream_idcode(pmu)] for pmu in site.pmus}


def _stream_idcode(pmu: Pmu) -> int:
    return pmu.idcode if pmu.stream_idcode is None else pmu.stream_idcode
