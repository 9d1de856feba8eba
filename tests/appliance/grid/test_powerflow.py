from dataclasses import replace

import numpy as np
import pytest

from appliance.grid.feeder import Kind
from appliance.grid.jacobian import Jacobian, as_cases, as_inputs
from appliance.grid.loading import load_feeder
from appliance.grid.network import Network
from appliance.grid.opendss_flow import OpenDssFlow
from appliance.grid.powerflow import Cases, FixedPoint, NoSolutionError, nominal_sources
from appliance.grid.probes import current_probe, probe_matrix, voltage_probe
from drivers.errors import InputError
from tests.appliance.grid.formats.circuits import plain_solution as solved
from tests.appliance.rig import TOWN

PUBLIC = [
    "ieee13/13Bus/IEEE13Nodeckt.dss",
    "ieee34/34Bus/ieee34Mod1.dss",
    "ieee37/37Bus/ieee37.dss",
    "ieee123/123Bus/IEEE123Master.dss",
    "european_lv/Master.dss",
    "epri_ckt5/Master_ckt5.dss",
    "ieee8500/Master.dss",
    "ieee8500/Master-unbal.dss",
]


def variant(tmp_path, commands):
    (path := tmp_path / "variant.dss").write_text(f'Redirect "{TOWN}"\n{commands}\nCalcVoltageBases\n')
    return path


def at_nameplate(network):
    return FixedPoint(network).solve(Cases.of_loads(network.feeder, network.feeder.nameplate))[:, 0]


@pytest.fixture(scope="module")
def town():
    return Network(load_feeder(TOWN), {})


def leg_currents(dss, delta):
    """From line currents. They leave out what circulates in a delta, which no node feels."""
    amps, phases = np.array(dss.CktElement.Currents()).view(complex), dss.CktElement.NumPhases()
    if not delta or phases == 1:
        return amps[:phases]
    return (amps - np.roll(amps, -1)) / 3 if phases == 3 else np.cumsum(amps)[:phases]


@pytest.mark.parametrize("name", PUBLIC)
def test_agrees_with_opendss_given_the_same_drawn_powers(shared_data, caplog, name):
    feeder = load_feeder(path := shared_data / "feeders" / name)
    assert "OpenDSS" not in caplog.text  # with its own load models too
    dss, truth = solved(path)
    amps = np.concatenate([leg_currents(dss, load.IsDelta()) for load in dss.Loads])
    drawn = 1e-3 * (feeder.across_legs @ truth) * amps.conj()
    constant, ones = np.outer([0, 0, 1.0], np.ones(len(amps))), np.ones(len(amps))
    legs = replace(feeder.legs, zip_p=constant, zip_q=constant, lowest_pu=ones / 2, highest_pu=2 * ones)
    volts = FixedPoint(Network(replace(feeder, legs=legs), {})).solve(
        Cases(drawn[:, None], nominal_sources(feeder)[:, None])
    )
    assert (abs(volts[:, 0] - truth) / feeder.base_v).max() < 1e-5


ODDITIES = {
    "as it is": "",
    "meshed": "Close Line.tie 1",
    "floating neutral": "New Load.star bus1=e.1.2.3.4 kv=12.47 kw=90 model=2",
    "ZIP load": "New Load.zip bus1=e kv=12.47 kw=400 model=8 zipv=[0.3 0.3 0.4 0.5 0.2 0.3 0.5]",
    "generators": "New Generator.g bus1=e kv=12.47 kw=500 pf=0.95\n"
    "New PVSystem.p bus1=u kv=12.47 kva=300 pmpp=250\n"
    "New Storage.s bus1=t kv=12.47 kwrated=100 state=charging %stored=50",
    "half a capacitor": "New Capacitor.steps bus1=d kv=12.47 numsteps=2 kvar=[100 300] states=[1 0]",
    "one phase open": "Open Line.spur 1 3\nClose Line.tie 1",
    "reactor": "New Reactor.choke bus1=u kv=12.47 kvar=200",
    "two sources": "New Vsource.other bus1=u basekv=12.47 pu=1.0 angle=-30 mvasc3=50 mvasc1=50",
}


@pytest.mark.parametrize("commands", ODDITIES.values(), ids=ODDITIES)
def test_follows_opendss_with_its_load_models(tmp_path, commands):
    feeder = load_feeder(path := variant(tmp_path, commands))
    assert (abs(at_nameplate(Network(feeder, {})) - solved(path)[1]) / feeder.base_v).max() < 1e-5


MOVES = {
    "Transformer.reg2": (0.95, "Edit Transformer.reg2 wdg=2 tap=0.95"),
    "Capacitor.bank": (0, "Edit Capacitor.bank states=[0]"),
    "Line.tie": (1, "Close Line.tie 1"),
    "Line.spur": (0, "Open Line.spur 1"),
}


@pytest.mark.parametrize("name", MOVES)
def test_a_move_gives_what_opendss_gives(town, name):
    position, command = MOVES[name]
    moved = town.at({name: position})
    assert (abs(at_nameplate(moved) - solved(TOWN, command)[1]) / town.feeder.base_v).max() < 1e-5
    assert moved.live.all() == (name != "Line.spur")


def test_what_is_open_or_disabled_in_the_file_can_be_closed(tmp_path, town):
    feeder = load_feeder(variant(tmp_path, "Disable Line.tie\nEdit Capacitor.bank states=[0]"))
    assert (feeder.elements["Line.tie"].kind, feeder.elements["Capacitor.bank"].position) == (Kind.SWITCH, 0)
    closed = {"Line.tie": 1, "Capacitor.bank": 1}
    assert at_nameplate(Network(feeder, closed)) == pytest.approx(at_nameplate(town.at(closed)))


@pytest.mark.parametrize("moves", [{}, {"Line.tie": 1, "Capacitor.bank": 1, "Transformer.reg1": 1.0}])
def test_opendss_as_the_power_flow_starts_where_the_controls_leave_things(tmp_path, moves):
    controlled = "Disable Line.tie\nEdit Capacitor.bank states=[0]\nEdit RegControl.reg1 enabled=yes vreg=124"
    feeder = load_feeder(variant(tmp_path, controlled))
    assert feeder.elements["Transformer.reg1"].position != 1
    network, cases = Network(feeder, moves), Cases.of_loads(feeder, feeder.nameplate)
    gap = FixedPoint(network).solve(cases) - OpenDssFlow(network).solve(cases)
    assert (abs(gap) / feeder.base_v[:, None]).max() < 1e-5


def test_a_batch_is_each_case_as_opendss_solves_it(town):
    network = town.at({"Transformer.reg1": 1.025, "Capacitor.bank": 0})
    inputs = as_inputs(Cases.of_loads(town.feeder, town.feeder.nameplate))
    spread = np.where(np.arange(len(inputs)) < len(inputs) - 6, 30, 0.003)[:, None]
    cases = as_cases(
        inputs + spread * np.random.default_rng(0).normal(size=(len(inputs), 6)), len(town.feeder.legs)
    )
    gap = FixedPoint(network).solve(cases) - OpenDssFlow(network).solve(cases)
    assert (abs(gap) / town.feeder.base_v[:, None]).max() < 1e-5


def test_the_jacobian_is_the_slope_of_the_power_flow(town):
    cases, volts = Cases.of_loads(town.feeder, town.feeder.nameplate), at_nameplate(town)
    inputs, jacobian = as_inputs(cases), Jacobian(town, cases.demand[:, 0], volts)
    changes = 1e-3 * (abs(inputs) + 0.1) * np.random.default_rng(0).normal(size=(len(inputs), 3))
    ahead, behind = (
        FixedPoint(town).solve(as_cases(inputs + sign * changes, len(town.feeder.legs))) for sign in (1, -1)
    )
    assert jacobian.response(changes) == pytest.approx((ahead - behind) / 2, abs=5e-3)
    probes = probe_matrix(
        town, [voltage_probe(town.feeder, "e.1.2"), current_probe(town.feeder, "Line.de.+")]
    )
    assert jacobian.rows(probes) @ changes == pytest.approx(probes @ jacobian.response(changes))


def test_probes_read_what_opendss_reads(town):
    dss, volts = solved(TOWN)
    dss.Circuit.SetActiveElement("Transformer.shop")
    amps, feeder = np.array(dss.CktElement.Currents()).view(complex), town.feeder
    places = [current_probe(feeder, "transformer.SHOP.2"), current_probe(feeder, "Transformer.shop.+")]
    places += [voltage_probe(feeder, "C.3.1"), voltage_probe(feeder, "c.2.0")]
    c = volts[[feeder.node_index[f"c.{k}"] for k in "123"]]
    readings = probe_matrix(town, places) @ volts
    assert readings[[0, 2, 3]] == pytest.approx([amps[1], c[2] - c[0], c[1]])
    assert abs(readings[1]) == pytest.approx(dss.CktElement.SeqCurrents()[1], rel=1e-4)


def test_an_impossible_load_is_an_error_not_a_number(town):
    with pytest.raises(NoSolutionError):
        FixedPoint(town).solve(Cases.of_loads(town.feeder, 1e3 * town.feeder.nameplate))


def test_what_cannot_be_modelled_is_named(tmp_path):
    with pytest.raises(InputError, match=r"VCCS\.odd: this kind of element"):
        load_feeder(variant(tmp_path, "New VCCS.odd bus1=e"))


@pytest.mark.parametrize(
    ("positions", "commands"),
    [
        ({"Line.st.2": 0}, "Open Line.st 1 2"),
        ({"Line.de.1": 0, "Line.de.3": 0}, "Open Line.de 1 1\nOpen Line.de 1 3"),
        ({"Transformer.shop.fuses": 0}, "Open Transformer.shop 1"),
        ({"Load.u1": 3}, "Edit Load.u1 bus1=u.3"),
    ],
)
def test_an_open_conductor_or_a_load_on_another_phase_agrees_with_opendss(tmp_path, positions, commands):
    path = variant(tmp_path, "Edit Load.t conn=wye bus1=t.1 kv=7.2\nBatchEdit Load..* model=2")
    network = Network(load_feeder(path), positions)
    dss, volts = solved(path, commands)
    theirs = dict(zip(dss.Circuit.AllNodeNames(), volts, strict=True))
    misses = (
        abs(at_nameplate(network) - [theirs[node] for node in network.feeder.nodes]) / network.feeder.base_v
    )
    assert misses[network.live].max() < 5e-4 and misses.max() < 0.1
