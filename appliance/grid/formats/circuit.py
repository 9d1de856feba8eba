"""A feeder file of any kind, opened as an OpenDSS circuit."""

from pathlib import Path
from typing import Any

from appliance.grid.formats import wiring
from appliance.grid.formats.engine import EngineError
from appliance.grid.formats.files import find_file
from appliance.grid.formats.held_voltages import hold_voltages
from appliance.grid.formats.interpreter import Interpreter
from appliance.grid.formats.matpower import read_matpower
from appliance.grid.formats.pandapower import read_pandapower
from appliance.grid.formats.translation import Translation
from drivers.errors import Fault, InputError

_WHOLE_MATRIX = 2
_OTHER_FORMATS = {
    ".mat": "save the case as a .m file with MATPOWER's savecase",
    **dict.fromkeys((".p", ".pkl", ".pickle", ".xlsx"), "save a pandapower network with to_json"),
    ".zip": "unpack it and name the master file",
}


def open_circuit(path: Path) -> Any:
    """A fresh OpenDSSDirect context that holds the file's circuit, with its buses and voltage bases."""
    interpreter = Interpreter()
    try:
        _load(interpreter, find_file(str(path), Path()))
    except (ValueError, OSError) as error:
        raise InputError(Fault(path, "", str(error))) from error
    except EngineError as error:
        raise InputError(Fault(path, "", interpreter.explain(error))) from error
    return interpreter.dss


def _load(interpreter: Interpreter, path: Path) -> None:
    match path.suffix.lower():
        case ".json":
            _build(interpreter, read_pandapower(path))
        case ".m":
            _build(interpreter, read_matpower(path))
        case suffix if suffix in _OTHER_FORMATS:
            raise ValueError(f"a {suffix} file is not read; {_OTHER_FORMATS[suffix]}")
        case _:
            interpreter.read(path)
            _complete(interpreter)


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
    wiring.check_supply(dss, neighbours, walked, interpreter.definitions)
    wiring.set_bases(dss, given, walked)
    if dss.YMatrix.SystemYChanged():  # an impedance that cannot be inverted shows only now
        dss.Solution.BuildYMatrix(_WHOLE_MATRIX, True)
