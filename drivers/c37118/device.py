"""A PMU's side of the dialogue with one client."""

from drivers.c37118.encode import configuration_frames, header_frame
from drivers.c37118.frame import MAX_FRAME_BYTES, Command, Kind, body_of, idcode_of, kind_of
from drivers.c37118.model import Configuration
from drivers.c37118.splitter import FrameSplitter

_ASKED_FOR: dict[int, Kind] = {
    Command.SEND_CFG1: Kind.CFG1,
    Command.SEND_CFG2: Kind.CFG2,
    Command.SEND_CFG3: Kind.CFG3,
}


class Device:
    """Answers commands. Its owner sends data frames while `streaming`, and may replace `configuration`."""

    def __init__(
        self,
        configuration: Configuration,
        header: str = "",
        knows_cfg3: bool = True,
        max_fragment_bytes: int = MAX_FRAME_BYTES,
    ) -> None:
        self.configuration = configuration
        self.streaming = False
        self._header = header
        self._knows_cfg3 = knows_cfg3
        self._max_fragment_bytes = max_fragment_bytes
        self._splitter = FrameSplitter()

    def receive(self, chunk: bytes, now: float) -> list[bytes]:
        """The frames to send back. The standard has no refusal: a wrong IDCODE or command gets silence.

        A request that is repeated within a chunk is answered once, so a flood of them stays cheap.
        """
        requests: dict[int, None] = {}
        for frame in self._splitter.feed(chunk):
            if kind_of(frame) is Kind.COMMAND and idcode_of(frame) == self.configuration.idcode:
                command = int.from_bytes(body_of(frame)[:2])
                if command in (Command.DATA_ON, Command.DATA_OFF):
                    self.streaming = command == Command.DATA_ON
                else:
                    requests[command] = None
        return [reply for request in requests for reply in self._answer(request, now)]

    def _answer(self, request: int, now: float) -> list[bytes]:
        if request == Command.SEND_HEADER:
            return [header_frame(self.configuration.idcode, self._header, now)]
        kind = _ASKED_FOR.get(request)
        if kind is None or (kind is Kind.CFG3 and not self._knows_cfg3):
            return []
        return configuration_frames(self.configuration, now, kind, self._max_fragment_bytes)
