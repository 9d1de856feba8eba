"""Which parts of an OpenDSS script describe the circuit, and the slips that OpenDSS would let by."""

import re

from appliance.grid.formats.statements import Word

# What is not listed here reports, draws, writes a file, starts a program or steps through time.
CIRCUIT_COMMANDS = {
    "allocateloads", "close", "interpolate", "makebuslist", "makeposseq", "open", "reconductor", "reduce",
    "remove", "reprocessbuses", "reset", "rotate", "setloadandgenkv", "var",
}  # fmt: skip
CIRCUIT_OPTIONS = {
    "%growth", "%normal", "algorithm", "allocationfactors", "basefrequency", "bus", "cfactors", "cktmodel",
    "controlmode", "defaultbasefrequency", "defaultdaily", "defaultyearly", "earthmodel", "element",
    "emergvmaxpu", "emergvminpu", "frequency", "genmult", "keeplist", "keepload", "loadmult",
    "longlinecorrection", "maxcontroliter", "maxiterations", "miniterations", "neglectloady", "normvmaxpu",
    "normvminpu", "numallociterations", "object", "reduceoption", "terminal", "tolerance",
    "voltagebases", "year", "zmag", "zonelock",
}  # fmt: skip
# Classes that a script may define again: OpenDSS edits the first definition.
LIBRARY_CLASSES = {
    "cndata", "growthshape", "linecode", "linegeometry", "linespacing", "loadshape", "priceshape", "spectrum",
    "tcc_curve", "tsdata", "tshape", "wiredata", "xfmrcode", "xycurve",
}  # fmt: skip
# Properties of earlier OpenDSS releases, by class and name, with today's names. "" is no longer heeded.
RENAMED = {
    ("invcontrol", "vv_refreactivepower"): "",
    ("pvsystem", "kvarlimit"): "kvarMax",
    ("pvsystem", "pctpmpp"): "%Pmpp",
    ("storage", "kvarlimit"): "kvarMax",
}

_SAVING_CLASSES = {"energymeter", "loadshape", "monitor", "priceshape", "tshape"}
_LIBRARIES = {"dynadll", "shaftmodel", "usermodel"}
_UNIT_PROPERTIES = {"gmrunits", "radunits", "runits", "units"}
_UNITS = ("mi", "kft", "km", "m", "ft", "in", "cm", "mm", "none")
_UNIT_BEGINNINGS = {unit[:2] for unit in _UNITS} | {"me"}  # OpenDSS reads two letters: "meters" will do
_COUNTS = {  # outside these, OpenDSS may crash the process
    **dict.fromkeys(("nconds", "nphases", "numsteps", "phases"), range(1, 101)),
    **dict.fromkeys(("npts", "numharm"), range(50_000_001)),
    "windings": range(2, 101),
}
_BUS_PROPERTIES = {"bus", "bus1", "bus2", "buses"}
_NOT_NUMBERS = {"nan", "inf", "-inf"}
_BAD_NODE = re.compile(r"\.\d*[^\d\s.,\"']")


def writes_file(kind: str, word: Word) -> bool:
    if word.name == "action" and kind in _SAVING_CLASSES:
        return not word.value.lower().startswith("n")  # Normalize alone changes the model
    return word.name == "debugtrace"


def check_property(word: Word) -> None:
    name, value = word.name, word.value
    if name in _BUS_PROPERTIES and _BAD_NODE.search(value):
        raise ValueError(f"{name}={value}: only node numbers may follow a point in a bus's name")
    if name in _COUNTS and re.fullmatch(r"-?\d+", value) and int(value) not in _COUNTS[name]:
        raise ValueError(f"{name} is {value}; expected {_COUNTS[name][0]} to {_COUNTS[name][-1]:,}")
    if value.lower() in _NOT_NUMBERS and name not in _BUS_PROPERTIES:
        raise ValueError(f"{name} is {value}; expected a finite number")
    if name in _LIBRARIES and value.lower() not in ("", "none"):
        raise ValueError(f"{name}={value} would load a program library; use one of OpenDSS's own models")


def unknown_unit(word: Word) -> str | None:
    name, value = word.name, word.value
    if name in _UNIT_PROPERTIES and value[:2].lower() not in _UNIT_BEGINNINGS and value[:1] != "@":
        return f"unknown unit {value!r}; OpenDSS knows {', '.join(_UNITS)}"
    return None


def matrix_rows(words: list[Word]) -> dict[str, int]:
    """OpenDSS fills the rows that an impedance matrix lacks with zeros."""
    matrices = (word for word in words if word.name in ("rmatrix", "xmatrix") and word.written[0] != "@")
    return {word.name: word.written.count("|") + 1 for word in matrices}
