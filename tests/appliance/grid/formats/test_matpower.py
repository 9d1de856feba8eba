import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from appliance.grid.formats.circuit import open_circuit
from drivers.errors import InputError
from tests.appliance.grid.formats.circuits import refusal, solved, write

CASE = """\
function mpc = village
%VILLAGE  It's 100% made up.
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [ % kW and kvar
  1 3 0    0   0    0   1 1 5 33 1 1.1 0.9;
  2 1 900  300 0    0.4 1 1 0 11 1 1.1 0.9;
  3 1 1200 500 0.05 0   1 1 0 11 1 1.1 0.9;
  4 2 400  100 0    0   1 1 0 11 1 1.1 0.9;
];
mpc.gen = [
  1 0   0   Inf -Inf 1.02 10 1 10 0;
  4 0.5 0   5   -5   1.01 10 1 10 0;
  3 0.2 0.1 5   -5   1    10 1 10 0;
];
mpc.branch = [
  1 2 0.005 0.06 0.01 8 0 0 0.975 30 1 -360 360;
  2 3 0.02  0.03 0.02 5 0 0 0     0  1 -360 360;
  3, 4, 0.03, 0.04, 0, 0, 0, 0, ...
      0, 0, 1, -360, 360
  2 4 0.01  0.01 0    0 0 0 0     0  0 -360 360;
];
mpc.bus_name = {'Grid; [north'; 'Mill'};
%{
mpc.baseMVA = 100;
%}
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, ...
    PD, QD] = idx_bus;
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD QD]) / 1e3;
"""


def pypower_voltages(scale=1):
    api = pytest.importorskip("pypower.api")
    bus = [
        [1, 3, 0, 0, 0, 0, 1, 1, 5, 33, 1, 1.1, 0.9],
        [2, 1, 0.9, 0.3, 0, 0.4, 1, 1, -25, 11, 1, 1.1, 0.9],
        [3, 1, 1.2, 0.5, 0.05, 0, 1, 1, -25, 11, 1, 1.1, 0.9],
        [4, 2, 0.4, 0.1, 0, 0, 1, 1, -25, 11, 1, 1.1, 0.9],
    ]
    gen = [[1, 0, 0, 99, -99, 1.02], [4, 0.5, 0, 5, -5, 1.01], [3, 0.2, 0.1, 5, -5, 1]]
    branch = [
        [1, 2, 0.005 * scale, 0.06 * scale, 0.01, 8, 0, 0, 0.975, 30, 1, -360, 360],
        [2, 3, 0.02 * scale, 0.03 * scale, 0.02, 5, 0, 0, 0, 0, 1, -360, 360],
        [3, 4, 0.03 * scale, 0.04 * scale, 0, 0, 0, 0, 0, 0, 1, -360, 360],
    ]
    gen = [[*row, 10, 1, 10] + [0] * 12 for row in gen]
    case = {
        "version": "2",
        "baseMVA": 10,
        "bus": np.array(bus),
        "gen": np.array(gen),
        "branch": np.array(branch),
    }
    result, converged = api.runpf(case, api.ppoption(VERBOSE=0, OUT_ALL=0))
    assert converged
    return result["bus"][:, 7] * np.exp(1j * np.radians(result["bus"][:, 8]))


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-16", "\r\n")])
def test_a_case_agrees_with_pypower(tmp_path, caplog, encoding, newline):
    dss = open_circuit(write(tmp_path, {"village.m": CASE}, encoding, newline))
    assert solved(dss, "1234") == pytest.approx(pypower_voltages(), abs=2e-6)
    assert dss.Loads.AllNames() == ["2", "3", "4"]
    assert dss.Lines.AllNames() == ["2-3", "3-4", "2-4"]
    assert "fixed reactive power in Generator.4" in caplog.text


def test_ohms_are_converted_by_the_statements_at_the_end(tmp_path):
    ending = """\
Vbase = mpc.bus(2, BASE_KV) * 1e3;
Sbase = mpc.baseMVA * 1e6;
mpc.branch(:, [BR_R BR_X]) = 24.2 * mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / Sbase);
"""
    dss = open_circuit(write(tmp_path, {"village.m": CASE + ending}))
    assert solved(dss, "1234") == pytest.approx(pypower_voltages(scale=2), abs=2e-6)


@pytest.mark.parametrize(
    ("old", "new", "place", "cause"),
    [
        ("2 3 0.02", "2 9 0.02", "line 18", "no bus 9"),
        ("2 4 0.01", "2 4 x", "line 21", "'x' is not a number"),
        ("2 4 0.01", "2 4 NaN", "line 21", "BR_R is nan"),
        ("2 4 0.01", "2 4", "line 21", "12 columns"),
        ("0.005 0.06", "0,005 0,06", "line 17", "decimals take a point"),
        ("0.975 30", "0.975 7", "line 17", "by 7 degrees"),
        ("5 33", "5 0", "line 6", "0 kV"),
        ("3 1 1200", "2 1 1200", "line 8", "listed twice"),
        ("1 3 0 ", "1 1 0 ", "", "no source"),
        ("mpc.gen =", "mpc.gens =", "", "no mpc.gen"),
        (
            "/ 1e3;",
            "/ 1e3;\nmpc = scale_load(2, mpc);",
            "line 30",
            "cannot follow 'mpc = scale_load(2, mpc)'",
        ),
        ("/ 1e3;", "/ 1e3;\nif winter", "line 30", "cannot follow"),
        ("/ 1e3;", "/ 1e3;\nmpc.bus(0, PD) = 1;", "line 30", "cannot follow"),
        ("/ 1e3;", "/ 1e3;\nmpc.dcline = [2 3 1];", "line 30", "DC line"),
        ("/ 1e3;", "/ 1e3;\nmpc.load3p = [2 3 1];", "", "load3p"),
        ("/ 1e3;", "/ 1e3;\nmpc.areas = [1", "line 30", "brackets"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, old, new, place, cause):
    fault = refusal(write(tmp_path, {"village.m": CASE.replace(old, new)})).faults[0]
    assert fault.place == place
    assert cause in fault.cause


@given(st.integers(0, len(CASE)), st.integers(0, 5), st.text("0123-.,;:[]()e%'\n ", max_size=3))
def test_a_damaged_case_gives_a_circuit_or_an_input_error(tmp_path_factory, start, length, text):
    path = write(tmp_path_factory.mktemp("any"), {"a.m": CASE[:start] + text + CASE[start + length :]})
    try:
        assert open_circuit(path).Circuit.NumNodes() > 0
    except InputError as error:
        assert error.faults[0].cause
