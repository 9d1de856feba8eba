"""Logs that suit the journal: one inert line each, with a priority, few, and never in the loop's way."""

import contextlib
import logging
import os
import queue
import sys
from collections import Counter
from collections.abc import Iterator
from logging.handlers import QueueHandler, QueueListener

from drivers.text.plain import printable

WINDOW_S = 60.0
MAX_ALIKE = 20  # in a window, from one line of code
MAX_QUEUED = 1000
MAX_CHARACTERS = 4000
PRIORITIES = {logging.CRITICAL: 2, logging.ERROR: 3, logging.WARNING: 4, logging.INFO: 6}


class Throttle(logging.Filter):
    """The next record let through says how many of its kind were not."""

    def __init__(self) -> None:
        self._window_began = 0.0
        self._passed = Counter[tuple[str, int]]()
        self._withheld = Counter[tuple[str, int]]()

    def filter(self, record: logging.LogRecord) -> bool:
        if not 0 <= record.created - self._window_began < WINDOW_S:
            self._window_began = record.created
            self._passed.clear()
        kind = record.pathname, record.lineno
        if self._passed[kind] >= MAX_ALIKE:
            self._withheld[kind] += 1
            return False
        self._passed[kind] += 1
        if withheld := self._withheld.pop(kind, 0):
            record.msg, record.args = f"{record.getMessage()} (and {withheld} like it, not shown)", None
        return True


class OneLine(logging.Formatter):
    def __init__(self, for_journal: bool) -> None:
        super().__init__()
        self._for_journal = for_journal

    def format(self, record: logging.LogRecord) -> str:
        text = printable(super().format(record)[:MAX_CHARACTERS])
        if self._for_journal:  # which stamps the time itself, and reads the prefix as the priority
            return f"<{PRIORITIES.get(record.levelno, 7)}>{text}"
        return f"{self.formatTime(record, '%H:%M:%S')} {record.levelname}: {text}"


class _Handover(QueueHandler):
    def enqueue(self, record: logging.LogRecord) -> None:
        if not isinstance(self.queue, queue.SimpleQueue) or self.queue.qsize() < MAX_QUEUED:
            super().enqueue(record)


@contextlib.contextmanager
def service_logging() -> Iterator[None]:
    """A thread does the writing, since a full pipe or a paused terminal would block it."""
    handover, writer = _Handover(queue.SimpleQueue()), logging.StreamHandler()
    handover.addFilter(Throttle())
    writer.setFormatter(OneLine(_stderr_is_journal()))
    listener, root = QueueListener(handover.queue, writer), logging.getLogger()
    before, root.handlers = root.handlers, [handover]
    listener.start()
    try:
        yield
    finally:
        root.handlers = before
        listener.stop()


def _stderr_is_journal() -> bool:
    stream = os.fstat(sys.stderr.fileno())
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"
