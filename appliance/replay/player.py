"""Recorded frames and messages through the pipeline, each at its arrival time."""

import glob
import heapq
import logging
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from operator import itemgetter
from pathlib import Path

from appliance.history.checkpoint import RUN_MARK, unpack
from appliance.pipeline import Pipeline
from appliance.replay.window import Window
from appliance.reporting.messages import Output
from appliance.site.document import Document
from appliance.site.meter_history import MeterHistory, PastReadings, split_logs
from appliance.site.schema import Site
from drivers.c37118.model import Sample
from drivers.captures.message_log import read_messages
from drivers.captures.reader import read_captures
from drivers.captures.recording import is_recording
from drivers.errors import Fault, InputError
from drivers.mqtt.message import Message
from drivers.text.plain import quoted

# A longer pause in the data is jumped, not filled with states. Meters alone may report just once an hour.
MAX_PAUSE_S, MAX_PAUSE_WITHOUT_PMUS_S = 600.0, 7200.0
STRAGGLERS_S = 1.5  # what came while the service was closing its connections
MAX_NAMED_STATIONS = 20

Frames = tuple[float, list[Sample]]
Arrival = Frames | Message | PastReadings

log = logging.getLogger(__name__)


def replay(
    site: Document[Site],
    pipeline: Pipeline,
    captures: Sequence[Path],
    logs: Sequence[Path] = (),
    on_progress: Callable[[int], None] | None = None,
    counts: Counter[str] | None = None,
    window: Window | None = None,
) -> Iterator[Output]:
    """What the pipeline makes of the files. A recording among `captures` brings its own message log."""
    captures = captures or named_files(site)
    if site.value.pmus and not captures:
        raise InputError(site.fault(("pmus",), "the site has PMUs, so name a capture of them"))
    if not captures and not logs:
        raise InputError(Fault(site.path, "", "the site has no PMUs, so name a message log with --messages"))
    for warning in pipeline.warnings:
        log.warning("%s", warning)
    recordings = list(filter(is_recording, captures))
    wanted = [pmu.in_archives for pmu in site.value.pmus]
    frames = _of_the_site(site, read_captures(captures, on_progress, counts, wanted))
    logs, tables = split_logs(logs)
    history = MeterHistory(site.value, pipeline.model["loads"], tables)
    messages = read_messages([*logs, *recordings], counts)
    max_pause_s = MAX_PAUSE_S if site.value.pmus else MAX_PAUSE_WITHOUT_PMUS_S
    arrivals: Iterator[Arrival] = heapq.merge(frames, messages, history, key=itemgetter(0))
    if not window or window == Window():
        return play(pipeline, arrivals, max_pause_s)
    arrivals = window.arrivals(arrivals, max_pause_s, f"phasoredge/{site.value.site}/set/")
    return window.outputs(play(pipeline, arrivals, max_pause_s))


def play(
    pipeline: Pipeline, arrivals: Iterable[Arrival], max_pause_s: float = MAX_PAUSE_S
) -> Iterator[Output]:
    """Hand over what arrived, in order, and keep the deadlines in between as the live timer would."""
    running, ended_at = False, None
    for arrived in arrivals:
        mark = arrived.payload if isinstance(arrived, Message) and arrived.topic == RUN_MARK else None
        if ended_at and mark is None and arrived[0] < ended_at + STRAGGLERS_S:
            continue
        if ended_at or (running and mark):  # the service was stopped, or killed, and here it runs again
            yield from pipeline.finish()
            pipeline.restart()
            running = False
        if mark:
            _resume(pipeline, mark)
        running, ended_at = True, arrived[0] if running and mark == b"" else None
        arrival, kept = arrived[0], -math.inf
        while (due := pipeline.deadline) is not None and max(kept, arrival - max_pause_s) < due <= arrival:
            yield from pipeline.on_time(kept := due)
            pipeline.idle()
        if isinstance(arrived, Message):
            yield from pipeline.on_message(arrived)
        elif isinstance(arrived, PastReadings):
            yield from pipeline.on_past_readings(arrived)
        else:
            yield from pipeline.on_samples(*arrived)
        pipeline.idle()
    yield from pipeline.finish()


def named_files(site: Document[Site]) -> list[Path]:
    """What each PMU's `file` matches, beside the site file."""
    folder = site.path.parent
    patterns = [pmu.file for pmu in site.value.pmus if pmu.file]
    return [folder / name for pattern in patterns for name in sorted(glob.glob(pattern, root_dir=folder))]  # noqa: PTH207


def _resume(pipeline: Pipeline, checkpoint: bytes) -> None:
    try:
        pipeline.restore(unpack(checkpoint, pipeline.fingerprint))
    except ValueError as error:
        log.warning("The recorded run resumed from a checkpoint that this replay cannot use: %s", error)


def _of_the_site(site: Document[Site], frames: Iterable[Frames]) -> Iterator[Frames]:
    """The frames as they are; and at their end, a word on each PMU that they lack."""
    found: dict[int, str] = {}
    for frame in frames:
        for sample in frame[1]:
            found[sample.station.idcode] = sample.station.name
        yield frame
    idcodes = sorted(found)[:MAX_NAMED_STATIONS]
    names = ", ".join(quoted(found[idcode]) for idcode in idcodes)
    held = f"station {', '.join(map(str, idcodes))} (by name: {names})" if found else "no data frame"
    faults = [
        site.fault(
            ("pmus", place, "station" if pmu.station else "file" if pmu.file else "idcode"),
            f"PMU {pmu.idcode} is not in the captures, which hold {held}",
        )
        for place, pmu in enumerate(site.value.pmus)
        if pmu.idcode not in found
    ]
    if faults and len(faults) == len(site.value.pmus):
        raise InputError(*faults)
    for fault in faults:
        log.warning("%s", fault)
