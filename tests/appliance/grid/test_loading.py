"""What OpenDSS solves, we load and agree with."""

from pathlib import Path

import numpy as np
import pytest
import yaml

from appliance.commissioning.inspection import inspect
from appliance.commissioning.starter import starter_site
from appliance.grid.loading import load_feeder
from appliance.grid.network import Network
from appliance.grid.opendss_flow import OpenDssFlow
from appliance.grid.powerflow import Cases, FixedPoint, drawn_share
from drivers.errors import InputError
from sim_pmu.world.plant import Plant
from tests.appliance.grid.formats.circuits import plain_solution, write

CASES = Path(__file__).parent / "cases"

# Each case's voltages in OpenDSS, and the start of its one warning.
RIGHT = {
    "open-tie-closed": ({"a.1": 0.9718}, ""),
    "neutral-taken-for-dead": ({"end.1": 0.9760, "end.4": 0.0240}, ""),
    "neutral-earthing-reactor": ({"end.1": 0.9760, "end.4": 0.0258}, ""),
    "neutral-behind-transformer": ({"end.1": 0.9741}, ""),
    "fifty-hz-all-zero": ({"end.1": 0.9837}, "read at 50 Hz"),
    "dead-phases-earthed": ({"end.1": 0.9416}, ""),
    "open-cable-loses-charging": ({"end.1": 0.9875}, ""),
    "generator-scaled-twice": ({"end.1": 1.0004}, "kV of PVSystem.roof is about √3 off"),
    "base-root-three-off": ({}, "its voltage base is 139 V"),
    "load-below-vminpu": ({"end.1": 0.8327}, ""),
    "repeated-linecode": ({"end.1": 0.9840}, ""),
    "one-stray-load": ({"end.1": 0.9840, "lost.1": 0}, "Load.orphan is on bus 'lost'"),
    "solvable-but-refused": ({"end.1": 0.9423, "end.4": 0.0576}, ""),
    "inverter-behind-delta": ({"end.1": 1.0019}, ""),
    "old-property-name": ({"end.1": 0.9857}, "VV_RefReactivePower is from an earlier OpenDSS"),
    "induction-motor": ({"end.1": 0.9800}, ""),
    "init-writes-duplicate-keys": ({"end.1": 0.9920}, ""),
}

TOWN = """\
Clear
New Circuit.town basekv=12.47 bus1=head
New Line.span bus1=head bus2=end r1=0.4 x1=0.4 r0=0.9 x0=1.2 length=20 units=km
New Load.shop bus1=end kv=12.47 kw=500 kvar=200
{}
Set VoltageBases=[12.47 0.48]
CalcVoltageBases
"""
TIE = "New Line.tie bus1=head bus2=end switch=yes\n"
WATCHING = "MonitoredObj=Line.tie MonitoredTerm=1\nOpen Line.tie 1"
ODDITIES = {
    **{
        f"model {model} {state}": f"Edit Load.shop model={model} {settings} zipv=[.2 .3 .5 .5 .3 .2 0]"
        for model in range(1, 9)
        for state, settings in {"low": "kw=2600 kvar=900", "high": "kv=11"}.items()
    },
    "solid Rneut": "New Load.one bus1=end.1.4 phases=1 kv=7.2 kw=90 rneut=0",
    "growth": "Set Year=10",
    "fuse": f"{TIE}New Fuse.f {WATCHING}",
    "relay": f"{TIE}New Relay.r {WATCHING}",
    "a change of mode closes a tie": f"{TIE}New Recloser.r {WATCHING}\nSet Mode=Snapshot",
    "switch control": f"{TIE}New SwtControl.s SwitchedObj=Line.tie SwitchedTerm=1\nOpen Line.tie 1",
    "open capacitor": "New Capacitor.c bus1=end kv=12.47 kvar=600\n"
    "New CapControl.c capacitor=c element=Line.span type=voltage on=100 off=140\nOpen Capacitor.c 1",
    "current source": "New Isource.i bus1=end amps=20 angle=10",
    "single current source": "New Isource.i phases=1 bus1=end.2 amps=20 angle=-120",
    "star motor": "New IndMach012.m bus1=end kv=12.47 kw=200 kva=250 conn=wye",
    "source earthed by a reactor": "Edit Vsource.source bus2=star.4.4.4\n"
    "New Reactor.n phases=1 bus1=star.4 r=5 x=0\nNew Load.one bus1=end.1 phases=1 kv=7.2 kw=90",
    "load from neutral to phase": "New Line.n phases=1 bus1=head.0 bus2=end.4 r1=1 r0=1\n"
    "New Load.one bus1=end.4.1 phases=1 kv=7.2 kw=90",
    "open transformer": "New Transformer.t buses=[end lv] kvs=[12.47 0.48]\n"
    "New Load.lv bus1=lv kv=0.48\nOpen Transformer.t 2",
    "generator past its limit": "New Generator.g bus1=end kv=10 kw=300 pf=0.9",
}


def flow(feeder):
    return FixedPoint(Network(feeder, {})).solve(Cases.of_loads(feeder, feeder.nameplate))[:, 0]


def town(folder, more):
    return write(folder, {"town.dss": TOWN.format(more)})


@pytest.mark.parametrize("name", RIGHT)
def test_each_case_has_its_voltages_and_its_warning(caplog, name):
    expected, warning = RIGHT[name]
    feeder = load_feeder(CASES / f"{name}.dss")
    levels = dict(zip(feeder.nodes, abs(flow(feeder)) / feeder.base_v, strict=True))
    assert {node: levels[node] for node in expected} == pytest.approx(expected, abs=1e-4)
    assert len(caplog.messages) == bool(warning) and warning in caplog.text


@pytest.mark.parametrize("more", ODDITIES.values(), ids=ODDITIES)
def test_agrees_with_a_plain_redirect_and_solve(tmp_path, caplog, more):
    feeder = load_feeder(path := town(tmp_path, more))
    assert (abs(flow(feeder) - plain_solution(path)[1]) / feeder.base_v).max() < 1e-4
    assert not caplog.messages


@pytest.mark.parametrize(("name", "kw"), [("generator-scaled-twice", -1240.5), ("load-below-vminpu", 1967)])
def test_power_drawn_past_a_voltage_limit(name, kw):
    feeder = load_feeder(CASES / f"{name}.dss")
    share = drawn_share(feeder, flow(feeder))[-1].real
    assert share * feeder.nameplate[-1].real == pytest.approx(kw, abs=0.6)


def test_the_lab_and_opendss_as_the_power_flow_leave_a_guarded_tie_open():
    feeder = load_feeder(path := CASES / "open-tie-closed.dss")
    theirs = OpenDssFlow(Network(feeder, {})).solve(Cases.of_loads(feeder, feeder.nameplate))[:, 0]
    for levels in (theirs / feeder.base_v, Plant(path).voltages_pu):
        assert abs(levels[feeder.node_index["a.1"]]) == pytest.approx(0.9718, abs=1e-4)


def test_a_neutral_dies_with_its_phases():
    network = Network(load_feeder(CASES / "neutral-earthing-reactor.dss"), {})
    assert network.live.all()
    dead = np.array(network.feeder.nodes)[~network.live_at({"Line.span": 0})]
    assert [*dead] == ["end.1", "end.2", "end.3", "end.4"]
    assert not network.at({"Line.span.1": 0}).live_legs.any()


def test_fifty_hertz_on_the_source_alone(tmp_path):
    feeder = load_feeder(town(tmp_path, "Edit Vsource.source frequency=50"))
    assert feeder.nominal_hz == 50 and (abs(flow(feeder)) > 0.9 * feeder.base_v).all()


def test_a_feeder_at_zero_volts_is_refused(tmp_path):
    with pytest.raises(InputError, match="0 V everywhere"):
        load_feeder(town(tmp_path, "Edit Vsource.source frequency=60\nSet Frequency=50"))


def test_controls_that_hunt_are_a_warning(tmp_path, caplog):
    bank = "New Capacitor.c bus1=end kv=12.47 kvar=1500\nNew CapControl.c capacitor=c element=Line.span"
    assert load_feeder(town(tmp_path, f"{bank} terminal=2 type=voltage on=119 off=120 deadtime=0")).loads
    (warning,) = caplog.messages
    assert "controls never settle" in warning


def test_the_later_of_two_line_codes_holds(tmp_path, caplog):
    codes = "New Linecode.c r1=9\n~ x1=9\nNew Linecode.c r1=9\n~ x1=1\nEdit Line.span linecode=c length=1"
    feeder = load_feeder(path := town(tmp_path, codes))
    assert flow(feeder) == pytest.approx(plain_solution(path)[1], rel=1e-5)
    assert "line 7: linecode.c differs from that in town.dss, line 5" in caplog.text


def test_check_says_where_we_differ_from_opendss(tmp_path):
    town(tmp_path, "Edit Load.shop model=8 zipv=[0 0 1 0 0 1 1.2]")  # it drops out
    site = write(tmp_path, {"site.yaml": "site: case\nfeeder: town.dss"})
    assert (
        "differs from OpenDSS's by over 0.001 pu at 3 of 6 nodes, most at end." in inspect(site).warnings[0]
    )


def test_a_member_past_the_lines_limit_does_not_cost_the_ensemble_its_solution():
    feeder = load_feeder(CASES / "solvable-but-refused.dss")
    demand, source = Cases.of_loads(feeder, feeder.nameplate)
    volts = FixedPoint(Network(feeder, {})).solve(Cases(demand * [0.5, 1, 1.5, 6], source.repeat(4, axis=1)))
    levels = abs(volts[feeder.node_index["end.1"]]) / feeder.base_v[0]
    assert levels[1] == pytest.approx(0.9423, abs=1e-4) and (np.diff(levels) < 0).all() and levels[3] > 0.4


def test_shapes_give_the_powers_that_opendss_gives():
    feeder, (dss, _) = load_feeder(path := CASES / "load-shapes.dss"), plain_solution(path)
    dss.Command("Set Mode=Daily StepSize=6h Number=1")
    for hour in (6, 12, 18, 24):
        dss.Command("Solve")
        for load, name in enumerate(feeder.loads):
            dss.Circuit.SetActiveElement(name if "." in name else f"Load.{name}")
            plate, shape = feeder.nameplate[load], feeder.shapes.get(load)
            ours = shape.power(plate, 3600 * hour) if shape else plate
            assert ours == pytest.approx(complex(*dss.CktElement.TotalPowers()), abs=0.1), (name, hour)


def test_init_names_each_channel_of_a_double_circuit_once(tmp_path):
    text = starter_site(load_feeder(CASES / "init-writes-duplicate-keys.dss"), tmp_path)
    assert len(yaml.safe_load(text)["pmus"][0]["channels"]) == 9
    assert not inspect(write(tmp_path, {"site.yaml": text})).warnings


@pytest.mark.parametrize(
    ("file", "name"),
    [
        ("model.xml", "CIM/CGMES"),
        ("network.txt", "CYME"),
        ("model.glm", "GridLAB-D"),
        ("grid.json", "Power Grid Model"),
    ],
)
def test_another_tools_file_is_named_by_its_contents(tmp_path, file, name):
    with pytest.raises(InputError, match=f"its format is {name}, which is not read"):
        load_feeder(write(tmp_path, {"export": (CASES / file).read_text()}))
