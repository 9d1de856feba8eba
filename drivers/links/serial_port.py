"""A serial line to a device: 8 data bits, no parity, one stop bit."""

import asyncio
import contextlib
import os
import termios

import serial

from drivers.links.link import READ_BYTES, Receiver


class SerialLink:
    def __init__(self, device: str, baud: int, receiver: Receiver) -> None:
        try:
            self._port = serial.Serial(device, baud, timeout=0, exclusive=True)
        except (ValueError, termios.error) as error:  # a speed or a setting that the port refuses
            raise OSError(str(error)) from None
        self._receiver = receiver
        self._loop = asyncio.get_running_loop()
        self._loop.add_reader(self._port.fileno(), self._read)

    def send(self, frame: bytes) -> None:
        # Not pyserial's write, which spins while the line is full. A lost command is sent again.
        with contextlib.suppress(OSError):
            os.write(self._port.fileno(), frame)

    def close(self) -> None:
        self._loop.remove_reader(self._port.fileno())
        self._port.close()

    def _read(self) -> None:
        try:
            chunk = self._port.read(READ_BYTES)
        except OSError as error:  # unplugged
            self._loop.remove_reader(self._port.fileno())
            self._receiver.on_lost(error)
        else:
            self._receiver.on_bytes(chunk)
