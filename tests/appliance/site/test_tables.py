"""Forecasts, meter history and coordinates, from the tables that users have."""

import json
import os
import subprocess
import sys
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from appliance import api
from appliance.cli import check, meters
from appliance.cli.shell import new_app
from appliance.grid.formats.coordinates import plain_coordinates
from appliance.grid.loading import load_feeder
from appliance.site.binding import bind
from appliance.site.loading import load_site
from appliance.site.meter_history import MeterHistory
from drivers.errors import InputError
from drivers.meters.reading import Reading, Voltage

CASES = Path(__file__).with_name("cases")
HISTORY = CASES / "history-csv"

app = new_app("")
check.register(app)
meters.register(app)


def at(text):
    return datetime.fromisoformat(text).timestamp()


@pytest.mark.parametrize(
    ("case", "time", "kw"),
    [
        ("timestamp", "2027-07-03T10:30+02:00", 3.5),
        ("wide", "2027-07-03T10:30+02:00", 3.5),
        ("gap", "2027-07-03T10:30+02:00", 3.5),
        ("day-first", "2027-07-12T22:00+02:00", 3.5),
        ("autumn", "2027-10-31T02:15+02:00", 3),
        ("autumn", "2027-10-31T02:15+01:00", 4),
    ],
)
def test_ordinary_forecasts(case, time, kw):
    site = load_site(CASES / "forecast-ordinary" / f"{case}.yaml")
    feeder = load_feeder(site.value.feeder)
    assert bind(site, feeder).forecast(at(time))[feeder.load_index["house"]].real == pytest.approx(kw)


@pytest.fixture
def history(tmp_path):
    def read(text, keys="meters: [{topic: m/+}]", name="past.csv", loads=("house", "shop"), encoding="utf-8"):
        (tmp_path / "site.yaml").write_text(f"site: a\nfeeder: {HISTORY / 'street.dss'}\n{keys}")
        (tmp_path / name).write_text(text, encoding)
        past = list(MeterHistory(load_site(tmp_path / "site.yaml").value, loads, [tmp_path / name]))
        assert [arrival for arrival, _ in past] == sorted({arrival for arrival, _ in past})
        assert all(reading.time == arrival for arrival, readings in past for reading in readings)
        return [reading for _, readings in past for reading in readings]

    return read


def test_meters_shows_the_rows_as_quarter_hours():
    result = CliRunner().invoke(
        app, ["meters", str(HISTORY / "site.yaml"), str(HISTORY / "history.csv"), "--json"]
    )
    assert [json.loads(line) for line in result.stdout.splitlines()] == [
        {
            "time": at(f"2026-07-01T10:{minute}Z"),
            "interval_s": 900,
            "load": "house",
            "p_kw": kw,
            "q_kvar": None,
        }
        for minute, kw in (("00", 3), ("15", 4))
    ]


def test_a_table_replays_as_the_same_readings_in_a_log_do(tmp_path):
    readings = [(at("2026-07-01T10:00Z") + 60 * k, kw) for k, kw in enumerate([3, 4, 2])]
    (tmp_path / "past.txt").write_text(
        "time\tload\tp_kw\n" + "".join(f"{t}\thouse\t{kw}\n" for t, kw in readings[::-1])
    )
    log = [
        {"tst": t, "topic": "m/house", "payload": {"time": t, "interval_s": 60, "p_kw": kw}}
        for t, kw in readings
    ]
    (tmp_path / "past.jsonl").write_text("\n".join(map(json.dumps, log)))
    table, logged = (
        api.replay(HISTORY / "site.yaml", messages=tmp_path / name) for name in ("past.txt", "past.jsonl")
    )
    assert len(table.time) > 10
    np.testing.assert_array_equal(table.vm_pu, logged.vm_pu)


def test_check_says_how_it_read_the_history(caplog):
    caplog.set_level("INFO")
    words = ["check", str(HISTORY / "site.yaml"), "--messages", str(HISTORY / "history.csv")]
    assert CliRunner().invoke(app, words).exit_code == 0
    assert "2 readings of 1 meter, mostly of 900 s" in caplog.text and "power: 'p_kw'" in caplog.text


def test_q_and_volts(history):
    power, voltage, *rest = history(
        "time,load,p_kw,q_kvar,volts\n2026-07-01 10:00,House,3,1,229\n2026-07-01 10:15,house,4,n/a,0"
    )
    assert (power.p_kw, power.q_kvar, voltage.volts) == (3, 1, (229,)) and isinstance(voltage, Voltage)
    assert [(type(reading), reading.q_kvar) for reading in rest] == [(Reading, None)]


def test_ids_lead_to_loads_and_a_loads_meters_add_up(history, caplog):
    keys = """meters:
      - {topic: ami/007/p, load: house}
      - {topic: ami/8/p, load: house, scale: 10}
      - {topic: '9', load: shop}"""
    rows = [
        f"{meter},2026-07-01 10:{minute},0.5" for meter in ("007", "8", "9", "10") for minute in ("00", "30")
    ]
    found = history("\n".join(["Meter ID,Interval start,kWh", *rows]), keys)
    assert {(r.load, r.time, r.p_kw) for r in found} == {
        (load, at(f"2026-07-01T{end}Z"), kw)
        for load, kw in (("house", 11), ("shop", 1))
        for end in ("10:30", "11:00")
    }
    assert "no meter or metered load '10'" in caplog.text


def test_the_site_file_names_what_the_headings_do_not(history):
    columns = "{time: a, load: b, p: d, unit: Wh, timezone: Asia/Tokyo, time_marks: start}"
    keys = f"meters: [{{topic: m/+}}]\ntables:\n  history: {columns}"
    first, _ = history("a,b,c,d\n2026-07-01 10:00,shop,7,250\n2026-07-01 10:15,shop,7,250", keys)
    assert (first.load, first.p_kw, first.time) == ("shop", 1, at("2026-07-01T10:15+09:00"))


def test_one_meters_export_is_named_by_its_file(history):
    text = "time,kW\n2026-07-01 10:00,3"
    assert history(text, name="shop.csv")[0].load == "shop"
    with pytest.raises(InputError, match="nothing names its load"):
        history(text)


@pytest.mark.parametrize(
    ("name", "encoding"), [("Дом", "cp1251"), ("住宅", "gbk"), ("住宅", "cp932"), ("주택", "cp949")]
)
def test_the_feeders_names_settle_a_code_page(history, name, encoding):
    (reading,) = history(
        f"time,load,p_kw\n2026-07-01 10:00,{name},3", loads=[name.lower(), "x"], encoding=encoding
    )
    assert reading.load == name.lower()


def test_coordinates_with_thousands():
    assert load_feeder(CASES / "coords-thousands" / "street.dss").coordinates["n2"] == (1400.25, 35.75)


@pytest.mark.parametrize(
    "text",
    [
        'Map\nbus,x,y\na,"1,400.25",2\nb,,3\nc,n/a,1',
        "a;1.400,25;2\nb;;",
        "! x\na  1400.25\t2 // y",
        "a 1400.25, 2\nb,x,1",
    ],
)
def test_a_bus_with_no_two_numbers_has_no_coordinates(tmp_path, text):
    (tmp_path / "xy.csv").write_text(text)
    (tmp_path / "copy").mkdir()
    assert plain_coordinates(tmp_path / "xy.csv", tmp_path / "copy").read_text() == '"a",1400.25,2.0\n'


def test_an_ascii_terminal_gets_sigma_spelled_out():
    command = [sys.executable, "-c", "from appliance.cli import main; main()", "check", HISTORY / "site.yaml"]
    done = subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert done.returncode == 0 and b"Expected sigma" in done.stdout
