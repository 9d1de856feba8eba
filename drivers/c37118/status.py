"""STAT and the time quality byte, in words."""

from drivers.c37118.leap import OCCURRED, PENDING, REMOVED

DATA_ERROR = 0xC000  # two bits; both set say "do not use"
DEVICE_ERROR = 0x4000
UNSYNCHRONISED = 0x2000
SORTED_BY_ARRIVAL = 0x1000
TRIGGER = 0x0800
CONFIGURATION_CHANGE = 0x0400
MODIFIED = 0x0200
FILLER = 0xFFFF  # what some concentrators put in the block of a PMU that they have lost

_ERRORS = ("data good", "device error", "test mode or filled-in data", "device error, do not use")
_FLAGS = {
    UNSYNCHRONISED: "not synchronised to UTC",
    SORTED_BY_ARRIVAL: "placed by arrival, not by time stamp",
    CONFIGURATION_CHANGE: "configuration changing",
    MODIFIED: "altered after the PMU",
}
_TIME_ERRORS = ("under 100 ns", "under 1 µs", "under 10 µs", "under 100 µs", "under 1 ms", "under 10 ms")
_UNLOCKED = ("10 to 100 s", "100 to 1000 s", "over 1000 s")
_TRIGGERS = (
    "manual",
    "magnitude low",
    "magnitude high",
    "angle difference",
    "frequency",
    "df/dt",
    "reserved cause",
    "digital",
)
_CLOCK_ERRORS = [f"{size} {unit}" for unit in ("ns", "µs", "ms", "s") for size in (1, 10, 100)][:11]


def stat_in_words(stat: int) -> list[str]:
    if stat == FILLER:
        return ["no data: a concentrator's filler"]
    words = [_ERRORS[stat >> 14], *(text for bit, text in _FLAGS.items() if stat & bit)]
    if stat & TRIGGER:
        cause = stat & 0xF
        words.append(f"triggered ({_TRIGGERS[cause] if cause < len(_TRIGGERS) else f'user cause {cause}'})")
    words.append("time error " + ("not reported", *_TIME_ERRORS, "over 10 ms or unknown")[stat >> 6 & 7])
    if unlocked := stat >> 4 & 3:
        words.append(f"clock unlocked for {_UNLOCKED[unlocked - 1]}")
    return words


def time_quality_in_words(quality: int) -> list[str]:
    code = quality & 0xF
    if code > len(_CLOCK_ERRORS):
        words = ["clock failed"]
    else:
        words = [f"clock unlocked, within {_CLOCK_ERRORS[code - 1]} of UTC" if code else "clock locked"]
    leap = "removed" if quality & REMOVED else "added"
    if quality & PENDING:
        words.append(f"a leap second is about to be {leap}")
    if quality & OCCURRED:
        words.append(f"a leap second was {leap}")
    return words
