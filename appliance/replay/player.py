"""Recorded frames and messages through the pipeline, each at its arrival time."""

import heapq
import logging
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from operator import itemgetter
from pathlib import Path

from appliance.history.checkpoint import RUN_MARK, unpack
from appliance.pipeline import Pipeline
from appliance.reporting.messages import Output
from appliance.site.document import Document
from appliance.site.schema import Site
from drivers.c37118.model import Sample
from drivers.captures.message_log import read_messages
from drivers.captures.reader import read_captures
from drivers.captures.recording import part_number
from drivers.errors import Fault, InputError
from drivers.mqtt.message import Message

# A longer pause in the data is jumped, not filled with states. Meters alone may report just once an hour.
MAX_PAUSE_S, MAX_PAUSE_WITHOUT_PMUS_S = 600.0, 7200.0
STRAGGLERS_S = 1.5  # what came while the service was closing its connections
MAX_NAMED_STATIONS = 20

Frames = tuple[float, list[Sample]]

log = logging.getLogger(__name__)


def replay(
    site: Document[Site],
    pipeline: Pipeline,
    captures: Sequence[Path],
    logs: Sequence[Path] = (),
    on_progress: Callable[[int], None] | None = None,
    counts: Counter[str] | None = None,
) -> Iterator[Output]:
    """What the pipeline makes of the files. A recording among `captures` brings its own message log."""
    if site.value.pmus and not captures:
        raise InputError(site.fault(("pmus",), "the site has PMUs, so name a capture of them"))
    if not captures and not logs:
        raise InputError(Fault(site.path, "", "the site has no PMUs, so name a message log with --messages"))
    for warning in pipeline.warnings:
        log.warning("%s", warning)
    recordings = [path for path in captures if path.is_dir() or part_number(path) is not None]
    frames = _of_the_site(site, read_captures(captures, on_progress, counts))
    messages = read_messages([*logs, *recordings], counts)
    max_pause_s = MAX_PAUSE_S if site.value.pmus else MAX_PAUSE_WITHOUT_PMUS_S
    return play(pipeline, heapq.merge(frames, messages, key=itemgetter(0)), max_pause_s)


def play(
    pipeline: Pipeline, arrivals: Iterable[Frames | Message], max_pause_s: float = MAX_PAUSE_S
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
        yield from (
            pipeline.on_message(arrived) if isinstance(arrived, Message) else pipeline.on_samples(*arrived)
        )
        pipeline.idle()
    yield from pipeline.finish()


def _resume(pipeline: Pipeline, checkpoint: bytes) -> None:
    try:
        pipeline.restore(unpack(checkpoint, pipeline.fingerprint))
    except ValueError as error:
        log.warning("The recorded run resumed from a checkpoint that this replay cannot use: %s", error)


def _of_the_site(site: Document[Site], frames: Iterable[Frames]) -> Iterator[Frames]:
    """The frames as they are; and at their end, a word on each PMU that they lack."""
    found = set()
    for frame in frames:
        for sample in frame[1]:
            found.add(sample.station.idcode)
        yield frame
    held = "station " + ", ".join(map(str, sorted(found)[:MAX_NAMED_STATIONS])) if found else "no data frame"
    faults = [
        site.fault(("pmus", place, "idcode"), f"PMU {pmu.idcode} is not in the captures, which hold {held}")
        for place, pmu in enumerate(site.value.pmus)
        if pmu.idcode not in found
    ]
    if faults and len(faults) == len(site.value.pmus):
        raise InputError(*faults)
    for fault in faults:
        log.warning("%s", fault)
