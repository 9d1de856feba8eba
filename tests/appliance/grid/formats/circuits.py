"""What the tests of every feeder format share."""

import numpy as np
import pytest

from appliance.grid.formats.circuit import open_circuit
from appliance.grid.formats.engine import new_context
from drivers.errors import InputError

SMALL = """\
Clear
New Circuit.small basekv=11 bus1=head
New LineCode.cable r1=0.3 x1=0.1 units=km
New Line.main bus1=head bus2=mid linecode=cable length=2 units=km
New Load.shop bus1=mid kv=11 kw=500 kvar=100
"""


def write(folder, files, encoding="utf-8", newline="\n"):
    """Returns the path of the first."""
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding=encoding, newline=newline)
    return folder / next(iter(files))


def refusal(path):
    with pytest.raises(InputError) as caught:
        open_circuit(path)
    return caught.value


def plain_solution(path, commands=""):
    """OpenDSS on its own, with none of our loader's commands: the context, and its volts by node."""
    dss = new_context()
    dss.Commands(f'Redirect "{path}"\nSet MaxIterations=200 MaxControlIter=200\nSolve')
    dss.Commands(f"Set ControlMode=Off Tolerance=1e-10\n{commands}\nSolve")
    return dss, np.array(dss.Circuit.AllBusVolts()).view(complex)


def bus(dss, name):
    assert dss.Circuit.SetActiveBus(name) >= 0
    return dss.Bus


def solved(dss, buses, phase=0):
    """The per-unit voltage of one phase of each bus."""
    dss.Commands(["Set Tolerance=1e-9 MaxIterations=200 MaxControlIter=100", "Solve"])
    assert dss.Solution.Converged()
    return np.array([np.array(bus(dss, name).PuVoltage()).view(complex)[phase] for name in buses])
