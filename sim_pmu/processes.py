"""Child processes that never outlive the lab, and ports for them."""

import shutil
import socket
import subprocess
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

LOOPBACK = "127.0.0.1"
START_WAIT_S, STOP_WAIT_S = 60.0, 15.0


def free_port(kind: socket.SocketKind = socket.SOCK_STREAM) -> int:
    with socket.socket(type=kind) as probe:
        probe.bind((LOOPBACK, 0))
        return int(probe.getsockname()[1])


class Child:
    """A running program. Its output goes to a log file, unless piped. Leaving the `with` block ends it."""

    def __init__(self, command: Sequence[str | Path], log: Path, piped: bool = False) -> None:
        self.log, self._name = log, Path(command[0]).name
        # Where setpriv is at hand, the kernel ends the child even if the lab is killed outright.
        tether = ["setpriv", "--pdeathsig", "TERM"] if shutil.which("setpriv") else []
        with log.open("ab") as output:
            # In a session of its own it misses the terminal's Ctrl-C, so the lab can stop things in order.
            self.process = subprocess.Popen(
                [*tether, *command],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE if piped else output,
                stderr=output,
                start_new_session=True,
            )

    def __enter__(self) -> "Child":
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    @property
    def running(self) -> bool:
        return self.process.poll() is None

    def last_words(self) -> str:
        return "\n".join(self.log.read_text(errors="replace").splitlines()[-15:])

    def wait_until_listening(self, port: int) -> None:
        deadline = time.monotonic() + START_WAIT_S
        while self.running and time.monotonic() < deadline:
            with socket.socket() as probe:
                if probe.connect_ex((LOOPBACK, port)) == 0:
                    return
            time.sleep(0.02)
        raise ChildProcessError(f"{self._name} did not start:\n{self.last_words()}")

    def stop(self) -> None:
        try:
            self.process.terminate()
            with suppress(subprocess.TimeoutExpired):
                self.process.communicate(timeout=STOP_WAIT_S)
        finally:  # also on a second Ctrl-C
            self.kill()

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()
