"""Meters, sensors and forecasts."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from appliance.grid.loading import load_feeder
from appliance.site.binding import bind
from appliance.site.pmus import Channel
from drivers.errors import InputError
from tests.appliance.rig import START, Rig, rms

LOADS = ["b1", "b2", "b3", "shop", "d", "lane", "e1", "e2", "e3", "t", "u1", "u2", "u3"]
METERS = [{"topic": f"meters/{load}", "load": load} for load in LOADS]


def read_meters(rig, factor=1.0, **body):
    for load, power in zip(LOADS, factor * rig.plant.drawn, strict=True):
        reading = {"time": rig.now - 1, "interval_s": 1, "p_kw": power.real, "q_kvar": power.imag}
        rig.message(f"meters/{load}", reading | body)


def load_kw(rig, name):
    return rig.states[-1]["p_kw"][rig.feeder.load_index[name.lower()]]


@pytest.mark.parametrize("estimator", [{}, {"method": "fopc"}, {"outliers": "projection"}])
def test_meters_alone_give_estimates(tmp_path, estimator):
    rig = Rig(tmp_path, pmus=(), meters=METERS, estimator=estimator)
    before = rig.run(3)[-1:]
    read_meters(rig)
    after = rig.run(5)[-1:]
    assert rms(rig.load_errors(after)) < 0.3 * rms(rig.load_errors(before))
    assert after[0]["pmu_age_s"] is None


def test_a_missing_q_is_unknown_not_zero(tmp_path):
    rig = Rig(tmp_path, pmus=(), meters=METERS)
    rig.run(3)
    read_meters(rig, q_kvar=None)
    assert rig.run(5)[-1]["q_kvar"].sum() == pytest.approx(rig.plant.drawn.imag.sum(), rel=0.15)


def test_an_absurd_reading_is_a_suspect_until_the_next_good_one(tmp_path):
    rig = Rig(tmp_path, meters=METERS)
    rig.run(3)
    read_meters(rig, factor=np.where(np.array(LOADS) == "b2", -10, 1))
    assert rig.run(4)[-1]["suspect"] == ["meters/b2"]
    assert load_kw(rig, "b2") > 0
    read_meters(rig)
    assert rig.run(4)[-1]["suspect"] == []


@pytest.mark.parametrize("method", ["enkf", "fopc"])
@pytest.mark.parametrize(("p_kw", "believed"), [(7.4, True), (-4.0, True), (400.0, False)])
def test_a_home_that_charges_a_car_or_exports_is_believed(tmp_path, method, p_kw, believed):
    homes = {"scale": 0.0025}  # so b1 is one of 0.5 kW
    meters, estimator = [{"topic": "m", "load": "b1"}], {"method": method, "cycle_s": 60}
    rig = Rig(tmp_path, (), rate_hz=1 / 60, loads=homes, meters=meters, estimator=estimator)
    for reading in 0.4, p_kw, p_kw, 0.4:
        rig.message("m", {"time": rig.now - 10, "interval_s": 900, "p_kw": reading})
        suspects = rig.run(900)[-1]["suspect"]
        assert suspects == ([] if believed or reading == 0.4 else ["m"])
        assert load_kw(rig, "b1") == pytest.approx(0.4 if suspects else reading, rel=0.15, abs=0.5)


def test_a_low_voltage_meter_is_carried_through_its_transformer(tmp_path):
    transformer = {"kva": 200, "no_load_kw": 2, "short_circuit_kw": 20}
    rig = Rig(tmp_path, pmus=(), meters=METERS, loads={"transformers": {"B1": transformer}})
    rig.run(3.6)
    rig.message("meters/b1", {"time": rig.now, "interval_s": 0, "p_kw": 160, "q_kvar": 120})
    rig.run(2)
    assert load_kw(rig, "b1") == pytest.approx(160 + 2 + 20, abs=5)


@pytest.mark.parametrize("method", ["enkf", "ekf", "fopc", "wls"])
def test_scada_alone_gives_estimates(tmp_path, method):
    sensors = [
        {"topic": "scada/v", "voltage": "a.1", "scale": 1000, "error": 0.001},
        {"topic": "scada/i", "current": "Line.de.2", "value": "data.amps"},
        {"topic": "scada/head", "power": "Line.ab"},
    ]
    rig = Rig(tmp_path, pmus=(), sensors=sensors, estimator={"method": method})
    rig.source, rig.load_factor = 0.98, rig.load_factor * 1.3
    before = rig.run(3)[-1:]

    def read(**place):
        return rig.plant.probe(Channel(**place))()

    head = sum(read(voltage=f"a.{k}") * read(current=f"Line.ab.{k}").conjugate() for k in "123") / 1e3
    rig.message("scada/v", f"{abs(read(voltage='a.1')) / 1e3:.4f}".encode())
    rig.message("scada/i", {"data": {"amps": abs(read(current="Line.de.2"))}})
    rig.message("scada/head", {"time": rig.now - 0.5, "p_kw": head.real, "q_kvar": head.imag})
    after = rig.run(8)[-1:]
    assert rig.rmse(after) < 0.3 * rig.rmse(before)
    assert after[0]["p_kw"].sum() == pytest.approx(rig.drawn[14].real.sum(), rel=0.03)
    rig.message("scada/head", {"p_kw": -10 * head.real})
    assert rig.run(5)[-1]["suspect"] == ["scada/head"]


def test_a_sensor_alone_shows_a_step_of_the_source(tmp_path):
    rig = Rig(tmp_path, pmus=(), sensors=[{"topic": "scada/v", "voltage": "a.1", "error": 0.003}])
    for rig.source in 1.02, 1.02, 1.02, 0.97:
        rig.run(2)
        rig.message("scada/v", f"{abs(rig.plant.probe(Channel(voltage='a.1'))()):.1f}".encode())
        state = rig.run(4)[-1:]
    assert rig.rmse(state) < 0.008 and rig.events() == []


def test_a_sensor_on_an_idle_line_may_read_a_few_watts(tmp_path):
    rig = Rig(tmp_path, pmus=(), sensors=[{"topic": "scada/tie", "power": "Line.tie"}])
    rig.run(3)
    rig.message("scada/tie", {"p_kw": 0.05, "q_kvar": -0.02})
    assert rig.run(5)[-1]["suspect"] == [] and rig.events() == []


def test_a_change_at_the_head_is_shared_by_variance_among_unmonitored_loads(tmp_path):
    """The closed form of Macii et al. (8) to (11) is what the Kalman update does with loads as its states."""
    (tmp_path / "model.yaml").write_text("slow_sigma: 0\nacross: 0.001\nunbalance_sigma: 0\n")
    sensors = [
        {"topic": "head", "power": "Line.ab", "error": 1e-4},
        {"topic": "v", "voltage": "a.1", "error": 1e-5},
    ]
    settings = {"estimator": {"method": "ekf"}, "loads": {"model": "model.yaml"}}
    rig = Rig(tmp_path, pmus=(), meters=METERS[:1], sensors=sensors, **settings)
    before = rig.run(3.6)[-1]["p_kw"]
    rig.message("meters/b1", {"time": rig.now, "interval_s": 0, "p_kw": 200, "q_kvar": 80})
    rig.message("head", str(before.sum() + 120).encode())
    change = dict(zip(LOADS, rig.run(2)[-1]["p_kw"] - before, strict=True))
    weight = dict(
        zip(LOADS, rig.plant.nameplate.real**2 / abs(rig.plant.nameplate), strict=True)
    )  # ∝ variance
    assert abs(change["b1"]) < 0.2 * change["b2"]
    assert change["b3"] / change["b2"] == pytest.approx(weight["b3"] / weight["b2"], rel=0.05)


def test_forecasts_come_from_shapes_a_file_or_a_message(tmp_path):
    rig = Rig(tmp_path, pmus=())
    feeder = tmp_path / "shaped.dss"
    extra = "New Loadshape.half npts=24 interval=1 mult=[" + 24 * "0.5 " + "]\nBatchEdit Load.b. daily=half\n"
    feeder.write_text(
        f'Redirect "{rig.site.value.feeder}"\n{extra}New PVSystem.roof bus1=e kv=12.47 kva=300 pmpp=200\n'
    )
    rows = "".join(f"{START + at};{load};120,5\r\n" for at in (-60, 60) for load in ("B2", "b3"))
    (tmp_path / "next.csv").write_text(f"Day ahead\r\nTime;Load;P_kW\r\n{rows}", encoding="utf-16")
    rig = Rig(tmp_path, pmus=(), feeder=str(feeder), loads={"shapes": True, "forecast": "next.csv"})
    rig.message("phasoredge/town/forecast/b3", {"time": START - 900, "step_s": 1800, "p_kw": [60, 80]})
    rig.message("phasoredge/town/forecast/b3", {"time": START + 86_400, "step_s": 900, "p_kw": [1, 1]})
    rig.run(3)
    expected = {"b1": 100, "b2": 120.5, "b3": 70, "e1": 180, "PVSystem.roof": -200}
    assert {name: load_kw(rig, name) for name in expected} == pytest.approx(expected, rel=0.01)


def test_a_forecast_that_the_feeder_cannot_bear_is_told_once_and_left_aside(tmp_path):
    rig = Rig(tmp_path)
    rig.run(2)
    for load, power in zip(LOADS, rig.plant.nameplate, strict=True):
        body = {"time": START, "step_s": 3600, "p_kw": 2 * [45 * power.real]}
        rig.message(f"phasoredge/town/forecast/{load}", body)
    rig.run(4)
    rig.plant.move("Line.tie", True)
    assert rig.rmse(rig.run(12)[-10:]) < 3e-3
    assert rig.events("restart") == [("restart", "town")]


def test_a_refused_meter_that_falls_silent_stops_being_a_suspect(tmp_path, monkeypatch):
    monkeypatch.setattr("appliance.estimation.measurements.mailbox.REFUSED_S", 6)
    rig = Rig(tmp_path, pmus=(1,), meters=METERS)
    rig.run(3)
    rig.message("meters/b2", {"time": rig.now - 1, "interval_s": 1, "p_kw": -3000})
    assert [rig.run(6)[-1]["suspect"] for _ in range(2)] == [["meters/b2"], []]


def test_a_sensor_reading_counts_once_and_only_if_it_is_the_newest(tmp_path):
    rig = Rig(tmp_path, pmus=(), sensors=[{"topic": "v", "voltage": "a.1"}])
    for ago in (5, 2, 5, 2):
        rig.message("v", {"time": rig.now - ago, "value": 7200})
    assert rig.pipeline.status(rig.now)["counters"]["sensor_readings"] == 2


@pytest.mark.parametrize(("zone", "refusals"), [("America/Chicago", 0), ("UTC", 1)])
def test_a_sensors_local_time_is_used_or_else_refused_aloud(tmp_path, zone, refusals):
    rig = Rig(tmp_path, pmus=(), sensors=[{"topic": "v", "voltage": "a.1", "timezone": zone}])
    local = datetime.fromtimestamp(START - 2, ZoneInfo("America/Chicago"))
    rig.message("v", {"time": f"{local:%Y-%m-%d %H:%M:%S}", "value": 7200})
    assert rig.pipeline.status(rig.now)["counters"]["sensor_readings"] == 1 - refusals
    assert ["6.00 h in the past" in told["text"] for told in rig.of_type("event")] == [True] * refusals


def test_a_forecast_from_a_german_spreadsheet_and_a_message_in_mixed_case(tmp_path):
    rows = f"{START - 60};b2;1.050\n{START + 60};b2;1.050\n{START + 120};b2;980,5\n"
    (tmp_path / "next.csv").write_text(f"time;load;p_kw\n{rows}")
    rig = Rig(tmp_path, pmus=(), loads={"forecast": "next.csv"})
    rig.message("phasoredge/town/forecast/b3", {"Time": START - 9, "Step_s": 900, "P_kW": [70, 70]})
    rig.run(3)
    assert [load_kw(rig, "b2"), load_kw(rig, "b3")] == pytest.approx([1050, 70], rel=0.02)


@pytest.mark.parametrize("heading", ["Q (kvar)", "kvar", "Q", "q_kvr"])
def test_a_q_column_is_read_under_any_usual_heading(tmp_path, heading):
    (tmp_path / "next.csv").write_text(f"time,load,p_kw,quality,{heading}\n{START},b1,1,good,7\n")
    rig = Rig(tmp_path, pmus=(), loads={"forecast": "next.csv"})
    feeder = load_feeder(rig.site.value.feeder)
    assert bind(rig.site, feeder).forecast(START)[feeder.load_index["b1"]] == 1 + 7j


def test_every_bad_name_and_row_is_reported_at_once(tmp_path):
    (tmp_path / "next.csv").write_text(f"time,load,p_kw\n{START},b9,1\n174.5,b1,1\n")
    sensors = [
        {"topic": "a", "voltage": "shopp.1"},
        {"topic": "b", "current": "Line.lane.2"},
        {"topic": "c", "power": "Line.abc"},
    ]
    with pytest.raises(InputError) as raised:
        Rig(
            tmp_path,
            pmus=(),
            sensors=sensors,
            meters=[{"topic": "m", "load": "lame"}],
            loads={"forecast": "next.csv"},
        )
    for part in (
        "next.csv: line 2",
        "line 3: the time 174.5",
        "'shop'?",
        "no conductor '2'",
        "'Line.bc'?",
        "'lane'?",
    ):
        assert part in str(raised.value)


@pytest.fixture(scope="module")
def listening(tmp_path_factory):
    sensors = [{"topic": "scada", "power": "Line.ab"}]
    return Rig(
        tmp_path_factory.mktemp("site"), pmus=(1,), meters=METERS, sensors=sensors, estimator={"cycle_s": 1}
    )


KEYS = st.sampled_from(["time", "tap", "closed", "p_kw", "q_kvar", "step_s", "interval_s", "value"])
LEAVES = (
    st.none() | st.booleans() | st.floats() | st.integers(-9, 2**40) | st.text(max_size=8) | st.just(START)
)
TOPICS = ["scada", "meters/b1", "phasoredge/town/forecast/b1", "phasoredge/town/set/Transformer.reg1"]


@given(st.sampled_from(TOPICS), st.binary() | st.dictionaries(KEYS, LEAVES | st.lists(LEAVES, max_size=3)))
def test_no_message_can_stop_the_states(listening, topic, payload):
    listening.message(topic, payload)
    (state,) = listening.run(0.2)
    assert np.isfinite(state["vm_pu"]).all()
