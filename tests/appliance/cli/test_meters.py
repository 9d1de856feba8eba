import json
import subprocess
import sys

import pytest

FEEDER = """
New Circuit.c basekv=11
New Line.a bus1=sourcebus bus2=b length=1
New Load.Shop bus1=b kv=11 kw=50
Set VoltageBases=[11]
CalcVoltageBases
"""
PAYLOAD = '{"time": "2026-05-28T20:30:00Z", "interval_s": 300, "p_kw": 41.2}'
ENTRY = {"tst": "2026-05-28T20:30:05.620434Z+0000", "topic": "meters/shop", "retain": 0, "payload": PAYLOAD}


@pytest.fixture
def meters(tmp_path):
    def run(load, *flags, payloads=(PAYLOAD, PAYLOAD)):
        (tmp_path / "feeder.dss").write_text(FEEDER)
        site = f"site: a\nfeeder: feeder.dss\nmeters: [{{topic: meters/shop, load: {load}}}]"
        (tmp_path / "site.yaml").write_text(site)
        (tmp_path / "log").write_text(
            "".join(json.dumps(ENTRY | {"payload": each}) + "\n" for each in payloads)
        )
        command = [sys.executable, "-c", "from appliance.cli import main; main()", "meters"]
        return subprocess.run(
            [*command, tmp_path / "site.yaml", tmp_path / "log", *flags], capture_output=True, text=True
        )

    return run


def test_readings_as_json_and_an_account_of_the_rest(meters):
    done = meters("SHOP", "--json")
    expected = {"time": 1780000200, "interval_s": 300, "load": "shop", "p_kw": 41.2, "q_kvar": None}
    assert (done.returncode, json.loads(done.stdout)) == (0, expected)
    assert "meters/shop: 1 × duplicate" in done.stderr


def test_readings_as_a_table(meters):
    assert meters("shop").stdout.splitlines()[1].split() == [
        "2026-05-28",
        "20:30:00",
        "300",
        "41.200",
        "shop",
    ]


def test_voltages_phases_and_last_gasps(meters):
    payloads = [
        '{"p_kw": [1, 2, 3], "volts": [230, null, 232]}',
        '{"volts": 0}',
        '{"time": 1780000206, "volts": 229}',
    ]
    reading, gasp = map(json.loads, meters("shop", "--json", payloads=payloads).stdout.splitlines())
    assert (reading["p_kw"], reading["phases_kw"], reading["volts"]) == (6, [1, 2, 3], [230, None, 232])
    assert list(gasp.values())[1:] == [0, "shop", 0, None, True, 0]
    assert [
        row.partition("shop  ")[2]
        for row in meters("shop", "--voltages", payloads=payloads).stdout.splitlines()[1:]
    ] == [
        "230.0 / ? / 232.0 V  1.000 / 2.000 / 3.000 kW",
        "0.0 V  last gasp",
        "229.0 V",
    ]


def test_an_unknown_load_is_bad_input(meters):
    done = meters("shoq")
    assert (done.returncode, done.stdout) == (2, "")
    assert "line 3, meters[0].load: the feeder has no load 'shoq'; did you mean 'shop'?" in done.stderr
