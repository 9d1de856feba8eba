"""What systemd tells a service, and what the service tells systemd. Without systemd, nothing."""

import contextlib
import os
import socket
from pathlib import Path


def notify(state: str) -> None:
    """As sd_notify(3): `READY=1`, `WATCHDOG=1`, `STOPPING=1`, `STATUS=...`."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
            abstract = address.startswith("@")
            manager.sendto(state.encode(), socket.MSG_DONTWAIT, f"\0{address[1:]}" if abstract else address)


def state_directory() -> Path | None:
    listed = os.environ.get("STATE_DIRECTORY")
    return Path(listed.split(":")[0]) if listed else None
