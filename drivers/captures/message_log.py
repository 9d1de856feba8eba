"""Message logs: a JSON object for each MQTT message, as `mosquitto_sub -F %j` or `-F %J` writes them.

The recorder writes the same, and adds `arrival` (the time in full) and, for bytes that are not text,
`payload_base64`.
"""

import base64
import heapq
import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from io import StringIO
from itertools import chain
from operator import attrgetter
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import Any, TextIO

import orjson

from drivers.captures.recording import FORMAT, MESSAGES, VERSION, check_version, file_sequences, part_number
from drivers.captures.source import read_blocks
from drivers.errors import Fault, InputError
from drivers.mqtt.message import Message
from drivers.text.plain import open_text
from drivers.text.times import parse_time

MAX_ENTRY_CHARACTERS = 8 << 20
MAX_OPENING_FAULTS = 100  # so many lines and no message yet: the file is something else

LOG_HEADER = orjson.dumps({"format": FORMAT, "version": VERSION}, option=orjson.OPT_APPEND_NEWLINE)

_HOW_TO_MAKE = "a message log is made by mosquitto_sub -F %j"

log = logging.getLogger(__name__)


def read_messages(paths: Sequence[Path], counts: Counter[str] | None = None) -> Iterator[Message]:
    """Merged by arrival. A recording's folder stands for its logs. A line that is no message is skipped,
    counted and named in a warning; a file with nothing but such lines is refused."""
    counts = Counter() if counts is None else counts
    logs = [
        chain.from_iterable(_read_log(path, counts) for path in sequence)
        for sequence in file_sequences(paths, MESSAGES)
    ]
    return heapq.merge(*logs, key=attrgetter("arrival"))


def log_line(message: Message) -> bytes:
    entry = {
        "tst": datetime.fromtimestamp(message.arrival, UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ+0000"),
        "arrival": message.arrival,
        "topic": message.topic,
        "retain": int(message.retained),
        "payloadlen": len(message.payload),
    }
    try:
        entry["payload"] = message.payload.decode()
    except UnicodeDecodeError:
        entry["payload_base64"] = base64.b64encode(message.payload).decode()
    return orjson.dumps(entry, option=orjson.OPT_APPEND_NEWLINE)


def _read_log(path: Path, counts: Counter[str]) -> Iterator[Message]:
    is_log, skipped = False, 0
    first_fault: Fault | None = None
    with _open_log(path, counts) as file:
        for line, text in _entries(path, file):
            try:
                entry = _parse(text)
                if entry.get("format") == FORMAT:
                    check_version(path, entry.get("version"))
                else:
                    yield _message(entry)
                is_log = True
            except ValueError as error:
                first_fault = first_fault or Fault(path, f"line {line}", str(error))
                skipped += 1
                counts["unreadable_log_lines"] += 1
                if not is_log and skipped == MAX_OPENING_FAULTS:
                    break
    if first_fault and not is_log and part_number(path) is None:  # a full disk may cut a part's header
        raise InputError(first_fault._replace(cause=f"{first_fault.cause}; {_HOW_TO_MAKE}"))
    if first_fault:
        log.warning("%s (%d %s skipped)", first_fault, skipped, "line" if skipped == 1 else "lines")


@contextmanager
def _open_log(path: Path, counts: Counter[str]) -> Iterator[TextIO]:
    if path.suffix.lower() != ".gz":
        with open_text(path) as file:
            yield file
        return
    with NamedTemporaryFile() as unpacked:
        unpacked.writelines(read_blocks(path, counts))
        unpacked.flush()
        with open_text(Path(unpacked.name)) as file:
            yield file


def _entries(path: Path, file: TextIO) -> Iterator[tuple[int, str]]:
    """Each entry's first line number and text: one line, or with `--pretty` those from `{` to `}`."""
    first, entry = 0, StringIO()
    try:
        for number, line in enumerate(iter(lambda: file.readline(MAX_ENTRY_CHARACTERS + 1), ""), 1):
            if entry.tell() + len(line) > MAX_ENTRY_CHARACTERS:
                cause = f"longer than the limit of {MAX_ENTRY_CHARACTERS:,} characters"
                raise InputError(Fault(path, f"line {first or number}", cause))
            bare = line.rstrip()
            if first and bare.startswith("{"):  # the entry before it was cut short
                yield first, entry.getvalue()
                first, entry = 0, StringIO()
            if first or bare == "{":
                first = first or number
                entry.write(line)
                if bare == "}":
                    yield first, entry.getvalue()
                    first, entry = 0, StringIO()
            elif bare := bare.strip("\ufeff\x1a \t"):  # logs joined with `cat` keep their marks
                yield number, bare
    except UnicodeError as error:
        raise InputError(Fault(path, "", f"is not text; {_HOW_TO_MAKE}")) from error
    if first:
        yield first, entry.getvalue()


def _parse(text: str) -> dict[str, Any]:
    try:
        entry = orjson.loads(text.removesuffix(","))
    except orjson.JSONDecodeError:
        entry = None
    if not isinstance(entry, dict):
        raise ValueError("not a JSON object")
    return {key.strip().lower(): value for key, value in entry.items()}


def _message(entry: dict[str, Any]) -> Message:
    if not isinstance(topic := entry.get("topic"), str):
        raise ValueError('no "topic"')
    if (stamp := entry.get("arrival", entry.get("tst"))) is None:
        raise ValueError('no "tst", the time of arrival')
    retained = str(entry.get("retain")).strip().lower() in ("1", "1.0", "true")
    return Message(parse_time(stamp), topic, _payload(entry), retained)


def _payload(entry: dict[str, Any]) -> bytes:
    """`%j` writes the payload as text and `%J` as the value that it spells. The length tells them apart."""
    if "payload_base64" in entry:
        return base64.b64decode(str(entry["payload_base64"]), validate=True)
    payload, size = entry.get("payload"), str(entry.get("payloadlen"))
    if "payload" not in entry and size != "0":
        raise ValueError('no "payload"')
    if payload is None:
        return b"null" if size == "4" else b""
    try:
        spelled = orjson.dumps(payload)
    except orjson.JSONEncodeError as error:
        raise ValueError("its payload is nested too deeply") from error
    is_text = isinstance(payload, str) and size != str(len(spelled))
    return payload.encode() if is_text else spelled
