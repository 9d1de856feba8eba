import re
from pathlib import Path

import pytest

from appliance.site.loading import inspect_site, load_site
from appliance.site.meter_reader import meter_reader
from drivers.errors import InputError

HEAD = "site: north-1\nfeeder: feeder.dss\n"
PMU = "- {url: 'tcp://127.0.0.1', idcode: 1, channels: {VA: {voltage: 650.1}}}\n"
DOCS = Path(__file__).parents[3] / "docs"


@pytest.fixture
def saved(tmp_path):
    (tmp_path / "feeder.dss").touch()

    def save(text, name="site.yaml", encoding="utf-8"):
        (path := tmp_path / name).write_text(text, encoding)
        return path

    return save


def test_a_site_file_from_windows(saved, tmp_path):
    (tmp_path / "My Models").mkdir()
    feeder = saved("", "My Models/Master.dss")
    text = 'Site: Süd\r\nFeeder: "my models\\master.DSS"\r\nEstimator: {Method: EnKF, Wait-ms: "2,5"}\r\n'
    site = load_site(saved(text, encoding="utf-16")).value
    assert (site.site, site.feeder, site.estimator.method, site.estimator.wait_ms) == (
        "Süd",
        feeder,
        "enkf",
        2.5,
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("site: a/b\nfeeder: feeder.dss", "line 1, site: names the topics"),
        ("site: ..\nfeeder: feeder.dss", "line 1, site: names the topics"),
        ("site: a\nfeeder: feder.dss", "did you mean 'feeder.dss'?"),
        ("site: a", "feeder: is required"),
        (HEAD + "version: 2\nnovelty: 1", "line 3, version: the file is of version 2"),
        (HEAD + "pmus:\n" + PMU * 2, "line 5, pmus[1].idcode: 1 is already the idcode of the PMU on line 4"),
        (HEAD + "pmus:\n" + PMU.replace("tcp", "tpc"), "pmus[0].url: unknown scheme"),
        (HEAD + "pmus:\n" + PMU.replace("650.1", "650.1, current: Line.a.1"), "channels.VA: has both"),
        (HEAD + "pmus:\n" + PMU.replace("voltage: 650.1", ""), "channels.VA: needs a `voltage` or"),
        (HEAD + "pmus:\n" + PMU.replace("650.1", "650.1, ratio: 0"), "VA.ratio: must not be 0"),
        (HEAD + "pmus:\n" + PMU.replace("}}}", "}, va: {voltage: a.1}}}"), "duplicate of the channel 'VA'"),
        (HEAD + "meters: [{load: a}]", "needs a `topic`"),
        (HEAD + "meters: [{topic: m}]", "needs a `load`"),
        (HEAD + "meters: [{topic: m+, load: a}]", "+ must be a whole level"),
        (HEAD + "meters: [{topic: m/+, format: tasmotta}]", "did you mean 'tasmota'?"),
        (HEAD + "meters: [{topic: m/+, timezone: Europe/Berlim}]", "did you mean 'Europe/Berlin'?"),
        (HEAD + "meters: [{topic: m/+, format: number}]", "needs a `unit`"),
        (HEAD + "meters: [{topic: m/+, p: e, unit: kwh}]", "needs `counter: true` or an `interval_s`"),
        (HEAD + "meters: [{topic: m/+, p: a+b, unit: W}]", "need a space each side"),
        (HEAD + "meters: [{topic: m/+, interval_s: -5}]", "meters[0].interval_s: -5 should be greater"),
        (HEAD + "meters:\n- {topic: m, load: a}\n- {topic: m, load: b}", "this meter is already on line 4"),
        (HEAD + "meters: [{file: none.csv}]", "meters[0].file: there is no file"),
    ],
)
def test_faults(saved, text, message):
    with pytest.raises(InputError) as raised:
        load_site(saved(text))
    (fault,) = raised.value.faults
    assert message in str(fault)


def test_a_faulty_site_still_offers_its_feeder_and_instruments(saved):
    site, faults = inspect_site(saved("feeder: feeder.dss\npmus:\n- {idcode: 2}\n" + PMU.replace("tcp", "x")))
    assert [fault.place for fault in faults] == [
        "line 1, site",
        "line 3, pmus[0].url",
        "line 3, pmus[0].channels",
        "line 4, pmus[1].url",
    ]
    assert site.value.feeder.name == "feeder.dss"
    assert (
        site.fault(("pmus", 0, "channels", "VA", "voltage"), "").place
        == "line 4, pmus[1].channels.VA.voltage"
    )


def test_a_meter_list_takes_its_entrys_keys_as_defaults(saved):
    saved("Meters;;;\n\nTopic;Load;Error;Street\na;010;0,02;Königsweg\nb;s2;;\n", "list.csv", "cp1252")
    site = load_site(saved(HEAD + "meters: [{file: list.csv, error: 0.05, format: tasmota}]"))
    assert [(meter.load, meter.error, meter.format) for meter in site.value.meters] == [
        ("010", 0.02, "tasmota"),
        ("s2", 0.05, "tasmota"),
    ]
    assert meter_reader(site, ["010", "S2"]).places == [("a", "010"), ("b", "S2")]


def test_a_meter_list_maps_voltages_and_phases(saved):
    saved(
        "topic;load;P L1;P L2;P L3;volts;volts_l1;volts_l2;volts_l3;volts_scale;phases\n"
        "a;s1;x;y;z;;u;v;w;0,1;3\nb;s2;;;;no\nc;s3;;;;230 V\nd;s4;;;;data.u\n",
        "list.csv",
    )
    site = load_site(saved(HEAD + "meters: [{file: list.csv, p: total, unit: W, volts: [r, s, t]}]"))
    assert [(meter.p, meter.volts, meter.volts_scale) for meter in site.value.meters] == [
        (("x", "y", "z"), ("u", "v", "w"), 0.1),
        ("total", False, 1),
        ("total", ("r", "s", "t"), 1),
        ("total", "data.u", 1),
    ]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("volts: [u1, u2]", "three for L1, L2 and L3, not a list of 2"),
        ("volts: u1 + u2 + u3", "give three phases as [u1, u2, u3]"),
        ("volts: 230", "'230' is a voltage; expected its place"),
        ("p: [a, b, c+d], unit: W", "need a space each side"),
        ("format: shelly, volts: u", "shelly takes no volts"),
    ],
)
def test_faults_in_a_meters_voltages_and_phases(saved, keys, cause):
    _, (fault,) = inspect_site(saved(HEAD + f"meters: [{{topic: a, load: s1, {keys}}}]"))
    assert cause in str(fault)


def test_among_semicolons_a_comma_is_decimal_and_a_point_may_not_be(saved):
    saved("topic;load;scale\na;s1;1,025\nb;s2;1.200\n", "list.csv")
    site, (fault,) = inspect_site(saved(HEAD + "meters: [{file: list.csv}]"))
    assert site.value.meters[0].scale == 1.025
    assert fault[1:] == ("line 3, scale", "'1.200' is ambiguous: write 1200 or 1,200")


def test_faults_in_and_after_a_list_name_their_own_file_and_line(saved):
    saved("topic,load,error,formatt\na,s1,big\nb,s22\nb,s1\n", "list.csv")
    site, faults = inspect_site(saved(HEAD + "meters:\n- file: list.csv\n- {topic: c, load: nowhere}"))
    with pytest.raises(InputError) as raised:
        meter_reader(site, ["s1", "s2"])
    assert [(fault.source.name, *fault[1:]) for fault in (*faults, *raised.value.faults)] == [
        ("list.csv", "", "unknown column 'formatt'; did you mean 'format'?"),
        ("list.csv", "line 2, error", "'big' is not a number"),
        ("list.csv", "line 4, topic", "this meter is already on line 3 of list.csv"),
        ("list.csv", "line 3, load", "the feeder has no load 's22'; did you mean 's2'?"),
        ("site.yaml", "line 5, meters[1].load", "the feeder has no load 'nowhere'"),
    ]


def test_five_thousand_meters(saved):
    loads = [f"s{number}" for number in range(5000)]
    entries = "".join(f"- {{topic: m/{load}, load: {load}, error: 0.01}}\n" for load in loads)
    assert len(meter_reader(load_site(saved(HEAD + "meters:\n" + entries)), loads).topics) == 5000


@pytest.mark.parametrize("page", ["site-file.md", "meters.md"])
def test_the_manuals_examples_load(saved, page):
    text = (DOCS / page).read_text()
    saved("".join(re.findall(r"```csv\n(.*?)```", text, re.S)), "meters.csv")
    examples = re.findall(r"```yaml\n(.*?)```", text, re.S)
    assert examples
    for example in examples:
        assert inspect_site(saved(example if "feeder:" in example else HEAD + example))[1] == []
