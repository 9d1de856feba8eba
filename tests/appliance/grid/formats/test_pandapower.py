import copy
import json
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from appliance.grid.formats.circuit import open_circuit
from appliance.grid.loading import load_feeder
from appliance.grid.network import Network
from appliance.grid.powerflow import Cases, FixedPoint
from drivers.errors import InputError
from tests.appliance.grid.formats.circuits import bus, refusal, solved, write

pp = pytest.importorskip("pandapower")
networks = pytest.importorskip("pandapower.networks")
pytestmark = pytest.mark.filterwarnings("ignore:::pandapower")


@pytest.fixture(scope="module")
def cigre():
    return networks.create_cigre_network_mv(with_der="pv_wind")


@pytest.fixture(scope="module")
def cigre_json(cigre):
    return pp.to_json(cigre)


@pytest.fixture
def net(cigre):
    return copy.deepcopy(cigre)


def saved(net, folder):
    return write(folder, {"net.json": pp.to_json(net)})


def assert_agrees(net, folder, tolerance=1e-5):
    dss = open_circuit(saved(net, folder))
    pp.runpp(net, numba=False)
    live = net.res_bus.dropna()
    expected = live.vm_pu * np.exp(1j * np.radians(live.va_degree))
    assert solved(dss, [f"bus_{n}" for n in live.index]) == pytest.approx(expected.to_numpy(), abs=tolerance)
    return dss


def test_cigre_mv_with_pv_and_wind_agrees_with_pandapower(net, tmp_path):
    dss = assert_agrees(net, tmp_path)
    assert "load_r1" in dss.Loads.AllNames()
    assert {"pv_3", "wka_7"} < set(dss.Generators.AllNames())
    opened = {line.Name() for line in dss.Lines if dss.CktElement.IsOpen(1, 0) or dss.CktElement.IsOpen(2, 0)}
    assert opened == {"line_6-7", "line_11-4", "line_14-8"}
    assert (bus(dss, "bus_0").X(), dss.Bus.Y(), dss.Solution.Frequency()) == (7, 16, 50)


def test_closed_switches_mesh_the_network(net, tmp_path):
    net.switch["closed"] = True
    assert_agrees(net, tmp_path)


@pytest.mark.parametrize("degrees", [0, 90, 120, 150, 210, 240, 270, -30])
def test_each_phase_shift_and_tap_side(net, tmp_path, degrees):
    net.trafo["shift_degree"] = float(degrees)
    taps = {"tap_side": ["hv", "lv"], "tap_pos": [-9, 3], "tap_neutral": 0, "tap_step_percent": 1.5}
    net.trafo = net.trafo.assign(**taps, tap_changer_type="Ratio", parallel=[2, 1])
    assert_agrees(net, tmp_path)


def test_each_kind_of_element(net, tmp_path):
    for n in (15, 16, 17, 18):
        pp.create_bus(net, 20, name=f"Bus {n}", in_service=n != 18)
    pp.create_switch(net, 5, 15, "b", z_ohm=0.5)
    pp.create_switch(net, 15, 16, "b")
    pp.create_switch(net, 16, 13, "b", closed=False)
    pp.create_impedance(net, 16, 17, 0.01, 0.02, 10, bf_pu=0.01, bt_pu=0.01)
    pp.create_load(net, 17, 0.4, 0.1, scaling=0.5)
    pp.create_load(net, 17, 9, in_service=False)
    pp.create_load(net, 18, 9)
    pp.create_shunt(net, 9, q_mvar=-0.2, p_mw=0.01, step=2, max_step=2, vn_kv=21)
    pp.create_shunt(net, 13, q_mvar=0.2)
    pp.create_storage(net, 10, -0.3, 1)
    pp.create_sgen(net, 10, 0, 0.2)
    pp.create_sgen(net, 11, -0.1, 0.05)
    pp.create_motor(net, 6, 0.2, 0.85, efficiency_percent=90, loading_percent=80)
    pp.create_ward(net, 4, 0.1, 0.05, 0.1, 0.02)
    pp.create_xward(net, 8, 0.1, 0.05, 0.1, 0.02, 1, 30, 1.0)
    pp.create_gen(net, 14, 0.5, vm_pu=1.0)
    net.line.loc[0, ["parallel", "g_us_per_km"]] = 2, 20
    assert_agrees(net, tmp_path)


def test_voltage_dependent_loads(net, tmp_path):
    net.load = net.load.assign(const_z_p_percent=30.0, const_i_p_percent=20.0, const_z_q_percent=60.0)
    net.sgen["in_service"] = False  # runpp would scale the generation of a bus with its loads
    assert_agrees(net, tmp_path)


def test_no_load_losses_and_an_open_transformer(net, tmp_path):
    net.trafo = net.trafo.assign(pfe_kw=14.0, i0_percent=0.07)
    net.switch.loc[(net.switch.et == "t") & (net.switch.element == 1), "closed"] = False
    net.switch.loc[net.switch.et == "l", "closed"] = True
    net.load["scaling"] = 0.2
    assert_agrees(net, tmp_path, tolerance=2e-4)


def test_unbalanced_loads_agree_with_the_three_phase_power_flow(tmp_path):
    net = networks.ieee_european_lv_asymmetric("on_peak_566")
    net.bus["name"] = None
    net.trafo["mag0_percent"] = 1e6  # an OpenDSS transformer has no such zero-sequence branch
    dss = open_circuit(saved(net, tmp_path))
    pp.runpp_3ph(net, numba=False)
    for index, phase in enumerate("abc"):
        expected = net.res_bus_3ph[f"vm_{phase}_pu"].to_numpy()
        assert abs(solved(dss, map(str, net.bus.index), index)) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("side", "at_star", "shift"), [("hv", False, 0), ("mv", False, 150), ("hv", True, 0), ("lv", True, 30)]
)
def test_a_three_winding_transformer(tmp_path, side, at_star, shift):
    net = pp.create_empty_network()
    buses = [pp.create_bus(net, kv, name=f"Bus {n}") for n, kv in enumerate((110, 20, 10))]
    pp.create_ext_grid(net, 0)
    ratings = 110, 20, 10, 40, 25, 15, 11, 10, 19, 0.3, 0.31, 0.4, 0, 0
    tap = {"tap_neutral": 0, "tap_min": -9, "tap_max": 9, "tap_step_percent": 1.5, "tap_step_degree": 0}
    tap |= {"tap_pos": 3, "tap_side": side, "tap_at_star_point": at_star, "tap_changer_type": "Ratio"}
    pp.create_transformer3w_from_parameters(net, *buses, *ratings, shift_lv_degree=shift, **tap)
    pp.create_load(net, 1, 8, 2)
    pp.create_load(net, 2, 4, 1)
    assert_agrees(net, tmp_path)


@pytest.mark.parametrize("side", ["hv", "lv"])
def test_a_reported_tap_is_on_the_files_side_with_its_range_and_step(net, tmp_path, side):
    tap = {"tap_neutral": 0, "tap_min": -9, "tap_max": 9, "tap_step_percent": 1.5, "tap_pos": 0}
    net.trafo = net.trafo.assign(**tap, tap_side=side, tap_changer_type="Ratio")
    feeder = load_feeder(saved(net, tmp_path))
    assert feeder.elements["Transformer.trafo_0-1"].travel == pytest.approx((0.865, 1.135, 0.015))
    flow = FixedPoint(Network(feeder, {"Transformer.trafo_0-1": 1.03}))
    ours = abs(flow.solve(Cases.of_loads(feeder, feeder.nameplate))[:, 0]) / feeder.base_v
    net.trafo.loc[0, "tap_pos"] = 2
    pp.runpp(net, numba=False)
    assert ours[feeder.node_index["bus_6.1"]] == pytest.approx(net.res_bus.vm_pu[6], abs=1e-4)


def test_saved_options_that_change_the_result_are_named(net, tmp_path, caplog):
    pp.set_user_pf_options(net, trafo_model="pi", max_iteration=30)
    open_circuit(saved(net, tmp_path))
    assert caplog.messages[-1].endswith("user_pf_options are not applied: trafo_model")


def test_names_become_valid_and_distinct(net, tmp_path):
    net.load.loc[:3, "name"] = ["Mühle 1.a", "mühle 1 A", None, 'x"\nClear']
    assert open_circuit(saved(net, tmp_path)).Loads.AllNames()[:4] == [
        "mühle_1_a",
        "mühle_1_a_2",
        "2",
        "x_clear",
    ]


def test_all_that_cannot_be_represented_is_named_together(net, tmp_path):
    pp.create_dcline(net, 3, 13, 1, 0, 0, 1, 1, name="Link")
    pp.create_xward(net, 3, 1, 1, 1, 1, 1, 1, 1, in_service=False)
    net.trafo.loc[1, "shift_degree"] = 45
    net.load.loc[2, "p_mw"] = np.nan
    places = [fault.place for fault in refusal(saved(net, tmp_path)).faults]
    assert places == ["trafo 1 ('Trafo 0-12')", "load 2 ('Load R4')", "dcline 0 ('Link')"]


def test_a_file_cannot_have_a_module_imported(cigre_json, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    document = json.loads(cigre_json)
    document["_object"]["extra"] = {"_module": "planted", "_class": "Thing", "_object": "{}"}
    path = write(tmp_path, {"net.json": json.dumps(document), "planted.py": "class Thing: ..."})
    assert open_circuit(path).Circuit.NumBuses() == 15
    assert "planted" not in sys.modules


@pytest.mark.parametrize(
    ("text", "cause"),
    [("{\n,", "line 2: not valid JSON"), ("[]", "no pandapower network"), ("[" * 100_000, "too deeply")],
    ids=["damaged", "other", "deep"],
)
def test_other_json_is_refused(tmp_path, text, cause):
    assert cause in str(refusal(write(tmp_path, {"net.json": text})))


SCALARS = st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=3)


@given(
    st.sampled_from(["bus", "line", "trafo", "load", "switch", "ext_grid"]),
    st.integers(0, 30),
    SCALARS | st.lists(SCALARS, max_size=2),
)
def test_any_cell_gives_a_circuit_or_an_input_error(cigre_json, tmp_path_factory, table, column, value):
    document = json.loads(cigre_json)
    frame = document["_object"][table]
    split = json.loads(frame["_object"])
    split["data"][0][column % len(split["columns"])] = value
    frame["_object"] = json.dumps(split)
    try:
        assert open_circuit(
            write(tmp_path_factory.mktemp("any"), {"a.json": json.dumps(document)})
        ).Circuit.NumNodes()
    except InputError as error:
        assert error.faults[0].cause
