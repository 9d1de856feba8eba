"""What the pipeline has learned, kept across a restart."""

import contextlib
import fcntl
import logging
import os
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import orjson

from drivers.mqtt.payloads import parse_json

FORMAT, VERSION = "phasoredge checkpoint", 2
MAX_BYTES = 64 * 2**20
# A recording marks the start and the end of a run with a message on this topic, which no broker carries.
# At the start, its payload is the checkpoint that the run resumed from, if any.
RUN_MARK = "$phasoredge/run"

Memory = dict[str, Any]

log = logging.getLogger(__name__)


class Checkpoint:
    """One JSON file. No fault of the file or the disk gets past it."""

    def __init__(self, folder: Path, site: str, fingerprint: str) -> None:
        self.path = folder / f"{site}.checkpoint.json"
        self.counts = Counter(checkpoints=0, checkpoint_failures=0)
        self._fingerprint = fingerprint
        self._saved: bytes | None = None

    @contextlib.contextmanager
    def claimed(self) -> Iterator[None]:
        """Raises OSError if another process runs the site from this folder."""
        with contextlib.ExitStack() as stack:
            try:
                self.path.parent.mkdir(parents=True, exist_ok=True)
                lock = stack.enter_context(self.path.with_suffix(".lock").open("ab"))
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise OSError(f"{self.path.parent}: another phasoredge is running this site") from None
            except OSError:  # a disk that cannot be written is for `save` to report
                pass
            yield

    def load(self, restore: Callable[[Memory], object]) -> bytes:
        """Hands the memory to `restore`, which may raise ValueError. Returns the file, if it was used."""
        try:
            with self.path.open("rb") as file:
                restore(unpack(raw := file.read(MAX_BYTES + 1), self._fingerprint))
        except FileNotFoundError:
            return b""
        except (OSError, ValueError) as error:
            aside = self.path.with_suffix(".rejected")
            log.warning("Starting afresh, and setting the checkpoint aside as %s: %s", aside, error)
            with contextlib.suppress(OSError):
                self.path.replace(aside)
            return b""
        log.info("Resuming from %s", self.path)
        return raw

    def save(self, memory: Memory) -> None:
        """Waits for the disk. A power cut leaves the old checkpoint or the new one, never a mix."""
        if (content := pack(memory, self._fingerprint)) == self._saved:
            return
        try:
            _replace(self.path, content)
        except OSError as error:
            self.counts["checkpoint_failures"] += 1
            log.warning("Cannot write the checkpoint %s: %s", self.path, error.strerror)
        else:
            self._saved = content
            self.counts["checkpoints"] += 1


def pack(memory: Memory, fingerprint: str) -> bytes:
    body = orjson.dumps(memory, option=orjson.OPT_SERIALIZE_NUMPY)
    head = {"format": FORMAT, "version": VERSION, "fingerprint": fingerprint}
    return orjson.dumps(head | {"crc32": zlib.crc32(body), "memory": orjson.Fragment(body)})


def unpack(raw: bytes, fingerprint: str) -> Memory:
    """Raises ValueError with the cause."""
    content = parse_json(raw, MAX_BYTES)
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise ValueError("it is not a checkpoint")
    if content.get("version") not in range(1, VERSION + 1):
        raise ValueError(f"it is not in format 1 to {VERSION}, which this phasoredge reads")
    if content.get("fingerprint") != fingerprint:
        raise ValueError("it was made for another feeder")
    memory = content.get("memory")
    if not isinstance(memory, dict) or content.get("crc32") != zlib.crc32(orjson.dumps(memory)):
        raise ValueError("it is damaged")
    return memory


def _replace(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(".part")
    with draft.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)
