"""Captures in, samples out: streamed, and merged by their times of arrival."""

import heapq
import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain
from operator import itemgetter
from pathlib import Path

from drivers.c37118.model import Configuration, Sample
from drivers.captures.archives.opening import archives_in, is_archive, leading_file
from drivers.captures.archives.reading import read_archive
from drivers.captures.archives.survey import NoPhasorsError
from drivers.captures.archives.wanted import Wanted
from drivers.captures.configurations import Lender, find_configurations
from drivers.captures.losses import Losses
from drivers.captures.packets import read_packet_file
from drivers.captures.raw import read_raw
from drivers.captures.recording import FRAMES, file_sequences, is_recording, part_number
from drivers.captures.sniff import open_capture
from drivers.captures.source import OnProgress
from drivers.errors import Fault, InputError

log = logging.getLogger(__name__)


def read_captures(
    paths: Sequence[Path],
    on_progress: OnProgress | None = None,
    counts: Counter[str] | None = None,
    wanted: Sequence[Wanted] = (),
) -> Iterator[tuple[float, list[Sample]]]:
    """Each data frame's arrival and samples. A folder stands for its recording, or else for its archives.

    `on_progress` is told of bytes read, which add up to `capture_bytes`. `counts` is complete at the end.
    `wanted` gives the stations of archives the idcodes by which a site knows them.
    """
    counts = Counter() if counts is None else counts
    sequences = _sequences(paths)
    archives = set(filter(is_archive, chain(*sequences)))
    of_frames = [path for path in chain(*sequences) if path not in archives]
    for_any_file = Lender(of_frames)
    # A recording lends nothing to itself: what the live run could not decode, its replay must not.
    for_a_recording = Lender([path for path in of_frames if part_number(path) is None])
    faults: list[Fault] = []  # of the files that hold nothing

    def read(path: Path) -> Iterator[tuple[float, list[Sample]]]:
        if path not in archives:
            yield from read_frames(path)
            return
        try:
            yield from read_archive(path, wanted, len(sequences) == 1, counts, on_progress)
        except NoPhasorsError as error:
            faults.extend(error.faults)

    def read_frames(path: Path) -> Iterator[tuple[float, list[Sample]]]:
        own, losses = Counter[str](), Losses()
        is_recorded = part_number(path) is not None
        lender = for_a_recording if is_recorded else for_any_file
        has_packets, blocks = open_capture(path, own, on_progress)
        try:
            yield from (read_packet_file if has_packets else read_raw)(path, blocks, lender, own, losses)
        finally:
            counts.update(own)
        for warning in losses.warnings(own):
            log.warning("%s: %s", path, warning)
        if not is_recorded and not any(name.endswith("_frames") for name in own):
            faults.append(Fault(path, "", "holds no C37.118 frame"))

    yield from heapq.merge(*(chain.from_iterable(map(read, files)) for files in sequences), key=itemgetter(0))
    if faults and len(faults) == len(sequences):
        raise InputError(*faults)
    for fault in faults:
        log.warning("%s", fault)


def read_configurations(path: Path) -> list[Configuration]:
    """The last configuration of each stream in a capture."""
    found = find_configurations(list(chain(*_sequences([path]))))
    if not found:
        raise InputError(Fault(path, "", "holds no configuration frame (CFG-2 or CFG-3)"))
    return list({configuration.idcode: configuration for _, configuration in found}.values())


def capture_bytes(paths: Sequence[Path]) -> int:
    return sum(path.stat().st_size for path in chain(*_sequences(paths)))


def _sequences(paths: Sequence[Path]) -> list[list[Path]]:
    """A kill or a full disk can leave a recording's part too short to be told from any other file."""
    named = chain.from_iterable(
        archives_in(path) or [path] if path.is_dir() and not is_recording(path) else [leading_file(path)]
        for path in paths
    )
    return [
        [path for path in files if part_number(path) is None or path.stat().st_size >= 4]
        for files in file_sequences(named, FRAMES)
    ]
