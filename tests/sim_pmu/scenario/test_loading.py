from typing import get_args

import pytest

from appliance.site.loading import load_site
from appliance.site.service import Mqtt
from drivers.errors import InputError
from sim_pmu.scenario.loading import load_scenario, shipped_names
from sim_pmu.scenario.schema import Link
from sim_pmu.scenario.site_file import write_site
from sim_pmu.scenario.timeline import Event
from tests.sim_pmu.helpers import scenario_file

REMOTE = {"mqtt": {"url": "mqtt://127.0.0.1:1"}, "lab_host": "127.0.0.1", "appliance_host": "127.0.0.1"}
EXTRA = {"edits": ["New Load.barn bus1=9.1 phases=1 kv=7.3 kw=50"]}


def test_the_shipped_scenarios_use_every_link_and_every_event():
    scenarios = [load_scenario(name).value for name in shipped_names()]
    pmus = [pmu for scenario in scenarios for pmu in scenario.pmus]
    events = {name for kind in get_args(Event) for name in get_args(kind.model_fields["event"].annotation)}
    assert {event.event for scenario in scenarios for event in scenario.timeline} == events
    assert {pmu.link for pmu in pmus} == set(get_args(Link))
    assert {(pmu.emulator, pmu.cfg3) for pmu in pmus} == {("own", False), ("own", True), ("pypmu", False)}
    assert len(scenarios) >= 6
    assert all(scenario.limits and scenario.seconds < 60 for scenario in scenarios)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"version": 2}, r"line 1, version"),
        ({"feeder": "bus34"}, r"line 2, feeder: there is no file .*did you mean 'bus33'"),
        ({"settle_s": 3}, "leaves nothing"),
        ({"publish": {"rate_hz": 3}}, "must divide"),
        ({"pmus": [{"idcode": 1, "bus": "66"}]}, r"pmus\[0\].bus: the feeder has no node"),
        ({"pmus": [{"idcode": 1, "bus": 6}] * 2}, "another PMU has this idcode"),
        ({"pmus": [{"idcode": 1, "bus": 6, "emulator": "pypmu", "link": "udp"}]}, "only TCP"),
        ({"pmus": [{"idcode": 1, "bus": 6, "capture": "gone.pcap"}]}, "there is no file"),
        ({"pmus": [{"idcode": 1, "bus": 6, "link": "serial"}], "remote": REMOTE}, "pty"),
        ({"timeline": [{"event": "lod", "loads": ["2a"], "factor": 2}]}, "did you mean 'load'"),
        ({"timeline": [{"event": "los", "pmu": 1, "share": 0.1}]}, "did you mean 'loss'"),
        ({"timeline": [{"event": "pmu_outge", "pmu": 1}]}, "did you mean 'pmu_outage'"),
        ({"timeline": [{"event": "load", "loads": ["2z"], "factor": 2}]}, r"loads\[0\]: .* no load '2z'"),
        ({"timeline": [{"event": "bad_stat", "pmu": 2}]}, "no PMU with idcode 2"),
        ({"timeline": [{"event": "bad_stat", "pmu": 1, "at_s": 30}]}, "never happen"),
        ({"timeline": [{"event": "bad_stat", "pmu": 1, "every_s": 2}]}, "needs a for_s"),
        ({"timeline": [{"event": "bad_channel", "pmu": 1, "channels": ["VAA"]}]}, "did you mean 'VA'"),
        ({"timeline": [{"event": "tap", "element": "Line.tie", "tap": 1}]}, "expected Transformer"),
        ({"timeline": [{"event": "broker_outage"}], "remote": REMOTE}, "not its own"),
        ({"timeline": [{"event": "sag"}]}, "this sag needs a magnitude"),
        ({"timeline": [{"event": "swell", "magnitude": 0.5}]}, "above 1 on some phase"),
        ({"timeline": [{"event": "sag", "magnitude": [0.5, 1]}]}, "magnitude: give one number, or three"),
        ({"timeline": [{"event": "sag", "magnitude": "deep"}]}, "magnitude.*number"),
        ({"timeline": [{"event": "interruption", "source": "sorce"}]}, "did you mean 'source'"),
        ({"timeline": [{"event": "interruption", "for_s": 0.05}]}, "between two of the estimator's ticks"),
        ({"timeline": [{"event": "short_circuit", "bus": 66}]}, "no node '66.1'"),
        ({"timeline": [{"event": "short_circuit", "bus": 6, "phases": [1], "earth": False}]}, "two phases"),
        ({"source": {"zero_ohms": [1, 2]}}, "needs ohms too"),
        ({"source": {"ohms": [1, 0]}}, r"source.ohms\[1\]"),
        ({"plant": {"feeder": "bus34"}}, r"plant.feeder: there is no file"),
        ({"plant": {"feeder": "bus33"}}, r"plant: it must have every node .* lacks 30s.1"),
        ({"plant": {"edits": ["! fine", "Edit Line.1_22 r1=1"]}}, r"plant.edits\[1\]: there is no line"),
        ({"plant": {"edits": ["Edit Line.1_2 lenght=2"]}}, r"edits\[0\]: .*did you mean 'length'"),
        ({"plant": {"edits": ["Clear"]}}, "leaves no circuit"),
        ({"plant": {"edits": ["New Line.x bus1=2 bus2=new"]}}, "plant: .*bus new.*no voltage base"),
        ({"plant": {"edits": ["Edit Line.1_2 r1=0 x1=0 r0=0 x0=0"]}}, "plant"),
        ({"plant": EXTRA, "timeline": [{"event": "bad_meter", "loads": ["barn"]}]}, "no load 'barn'"),
        ({"timeline": [{"event": "open_line", "element": "Capacitor.bank"}]}, "expected Line.NAME"),
        (
            {"timeline": [{"event": "open_line", "element": "Line.2_3", "phases": [4]}]},
            "no phase 4, only 1, 2",
        ),
        ({"loads": {"daily": {"amplitude": 2}}}, "loads.daily.amplitude"),
        ({"limits": {"voltage_rms": {"max": 1}}}, "did you mean 'voltage_rmse'"),
        ({"limits": {"published": {"min": 1, "max": 0}}}, "min is above max"),
    ],
)
def test_a_fault_is_named_with_its_place(tmp_path, changes, words):
    with pytest.raises(InputError, match=words):
        load_scenario(scenario_file(tmp_path, **changes))


def test_an_unknown_scenario_gets_the_nearest_name():
    with pytest.raises(InputError, match="did you mean 'switching'"):
        load_scenario("swiching")


def test_a_real_device_goes_into_the_site_file_as_given(tmp_path):
    real = {
        "idcode": 9,
        "url": "udp://127.0.0.1:4713",
        "stream_idcode": 3,
        "channels": {"V1": {"voltage": "10.+"}},
    }
    scenario = load_scenario(scenario_file(tmp_path, pmus=[{"idcode": 1, "bus": 6}, real])).value
    site = load_site(write_site(tmp_path / "out", scenario, ["2a"], {1: "tcp://127.0.0.1:5"}, Mqtt())).value
    assert site.pmus[1] == scenario.pmus[1]
    assert (site.pmus[0].url, site.pmus[0].channels["VB"].voltage) == ("tcp://127.0.0.1:5", "6.2")
    assert (site.meters[0].topic, site.meters[0].load) == ("meters/lab/2a", "2a")


@pytest.mark.parametrize(
    ("changes", "told"),
    [
        ({}, (0, False)),
        ({"plant": EXTRA}, (0.2, True)),
        ({"plant": {"controls": True}, "model_error": {"impedance": 0}}, (0, True)),
    ],
)
def test_the_model_is_called_exact_only_where_it_is(tmp_path, changes, told):
    scenario = load_scenario(scenario_file(tmp_path, **changes)).value
    site = load_site(write_site(tmp_path, scenario, [], {1: "tcp://127.0.0.1:5"}, Mqtt())).value
    assert (site.model_error.impedance, site.model_error.controls) == told
    assert site.feeder == scenario.feeder


def test_a_users_own_site_file_is_not_replaced(tmp_path):
    (tmp_path / "site.yaml").write_text("site: mine\n")
    with pytest.raises(InputError, match="will not replace it"):
        write_site(tmp_path, load_scenario("demo").value, [], {}, Mqtt())
    assert (tmp_path / "site.yaml").read_text() == "site: mine\n"


def test_the_manuals_example_is_a_scenario(tmp_path, pytestconfig):
    manual = (pytestconfig.rootpath / "docs" / "lab.md").read_text()
    (path := tmp_path / "example.yaml").write_text(manual.split("```yaml")[1].split("```")[0])
    assert len(load_scenario(path).value.timeline) == 2
    assert all(f"| `{name}` | {load_scenario(name).value.seconds:g} |" in manual for name in shipped_names())
