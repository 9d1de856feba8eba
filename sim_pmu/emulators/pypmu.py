"""pyPMU as an emulator: its frames, and its handling of commands.

Its own server forks a process for each client. Those spin, pace frames by sleeping (so they fall ever
further behind) and greet a client with a stale backlog. Here its handler runs in a thread instead, and
is handed each frame when the frame is due.
"""

import asyncio
import cmath
import collections
import collections.abc
import logging
import math
import queue
import socket
import threading
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from typing import Any

from synchrophasor.frame import ConfigFrame1, ConfigFrame2, DataFrame, HeaderFrame
from synchrophasor.pmu import Pmu

from drivers.c37118.model import Configuration, Format, Sample
from drivers.network.hosts import endpoint
from sim_pmu.emulators.base import Emulator

vars(collections).setdefault("Sequence", collections.abc.Sequence)  # pyPMU predates Python 3.10

COMMAND_BYTES = 18  # pyPMU drops the second of two commands in one read, so it reads one at a time
POLL_S = 0.01
PYPMU_FORMAT = Format.FLOAT_PHASORS  # rectangular, with FREQ an integer: pyPMU refuses 60.0 as a float


def pypmu_data_frame(samples: Sequence[Sample]) -> bytes:
    (sample,) = samples
    configuration = sample.configuration
    second, fraction = divmod(round(sample.time * configuration.time_base), configuration.time_base)
    phasors = [(z.real, z.imag) if cmath.isfinite(z) else (math.nan, math.nan) for z in sample.phasors]
    offset_mhz = round((sample.frequency_hz - sample.station.nominal_hz) * 1000)
    described = _described(configuration, ConfigFrame2)
    frame = DataFrame(configuration.idcode, sample.stat, phasors, offset_mhz, 0, [], [], described)
    frame.set_time(second, (fraction,))
    return bytes(frame.convert2bytes())


class PyPmuEmulator(Emulator):
    def __init__(self, configuration: Configuration, host: str, port: int) -> None:
        self.url = f"tcp://{endpoint(host, port)}"
        self._configuration, self._address = configuration, (host, port)
        self._listener: socket.socket | None = None
        self._clients: list[_Client] = []

    @property
    def streaming(self) -> bool:
        return any(client.streaming and not client.gone for client in self._clients)

    async def switch_on(self) -> None:
        family = socket.AF_INET6 if ":" in self._address[0] else socket.AF_INET
        self._listener = socket.create_server(self._address, family=family)
        asyncio.get_running_loop().add_reader(self._listener, self._accept, self._listener)

    def _accept(self, listener: socket.socket) -> None:
        connection, address = listener.accept()
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client, configuration = _Client(connection), self._configuration
        self._clients = [*(other for other in self._clients if not other.gone), client]
        arguments = {
            "connection": client,
            "address": address,
            "buffer": client,
            "pmu_id": configuration.idcode,
            "data_rate": math.inf,  # no sleep before each frame
            "cfg1": _described(configuration, ConfigFrame1),
            "cfg2": _described(configuration, ConfigFrame2),
            "cfg3": None,
            "header": HeaderFrame(configuration.idcode, "pyPMU"),
            "buffer_size": COMMAND_BYTES,
            "set_timestamp": False,
            "log_level": logging.ERROR,
        }
        threading.Thread(target=_handle, kwargs=arguments, daemon=True).start()

    def send(self, frame: bytes) -> None:
        for client in self._clients:
            if not client.gone:
                client.frames.put(frame)

    def switch_off(self) -> None:
        if self._listener:
            asyncio.get_running_loop().remove_reader(self._listener)
            self._listener.close()
            self._listener = None
        for client in self._clients:
            client.gone = True


def _handle(**arguments: object) -> None:
    with suppress(SystemExit):
        Pmu.pdc_handler(**arguments)


class _Client:
    """Both the socket and the queue that pyPMU's handler polls.

    The handler prints any Exception, and loops for ever on a closed socket, so SystemExit ends its thread.
    """

    def __init__(self, connection: socket.socket) -> None:
        self._connection = connection
        self.frames: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self.streaming = self.gone = self._polled = False
        self._frame = b""

    def fileno(self) -> int:
        """Called once at the top of the handler's loop, which has no wait of its own."""
        if self.gone:
            raise SystemExit
        self.streaming, self._polled = self._polled, False  # it polls the queue only while it streams
        try:
            self._frame = self.frames.get(timeout=POLL_S)
        except queue.Empty:
            self._frame = b""
        return self._connection.fileno()

    def empty(self) -> bool:
        self._polled = True
        return not self._frame

    def get(self) -> bytes:
        return self._frame

    def recv(self, size: int) -> bytes:
        try:
            if chunk := self._connection.recv(size):
                return chunk
        except OSError:
            pass
        raise SystemExit

    def sendall(self, data: bytes) -> None:
        try:
            self._connection.sendall(data)
        except OSError:
            raise SystemExit from None

    def close(self) -> None:
        self.gone = True
        self._connection.close()


@cache
def _described(configuration: Configuration, frame_class: Any) -> Any:
    (station,) = configuration.stations
    return frame_class(
        pmu_id_code=configuration.idcode,
        time_base=configuration.time_base,
        num_pmu=1,
        station_name=station.name,
        id_code=station.idcode,
        data_format=int(PYPMU_FORMAT),
        phasor_num=len(station.phasors),
        analog_num=0,
        digital_num=0,
        channel_names=[phasor.name for phasor in station.phasors],
        ph_units=[(1, "i" if phasor.is_current else "v") for phasor in station.phasors],
        an_units=[],
        dig_units=[],
        f_nom=station.nominal_hz,
        cfg_count=0,
        data_rate=configuration.data_rate,
    )
