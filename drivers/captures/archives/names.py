"""What the name of a column or a signal may mean. Only a partner confirms that it is half of a phasor."""

import re
from collections.abc import Iterator
from typing import Literal

Part = Literal["magnitude", "angle", "real", "imaginary", "frequency", "rocof", "stat", "usable"]

_UNITS = r"[km]?[va](?:[ _]?rms)?|volts?|amps?|deg(?:rees?)?|°|rad(?:ians?|s)?|hz(?:/s)?|p\.?u\.?"
# A bare V or A at the end may be a quantity or a phase, so it counts only in brackets.
_UNIT = re.compile(rf"[(\[] ?({_UNITS}) ?[)\]]|[ _.-](?![va]$)({_UNITS}|hz_s)$", re.IGNORECASE)
_MARKS = " _.:/|-"


def _word(words: str, endings: str = "$^") -> re.Pattern[str]:
    """`words` stand alone or in camel case. `endings` may be joined on, as in `VAMAG`."""
    alone = rf"(?:(?<![a-zA-Z])|(?<=[a-z])(?=[A-Z]))(?i:{words})(?![a-z])"
    return re.compile(rf"{alone}|(?i:{endings})(?![a-zA-Z])")


_WORDS: dict[Part, re.Pattern[str]] = {
    "magnitude": _word("magnitude|magn|mag|amplitude|ampl|modulus|abs|rms", "magnitude|mag"),
    "angle": _word("(phase[ _-]?)?angle|(phase[ _-]?)?ang|angl|arg|theta|phi", "angle|ang|(?<=.)phase$"),
    "real": _word("real|re", "real"),
    "imaginary": _word("imaginary|imag|im", "imag"),
    "rocof": _word("rocof|dfreq|df/?dt|df"),
    "frequency": _word("frequency|freq|fq|f$"),
    "stat": _word("stat$"),
    "usable": _word("usable$"),
}
_LETTERS: dict[Part, str] = {"magnitude": "m", "angle": "a"}


def without_unit(name: str) -> tuple[str, str]:
    """The rest of the name, and its unit in lower case."""
    if found := _UNIT.search(name):
        return _cut(name, found), (found[1] or found[2]).lower()
    return name, ""


def is_angular(unit: str) -> bool:
    return unit.startswith(("deg", "rad", "°"))


def named_as(part: Part, name: str, unit: str) -> Iterator[str]:
    """What is left of the name, for each way in which it says that it is this part."""
    if part == "angle" or not is_angular(unit):
        yield from (_cut(name, found) for found in _WORDS[part].finditer(name))
    if (part == "angle" and is_angular(unit)) or (part == "frequency" and unit == "hz"):
        yield name


def lettered_as(part: Part, name: str) -> Iterator[str]:
    """The same for a single letter, as in `VAM` and `VAA`, or `PM1` and `PA1`."""
    last = rf"(?<=.){_LETTERS[part]}(?=[\W_]?\d*$|[\W_][abc]$)"
    return (_cut(name, found) for found in re.finditer(last, name, re.IGNORECASE))


def station_and_channel(name: str) -> tuple[str, str]:
    """`BAY:VA` or `BAY/VA`. The station is empty if the name has none."""
    parts = re.fullmatch(r"(.+)[:/](.+)", name)
    return (parts[1].strip(), parts[2].strip()) if parts else ("", name)


def is_current(channel: str, unit: str) -> bool:
    if unit and not unit.startswith("p"):
        return "v" not in unit
    return bool(re.search(r"current|(?<![a-z])(i|c\d)", channel, re.IGNORECASE))


def _cut(name: str, found: re.Match[str]) -> str:
    before, after = name[: found.start()], name[found.end() :]
    return (before + after.lstrip(_MARKS) if before[-1:] in _MARKS else before + after).strip(_MARKS)
