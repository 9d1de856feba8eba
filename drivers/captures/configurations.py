"""The configurations in a set of captures, for data frames that came without theirs."""

from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property, lru_cache
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from drivers.c37118.data import DataDecoder
from drivers.c37118.frame import HEAD, Kind, idcode_of, kind_of
from drivers.c37118.model import Configuration
from drivers.c37118.splitter import FrameSplitter
from drivers.c37118.stream import StreamDecoder
from drivers.captures.flows import read_flows
from drivers.captures.reassembly import MAX_FLOWS
from drivers.captures.sniff import open_capture

MAX_CONFIGURATIONS = 1024  # that are kept from one set of files

CONFIGURING = (Kind.CFG2, Kind.CFG3)


class Found(NamedTuple):
    second: int  # its frame's SOC
    configuration: Configuration


class Lender:
    """Reads the files only when it is first asked, which a capture with its handshake never does."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self._paths = sorted(paths)

    def find(self, data_frame: bytes) -> Configuration | None:
        """Of the stream's configurations that fit the frame: the last one before it, else the first after."""
        _, _, size, idcode, second, _ = HEAD.unpack_from(data_frame)
        fitting = self._by_shape.get((idcode, size))
        if not fitting:
            return None
        return min(fitting, key=lambda found: (found.second > second, abs(found.second - second)))[1]

    @cached_property
    def _by_shape(self) -> dict[tuple[int, int], list[Found]]:
        by_shape: dict[tuple[int, int], list[Found]] = {}
        for found in find_configurations(self._paths):
            size = DataDecoder(found.configuration, Counter()).frame_bytes
            by_shape.setdefault((found.configuration.idcode, size), []).append(found)
        return by_shape


def find_configurations(paths: Sequence[Path]) -> list[Found]:
    """Each stream's first configuration, and each change of it."""
    return list(islice(_changes(paths), MAX_CONFIGURATIONS))


def _changes(paths: Sequence[Path]) -> Iterator[Found]:
    decoder_of = lru_cache(MAX_FLOWS)(lambda flow: StreamDecoder())
    latest: dict[int, Configuration] = {}
    for path in paths:
        for flow, frames in _frames(path):
            for frame in frames:
                if kind_of(frame) in CONFIGURING:
                    decoder_of(flow).feed(frame)
                    configuration = decoder_of(flow).configurations.get(idcode_of(frame))
                    if configuration and configuration != latest.get(configuration.idcode):
                        latest[configuration.idcode] = configuration
                        yield Found(HEAD.unpack_from(frame)[4], configuration)


def _frames(path: Path) -> Iterator[tuple[Hashable, list[bytes]]]:
    has_packets, blocks = open_capture(path, Counter())
    if has_packets:
        yield from ((flow, frames) for _, flow, frames in read_flows(path, blocks, Counter()))
    else:
        splitter = FrameSplitter()
        yield from ((path, splitter.feed(block)) for block in blocks)
        yield path, splitter.finish()
