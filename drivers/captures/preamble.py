"""What a new file must repeat of a link's past, to be read without the files before it."""

from drivers.c37118.configuration import MAX_CONFIGURATION_BYTES
from drivers.c37118.frame import MAX_FRAME_BYTES, idcode_of, kind_of
from drivers.c37118.splitter import FrameSplitter
from drivers.c37118.stream import StreamDecoder
from drivers.captures.configurations import CONFIGURING


class Preamble:
    def __init__(self) -> None:
        self._splitter = FrameSplitter()
        self._judge = StreamDecoder()  # a configuration that it refuses replaces none
        self._configurations: dict[int, bytes] = {}
        self._fragments = b""  # of a CFG-3 that is still coming
        self._unfinished = b""  # since the last whole frame

    def __bytes__(self) -> bytes:
        return b"".join(self._configurations.values()) + self._fragments + self._unfinished

    def watch(self, chunk: bytes) -> None:
        recent = self._unfinished + chunk
        if frames := self._splitter.feed(chunk):
            recent = recent.rpartition(frames[-1])[2]
        self._unfinished = recent[-MAX_FRAME_BYTES:]
        for frame in frames:
            if kind_of(frame) in CONFIGURING:
                self._take_configuration(frame)

    def _take_configuration(self, frame: bytes) -> None:
        verdict = self._judge.counts
        verdict.clear()
        self._judge.feed(frame)
        frames = (self._fragments + frame)[-2 * MAX_CONFIGURATION_BYTES :]
        self._fragments = frames if verdict["configuration_fragments"] else b""
        if verdict["configuration_frames"]:
            self._configurations[idcode_of(frame)] = frames
