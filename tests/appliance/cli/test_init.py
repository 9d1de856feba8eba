import pytest

from appliance.cli.init import init
from appliance.site.loading import load_site
from drivers.errors import InputError
from tests.appliance.commissioning.sites import FEEDER, run_check

SUBSTATION = """\
New Circuit.town bus1=grid basekv=115
New Line.high bus1=grid bus2=yard length=1
New Transformer.main buses=[yard 010] kvs=[115 12.47] kvas=[5000 5000]
New Line.spur phases=1 bus1=010.2 bus2=shed.2 length=0.1
New Line.trunk bus1=010 bus2=town length=1
New Load.shed phases=1 bus1=shed.2 kv=7.2 kw=1
New Load.no bus1=town kv=12.47 kw=900
Set VoltageBases=[115 12.47]
CalcVoltageBases
"""


def test_the_file_passes_check_and_starts_past_the_substation(tmp_path, capsys):
    (feeder := tmp_path / "my models #1" / "Town (v2).dss").parent.mkdir()
    feeder.write_text(SUBSTATION)
    init(feeder, out := tmp_path / "site.yaml")
    out.write_text(out.read_text().replace("# meters:\n# ", "meters:\n"))
    assert run_check(capsys, out)[0] == 0
    site = load_site(out).value
    assert (site.site, site.meters[0].load, str(tmp_path) in out.read_text()) == ("town-v2", "shed", False)
    assert [c.voltage or c.current for c in site.pmus[0].channels.values()] == [
        f"{place}.{phase}" for place in ("010", "Line.trunk") for phase in (1, 2, 3)
    ]


def test_no_file_is_overwritten_or_left_by_a_failure(tmp_path):
    (out := tmp_path / "site.yaml").write_text("mine")
    with pytest.raises(InputError, match="is there already"):
        init(FEEDER, out)
    with pytest.raises(InputError, match="no file"):
        init(tmp_path / "gone.dss", tmp_path / "new.yaml")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
