import pytest

from appliance.commissioning.findings import Wire
from appliance.commissioning.lines import channel_entry, replacements
from appliance.site.loading import load_site
from tests.appliance.commissioning.sites import FEEDER, apply_lines, write_site

HEAD = f"site: test\nfeeder: {FEEDER}\npmus:\n- url: tcp://127.0.0.1:1\n  idcode: 1\n"


@pytest.mark.parametrize(
    "channels",
    [
        "\n    V A: {voltage: 1.1}  # red\n    B: {voltage: 1.2, ratio: 2}\n"
        "    C: {voltage: 1.3}\n    D: {voltage: 2.1}",
        " {'V A': {voltage: 1.1}, B: {voltage: 1.2, ratio: 2}, C: {voltage: 1.3}, D: {voltage: 2.1}}",
        " {V A: {voltage: 1.1}, B: {voltage: 1.2,\n      ratio: 2},"
        " C: {voltage: 1.3},\n    D: {voltage: 2.1}}",
        "\n    V A:\n      voltage: 1.1\n    B:  # yellow\n      voltage: 1.2\n\n      ratio: 2\n"
        "    C:\n      voltage: 1.3\n    D:\n      voltage: 2.1",
        "\n    V A: {\n      voltage: 1.1\n    }\n    B: {\n      voltage: 1.2,\n      ratio: 2\n    }\n"
        "    C: {voltage: 1.3\n    }\n    D: {voltage: 2.1}",
        "\n    D: &first {voltage: 2.1}\n    V A: *first\n    B: {<<: *first, ratio: 2}\n"
        "    C: {voltage: 1.3}",
    ],
)
def test_the_lines_fit_any_way_of_writing_channels(tmp_path, channels):
    path = write_site(tmp_path, f"{HEAD}  channels:{channels}\n  noise: 0.01\n")
    site = load_site(path)
    old = site.value.pmus[0].channels
    first = Wire(0, "V A", "no", old["V A"]).changed(voltage="1.10", angle_deg=-2.5)
    second = Wire(0, "B", "B", old["B"]).changed(ratio=-2e-5)
    entries = {wire.key: channel_entry(wire) for wire in (first, second)} | {("pmus", 0, "channels", "C"): ""}
    apply_lines(path, "\n".join(map(str, replacements(site, entries))))
    (pmu,) = load_site(path).value.pmus
    assert (pmu.channels, pmu.noise) == ({"no": first.channel, "B": second.channel, "D": old["D"]}, 0.01)
