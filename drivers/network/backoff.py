"""How long to wait before trying a connection again."""

import random


class Backoff:
    """Doubles up to a cap. Jitter keeps clients that failed together from returning together.

    The default cap leaves room, within 10 s of a peer's return, for one attempt that hangs for 5 s.
    """

    def __init__(self, first_s: float = 0.25, longest_s: float = 2.0) -> None:
        self._first_s = first_s
        self._longest_s = longest_s
        self._ceiling_s = first_s

    def next_delay(self) -> float:
        delay = random.uniform(self._ceiling_s / 2, self._ceiling_s)
        self._ceiling_s = min(2 * self._ceiling_s, self._longest_s)
        return delay

    def reset(self) -> None:
        """Call it once a connection has proved itself, not merely opened."""
        self._ceiling_s = self._first_s
