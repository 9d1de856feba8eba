import re

import pytest

from drivers.errors import InputError
from tests.appliance.commissioning.sites import FEEDER, run_check, site_text, write_site


def sections(output):
    return re.findall(r"^  (\S+) +(Line\S+) +(\d+) +(\d+) +(\d+) ", output, re.M)


def test_every_fault_comes_at_once_in_the_order_of_the_file(tmp_path, capsys):
    (tmp_path / "ca.pem").write_text("not a certificate")
    text = site_text().replace('"6.1"', '"66.1"').replace("Line.14_15.2", "Line.14_51.2")
    text = text.replace("    idcode: 1\n", "    idcode: 1\n    nois: 1\n    configuration: ca.pem\n")
    text += "meters: [{topic: m, load: nobody}]\npublish: {thin: {nodes: ['99.1']}}\n"
    text += "mqtt: {url: 'mqtts://127.0.0.1', ca_file: ca.pem}\n"
    with pytest.raises(InputError) as caught:
        run_check(capsys, write_site(tmp_path, text))
    assert [fault.place.partition(", ")[2] or fault.source.name for fault in caught.value.faults] == [
        "ca.pem",
        "pmus[0].nois",
        "pmus[1].channels.VA.voltage",
        "pmus[2].channels.IB.current",
        "meters[0].load",
        "publish.thin.nodes[0]",
        "mqtt.ca_file",
    ]


def test_a_missing_feeder_is_one_fault(tmp_path, capsys):
    with pytest.raises(InputError) as caught:
        run_check(capsys, write_site(tmp_path, "site: a\nfeeder: gone.dss\n"))
    assert [fault.place for fault in caught.value.faults] == ["line 2, feeder"]


def test_the_summary_and_what_more_pmus_reveal(tmp_path, capsys):
    _, alone = run_check(capsys, write_site(tmp_path, site_text([1])))
    status, three = run_check(capsys, write_site(tmp_path))
    assert status == 0
    assert "105 nodes, 35 buses" in three and "fopc: set in the site file" in three
    assert "3 PMUs with 18 channels" in three
    assert "Transformer.regulator" in alone.partition("cannot see into")[0]
    assert "Capacitor.bank" not in three and "Transformer.regulator" not in three
    worst_alone, worst_of_three = (float(re.search(r"worst (\S+) pu", text)[1]) for text in (alone, three))
    assert 0 < worst_of_three < worst_alone / 2
    assert ("20", "Line.19_20", "3", "9", "0") in sections(three)  # the end of a lateral with no PMU
    assert not {"6", "14", "26"} & {section[0] for section in sections(three)}


def test_a_forecast_file_that_has_run_out_gets_a_warning(tmp_path, capsys):
    (tmp_path / "old.csv").write_text("time,load,p_kw\n2020-01-01T00:00,2a,5\n2020-01-02T00:00,2a,5\n")
    site = write_site(tmp_path, f"site: a\nfeeder: {FEEDER}\nloads: {{forecast: old.csv}}\n")
    assert "old.csv ran out at 2020-01-02 00:00:00 UTC" in run_check(capsys, site)[1]


def test_a_site_with_no_pmus_sees_nothing_and_warnings_are_listed(tmp_path, capsys):
    (tmp_path / "own.dss").write_text(FEEDER.with_name("bus33.dss").read_text().partition("BusCoords")[0])
    (tmp_path / "master.dss").write_text("Redirect C:\\Studies\\own.dss\n")
    (tmp_path / "bus33-coordinates.csv").write_text("1,0,0\n")
    _, output = run_check(capsys, write_site(tmp_path, "site: a\nfeeder: master.dss\n"))
    assert re.search(r"Warning +reading .*own\.dss", output) and "has no instruments" in output
    assert sections(output) == [("2", "Line.1_2", "32", "96", "0")]


def test_sensors_and_meters_count_toward_what_can_be_seen(tmp_path, capsys):
    head = f"site: a\nfeeder: {FEEDER}\n"
    sensors = [f"{{topic: v{bus}, voltage: '{bus}.1', error: 0.002}}" for bus in (6, 7)]
    sensors.append("{topic: p, power: Line.19_20}")
    meters = [f"{{topic: m{bus}{phase}, load: {bus}{phase}}}" for bus in (24, 25) for phase in "abc"]
    texts = head, f"{head}sensors: [{', '.join(sensors)}]\nmeters: [{', '.join(meters)}]\n"
    blind, seeing = (run_check(capsys, write_site(tmp_path, text))[1] for text in texts)
    assert "set/ topics:\n  Transformer.regulator" in blind
    assert re.search(r"larger move of these.*\n  Transformer.regulator \([24] steps\)", seeing)
    assert [section[0] for section in sections(blind)] == ["2"]
    assert not {"2", "19", "20", "23", "24"} & {section[0] for section in sections(seeing)}
