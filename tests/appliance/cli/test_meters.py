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
    def run(load, *flags):
        (tmp_path / "feeder.dss").write_text(FEEDER)
        site = f"site: a\nfeeder: feeder.dss\nmeters: [{{topic: meters/shop, load: {load}}}]"
        (tmp_path / "site.yaml").write_text(site)
        (tmp_path / "log").write_text(f"{json.dumps(ENTRY)}\n" * 2)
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


def test_an_unknown_load_is_bad_input(meters):
    done = meters("shoq")
    assert (done.returncode, done.stdout) == (2, "")
    assert "line 3, meters[0].load: the feeder has no load 'shoq'; did you mean 'shop'?" in done.stderr
