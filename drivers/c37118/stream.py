"""Bytes in, samples out."""

from collections import Counter
from collections.abc import Callable, Iterable
from itertools import groupby
from operator import itemgetter

from drivers.c37118.configuration import Fragments, decode_text, parse_configuration
from drivers.c37118.data import DataDecoder
from drivers.c37118.frame import HEAD, SYNC, FrameError, Kind, body_of, idcode_of, kind_of
from drivers.c37118.model import Configuration, Format, Sample
from drivers.c37118.splitter import FrameSplitter

MAX_STREAMS = 256  # IDCODEs in one byte stream
MAX_HELD_BYTES = 4 << 20  # of their configurations together

_LONG_RUN = 64  # from about this many like frames, arrays are quicker
_SIGNATURE_BYTES = 6  # sync, kind and version, size, IDCODE: the same in all data frames of a stream


class StreamDecoder:
    """Decodes one byte stream. Nothing in it raises: `error_counters.py` explains what is counted instead.

    A configuration that is sent again unchanged stays the same object, so `is` detects a change.
    """

    def __init__(
        self,
        configurations: Iterable[Configuration] = (),
        only: int | None = None,
        on_other: Callable[[bytes, str, str], None] | None = None,
    ) -> None:
        """`on_other` is given each frame that makes no sample, its counter's name, and `refusal`."""
        self.configurations: dict[int, Configuration] = {}
        self.counts: Counter[str] = Counter()
        self.header = ""  # the text of the last header frame
        self.refusal = ""  # why the last bad configuration was refused
        self.other_idcode: int | None = None  # the last stream that was not the `only` one
        self._only, self._on_other = only, on_other
        self._splitter = FrameSplitter(self.counts)
        self._fragments = Fragments()
        self._decoders: dict[bytes, DataDecoder] = {}  # by signature
        self._bodies: dict[int, bytes] = {}
        for configuration in configurations:
            if only in (None, configuration.idcode):
                self._adopt(configuration)

    def feed(self, chunk: bytes) -> list[Sample]:
        frames = self._splitter.feed(chunk)
        return self.decode(frames) if len(frames) < _LONG_RUN else self._decode_runs(frames)

    def finish(self) -> list[Sample]:
        """Ends the byte stream. The configurations stay, so another may follow."""
        samples = self.decode(self._splitter.finish())
        self._fragments = Fragments()
        return samples

    def decode(self, frames: list[bytes]) -> list[Sample]:
        """For whole frames, whose CRC holds."""
        samples: list[Sample] = []
        for frame in frames:
            if decoder := self._decoders.get(frame[:_SIGNATURE_BYTES]):
                decoder.decode(frame, samples)
                self.counts["data_frames"] += 1
            else:
                counter = self._take_other(frame)
                self.counts[counter] += 1
                if self._on_other:
                    self._on_other(frame, counter, self.refusal)
        return samples

    def _decode_runs(self, frames: list[bytes]) -> list[Sample]:
        samples: list[Sample] = []
        for signature, alike in groupby(frames, itemgetter(slice(_SIGNATURE_BYTES))):
            run = list(alike)
            if len(run) >= _LONG_RUN and (decoder := self._decoders.get(signature)):
                decoder.decode_run(run, samples)
                self.counts["data_frames"] += len(run)
            else:
                samples += self.decode(run)
        return samples

    def _take_other(self, frame: bytes) -> str:
        """Returns the name under which to count the frame."""
        kind, idcode = kind_of(frame), idcode_of(frame)
        match kind:
            case None:
                return "unsupported_frames"
            case Kind.HEADER:  # whatever its IDCODE: one device sends 0
                self.header = decode_text(body_of(frame))
                return "header_frames"
            case Kind.COMMAND:
                return "command_frames"
            case _ if self._only not in (None, idcode):
                self.other_idcode = idcode
                return "other_stream_frames"
            case Kind.DATA:
                return "wrong_size_frames" if idcode in self.configurations else "unconfigured_frames"
            case Kind.CFG1:  # what the device could send, not what it does
                return "capability_frames"
            case _:
                return self._take_configuration(kind, idcode, body_of(frame))

    def _take_configuration(self, kind: Kind, idcode: int, body: bytes) -> str:
        try:
            whole = self._fragments.add(idcode, body) if kind is Kind.CFG3 else body
            if whole is None:
                return "configuration_fragments"
            if whole != self._bodies.get(idcode):  # many devices repeat theirs every minute
                self._require_room(idcode, whole)
                self._adopt(parse_configuration(kind, idcode, whole))
                self._bodies[idcode] = whole
        except FrameError as error:
            self.refusal = str(error)
            return "bad_configurations"
        return "configuration_frames"

    def _require_room(self, idcode: int, body: bytes) -> None:
        others = [len(held) for stream, held in self._bodies.items() if stream != idcode]
        if len(others) >= MAX_STREAMS or sum(others) + len(body) > MAX_HELD_BYTES:
            raise FrameError(f"one link may carry {MAX_STREAMS} streams, of {MAX_HELD_BYTES} bytes in all")

    def _adopt(self, configuration: Configuration) -> None:
        previous = self.configurations.get(configuration.idcode)
        if configuration == previous:
            return
        decoder = DataDecoder(configuration, self.counts)
        self._decoders = {k: old for k, old in self._decoders.items() if old.configuration is not previous}
        for version in (1, 2):
            head = HEAD.pack(SYNC, Kind.DATA << 4 | version, decoder.frame_bytes, configuration.idcode, 0, 0)
            self._decoders[head[:_SIGNATURE_BYTES]] = decoder
        self.configurations[configuration.idcode] = configuration
        if previous:
            self.counts["configuration_changes"] += 1
        if _scales_floats(configuration):
            self.counts["scaled_floats"] += 1


def _scales_floats(configuration: Configuration) -> bool:
    return any(
        (phasor.scale, phasor.angle_rad) != (1, 0)
        for station in configuration.stations
        if Format.FLOAT_PHASORS in station.format
        for phasor in station.phasors
    )
