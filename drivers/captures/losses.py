"""The frames of one file that could not be decoded, and what a person needs to know to mend that."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from drivers.c37118.error_counters import ERROR_COUNTERS
from drivers.c37118.frame import HEAD
from drivers.text.times import utc_text

MAX_NAMED = 20  # streams, and refused configurations

_REMEDIES = {
    "unconfigured_frames": "had no configuration; add a capture that holds it",
    "wrong_size_frames": "did not fit their configuration; add a capture that holds the right one",
}


@dataclass(slots=True)
class _Stretch:
    first: int  # whole seconds, since only the configuration says what FRACSEC counts
    last: int
    frames: int = 0


class Losses:
    def __init__(self) -> None:
        self._stretches: dict[tuple[str, int, int], _Stretch] = {}
        self._refusals: dict[tuple[int, str], None] = {}

    def add(self, frame: bytes, counter: str, refusal: str) -> None:
        """For a `StreamDecoder`'s `on_other`."""
        _, _, size, idcode, second, _ = HEAD.unpack_from(frame)
        key = counter, idcode, size
        if counter == "bad_configurations" and len(self._refusals) < MAX_NAMED:
            self._refusals[idcode, refusal] = None
        elif counter in _REMEDIES and (key in self._stretches or len(self._stretches) < MAX_NAMED):
            stretch = self._stretches.setdefault(key, _Stretch(second, second))
            stretch.last = second
            stretch.frames += 1

    def warnings(self, counts: Counter[str]) -> Iterator[str]:
        for idcode, refusal in self._refusals:
            yield f"the configuration of IDCODE {idcode} was refused: {refusal}"
        for (counter, idcode, size), stretch in self._stretches.items():
            yield (
                f"IDCODE {idcode}, frames of {size} bytes from {utc_text(stretch.first)} to "
                f"{utc_text(stretch.last)} UTC: {stretch.frames} data frames {_REMEDIES[counter]}"
            )
        if frames := counts["unsupported_frames"]:
            yield f"{frames} {ERROR_COUNTERS['unsupported_frames']}"
        if counts["cut_off_files"]:
            yield "the file is cut off; what came before the cut was read"
