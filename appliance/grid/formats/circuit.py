"""A feeder file of any kind, opened as an OpenDSS circuit."""

from pathlib import Path
from typing import Any

from appliance.grid.formats import wiring
from appliance.grid.formats.engine import EngineError
from appliance.grid.formats.files import find_file
from appliance.grid.formats.interpreter import Interpreter
from drivers.errors import Fault, InputError

_WHOLE_MATRIX = 2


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
    interpreter.read(path)
    _complete(interpreter)


def _complete(interpreter: Interpreter) -> None:
    dss = interpreter.dss
    if not dss.Basic.NumCircuits():
        raise ValueError("it defines no circuit; name the master file, which has the New Circuit line")
    dss.Text.Command("MakeBusList")
    neighbours = wiring.find_neighbours(dss)
    rated = wiring.rated_kv(dss, neighbours)
    wiring.check_supply(dss, neighbours, rated, interpreter.definitions)
    wiring.complete_bases(dss, rated)
    if dss.YMatrix.SystemYChanged():  # an impedance that cannot be inverted shows only now
        dss.Solution.BuildYMatrix(_WHOLE_MATRIX, True)
        dss.YMatrix.SystemYChanged(True)
