"""The rows that the data showed, as OpenDSS `Edit` lines. Values are absolute, so twice is as once."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from appliance.calibration.impedances import line_ohms, source_ohms, transformer_percent, winding_pairs
from appliance.calibration.listing import Row, Value
from appliance.common.arrays import Floats
from appliance.grid.feeder import Element, Feeder, Kind
from appliance.grid.formats.statements import enclose

LEAST_CHANGE = 0.005  # of an impedance: a degree or two of the conductor's temperature
LEAST_SOURCE_SIGMAS = 0.1
UNITS = ("none", "mi", "kft", "km", "m", "ft", "in", "cm", "mm")  # by OpenDSS's code


def edits(rows: Sequence[Row], feeder: Feeder, dss: Any) -> Iterator[str]:
    """`dss` holds the feeder's circuit."""
    rows = [row for row in rows if row.shown]
    for row in rows:
        element, edit, value = feeder.elements.get(row.subject), f"Edit {_word(row.subject)}", row.value
        if row.topic == "phase":
            yield f"{edit} bus1={_word(feeder.connection(row.subject, round(value.ours)))}"
        elif row.topic == "tap" and element and element.tap:
            yield f"{edit} wdg={element.tap.winding + 1} tap={value.ours:.7g}"
        elif row.topic == "missing_load":
            yield f"! The model lacks {value.ours:.1f} +/- {value.sigma:.1f} kW behind {row.subject}"
        elif row.topic == "impedance" and element and abs(row.factor - 1) >= LEAST_CHANGE:
            settings = (_line if element.kind is Kind.LINE else _transformer)(dss, element, row.factor)
            pooled = f", pooled over {row.pool} elements" * (row.pool > 1)
            yield f"! |Z| x {abs(row.factor):.3f} +/- {(value.sigma or 0) / value.model:.3f}{pooled}"
            yield f"{edit} {settings}" if settings else f"! {row.subject} has an open conductor: no edit"
    if source := [row for row in rows if row.topic == "source" and _differs(row.value)]:
        added = sum((row.value.ours - row.value.model) * (1j if "X" in row.quantity else 1) for row in source)
        by_sequence = zip("120", source_ohms(feeder.elements[source[0].subject]) + added, strict=True)
        settings = " ".join(f"Z{k}=[{_numbers([max(z.real, 0), max(z.imag, 1e-9)])}]" for k, z in by_sequence)
        yield f"Edit {_word(source[0].subject)} {settings}"


def _differs(value: Value) -> bool:
    """A file's source is often next to nothing, so σ is the measure."""
    return abs(value.ours - value.model) >= LEAST_SOURCE_SIGMAS * (value.sigma or 0)


def _line(dss: Any, line: Element, factor: complex) -> str:
    """Matrices replace a linecode, a geometry and sequence values alike. They also reset the units."""
    dss.Lines.Name(line.name.partition(".")[2])
    if dss.CktElement.IsOpen(1, 0) or dss.CktElement.IsOpen(2, 0):
        return ""
    length, hz = dss.Lines.Length(), dss.Solution.Frequency()
    z = line_ohms(line) * factor / length
    c = np.reshape(dss.Lines.CMatrix(), z.shape)
    base = f"basefreq={hz:g} " * (float(dss.Properties.Value("basefreq")) != hz)
    return (
        f"{base}rmatrix={_triangle(z.real)} xmatrix={_triangle(z.imag)} cmatrix={_triangle(c)} "
        f"length={length:.9g} units={UNITS[dss.Lines.Units()]}"
    )


def _transformer(dss: Any, transformer: Element, factor: complex) -> str:
    r, z = transformer_percent(dss, transformer)
    pairs, z = winding_pairs(len(r)), z * factor
    r = r * z[0].real / (pairs @ r)[0] if (pairs @ r)[0] else r  # two windings keep their shares
    r = r + np.linalg.lstsq(pairs, z.real - pairs @ r, rcond=None)[0]  # exact for up to three
    return f"%Rs=[{_numbers(r)}] XscArray=[{_numbers(z.imag)}]"


def _triangle(matrix: Floats) -> str:
    return f"[{' | '.join(_numbers(row[: k + 1]) for k, row in enumerate(matrix))}]"


def _numbers(values: Iterable[float]) -> str:
    return " ".join(f"{round(value, 14) + 0:.7g}" for value in values)


def _word(name: str) -> str:
    return name if re.fullmatch(r"[\w.-]+", name) else enclose(name)
