"""A feeder file of any kind, opened as an OpenDSS circuit."""

import logging
from pathlib import Path
from typing import Any

from appliance.grid.formats import wiring
from appliance.grid.formats.engine import EngineError
from appliance.grid.formats.files import find_file
from appliance.grid.formats.foreign import refuse_foreign
from appliance.grid.formats.held_voltages import hold_voltages
from appliance.grid.formats.interpreter import Interpreter
from appliance.grid.formats.matpower import read_matpower
from appliance.grid.formats.pandapower import read_pandapower
from appliance.grid.formats.translation import Translation
from drivers.errors import Fault, InputError

_WHOLE_MATRIX = 2
_OPENDSS_HZ = 60

log = logging.getLogger(__name__)


def open_circuit(path: Path) -> Any:
    """A fresh OpenDSSDirect context that holds the file's circuit, with its buses and voltage bases."""
    interpreter = Interpreter(forgiving=True)
    try:
        _load(interpreter, find_file(str(path), Path()))
    except (ValueError, OSError) as error:
        raise InputError(Fault(path, "", str(error))) from error
    except EngineError as error:
        raise InputError(Fault(path, "", interpreter.explain(error))) from error
    for warning in interpreter.warnings():
        log.warning("%s", warning)
    return interpreter.dss


def _load(interpreter: Interpreter, path: Path) -> None:
    refuse_foreign(path)
    match path.suffix.lower():
        case ".json":
            _build(interpreter, read_pandapower(path))
        case ".m":
            _build(interpreter, read_matpower(path))
        case _:
            interpreter.read(path)
            if hz := _intended_hz(interpreter.dss):
                # OpenDSS on Windows remembers the frequency of the run before, so there a second run works.
                interpreter.restart(hz)
                interpreter.read(path)
                cause = f"read at {hz:g} Hz; put Set DefaultBaseFrequency={hz:g} before New Circuit"
                log.warning("%s: its source and circuit differ in frequency, so it is %s", path, cause)
            _complete(interpreter)


def _intended_hz(dss: Any) -> float | None:
    """Where the source has another frequency than the circuit, and so gives 0 V: the one that was set."""
    if not dss.Basic.NumCircuits() or not dss.Vsources.First():
        return None
    source, circuit = dss.Vsources.Frequency(), dss.Solution.Frequency()
    return None if source == circuit else float(circuit if source == _OPENDSS_HZ else source)


def _build(interpreter: Interpreter, translation: Translation) -> None:
    dss = interpreter.dss
    interpreter.run(translation.statements())
    dss.Text.Commands(["Set MaxIterations=200", "MakeBusList"])
    for bus in translation.buses:
        if dss.Circuit.SetActiveBus(bus.name) >= 0:  # a bus with nothing in service on it has no nodes
            dss.Text.Command(f"SetkVBase bus={bus.name} kVLL={bus.kv}")
            if bus.position:
                dss.Text.Command(f"SetBusXY bus={bus.name} x={bus.position[0]} y={bus.position[1]}")
    _complete(interpreter)
    hold_voltages(dss, translation)


def _complete(interpreter: Interpreter) -> None:
    dss = interpreter.dss
    if not dss.Basic.NumCircuits():
        raise ValueError("it defines no circuit; name the master file, which has the New Circuit line")
    dss.Text.Command("MakeBusList")
    if interpreter.bases_listed and not any(wiring.read_bases(dss).values()):
        dss.Text.Command("CalcVoltageBases")
    neighbours, given = wiring.find_neighbours(dss), wiring.read_bases(dss)
    walked = wiring.walk_bases(dss, neighbours, given)
    wiring.warn_of_unsupplied(dss, neighbours, walked, interpreter.definitions)
    wiring.set_bases(dss, given, walked)
    if dss.YMatrix.SystemYChanged():  # an impedance that cannot be inverted shows only now
        dss.Solution.BuildYMatrix(_WHOLE_MATRIX, True)
