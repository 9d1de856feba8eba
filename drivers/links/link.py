"""What every link has in common."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

READ_BYTES = 1 << 16  # at most, in one call of a receiver


class Receiver(NamedTuple):
    """Called straight from the event loop, with no queue in between."""

    on_bytes: Callable[[bytes], None]
    on_lost: Callable[[OSError], None]
    on_stranger: Callable[[str], None]  # a datagram from this host was dropped


class Link(Protocol):
    """Opening one raises OSError. After that nothing does: a failure goes to `on_lost`."""

    def send(self, frame: bytes) -> None: ...

    def close(self) -> None:
        """The receiver hears nothing more."""
