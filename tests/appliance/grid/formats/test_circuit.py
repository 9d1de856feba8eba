import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from appliance.grid.formats.circuit import open_circuit
from appliance.grid.formats.engine import new_context
from appliance.grid.formats.statements import split_words
from drivers.errors import InputError
from tests.appliance.grid.formats.circuits import SMALL, bus, refusal, solved, write

ROOT3 = 3**0.5


def open_small(folder, more="", **files):
    return open_circuit(write(folder, {"master.dss": SMALL + more, **files}))


@pytest.mark.parametrize(
    "name",
    [
        "ieee13/13Bus/IEEE13Nodeckt.dss",
        "ieee34/34Bus/ieee34Mod1.dss",
        "ieee37/37Bus/ieee37.dss",
        "ieee123/123Bus/IEEE123Master.dss",
        "ieee8500/Master.dss",
        "epri_ckt5/Master_ckt5.dss",
        "european_lv/Master.dss",
    ],
)
def test_public_feeders_are_what_opendss_alone_makes_of_them(shared_data, name):
    path = shared_data / "feeders" / name
    ours, theirs = open_circuit(path), new_context()
    theirs.Text.Command(f'Redirect "{path}"')
    solved(ours, []), solved(theirs, [])
    assert ours.Circuit.AllNodeNames() == theirs.Circuit.AllNodeNames()
    assert ours.Circuit.AllBusMagPu() == pytest.approx(theirs.Circuit.AllBusMagPu(), abs=1e-9)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_model_saved_on_windows_loads(tmp_path, encoding):
    more = """\
Redirect "sub folder\\LOADS.DSS"
BusCoords Sub Folder\\XY.CSV
"""
    loads = """\
/* Straße
New Load.hidden bus1=mid
*/
New LoadShape.day npts=2 mult=[File="..\\Shapes (2024)\\Day.csv" col=2]
New LoadShape.night npts=2 csv=NIGHT.csv
New Load.Café bus1=mid kv=11 kw=5 daily=day
"""
    files = {
        "My Model/Master.dss": SMALL + more,
        "My Model/Sub Folder/Loads.dss": loads,
        "My Model/Sub Folder/night.csv": "0.25\n\n0.75\n",
        "My Model/Sub Folder/xy.csv": "head,1,2\nmid,3.5,4\n",
        "My Model/Shapes (2024)/day.csv": "1;0,5\n2;1,5\n",
    }
    write(tmp_path, files, encoding, "\r\n")
    dss = open_circuit(tmp_path / "my model\\MASTER.DSS")
    assert dss.Loads.AllNames() == ["shop", "café"]
    shapes = {shape.Name(): shape.PMult() for shape in dss.LoadShape}
    assert (shapes["day"], shapes["night"]) == ([0.5, 1.5], [0.25, 0.75])
    assert [(bus(dss, name).X(), dss.Bus.Y()) for name in ("head", "mid")] == [(1, 2), (3.5, 4)]


@pytest.mark.parametrize(
    "lines",
    [
        "Compile (C:\\Users\\Me\\Study\\sub\\a.dss)\nRedirect b.dss",
        "Redirect sub/a\nRedirect sub/b.dss ! Redirect goes back to its folder",
        "cd SUB\nRedirect a.dss\nredir b.dss",
        "Set DataPath=D:\\Study\\sub\\\nRedirect a.dss\nRedirect file=b.dss",
        "var @first=sub/a\nRedirect @first.dss\nRedirect 'sub/b.dss'",
    ],
)
def test_files_are_followed_as_opendss_follows_them(tmp_path, lines):
    files = {f"sub/{name}.dss": f"New Load.{name} bus1=mid" for name in "ab"}
    assert open_small(tmp_path, lines, **files).Loads.AllNames() == ["shop", "a", "b"]


@pytest.mark.parametrize(
    "lines",
    [
        "Load.shop.kW=7",
        "~ kw = 7 // kw=8",
        "kw=7",
        "Edit object=Load.SHOP kv=11, 7",
        "Select Line.main\nSelect Load.shop\nm kw=(3 4 +)",
        "var @p=7\nBatchEdit Load..* kw=@p",
        "Edit\xa0Load.shop kw=7",
        "New Load.other bus1=mid\nSet Object=Load.shop\n~ kw=7",
        "New Line.other bus1=mid bus2=far\nSet Object=Load.shop\n~ kw=7",
    ],
)
def test_each_way_to_edit_an_element_works(tmp_path, lines):
    dss = open_small(tmp_path, lines)
    dss.Loads.Name("shop")
    assert dss.Loads.kW() == 7


def test_reports_write_nothing_print_nothing_and_take_no_time(tmp_path, monkeypatch, capfd):
    reports = """\
New EnergyMeter.m Line.main 1 action=save
New Monitor.v Line.main 1 action=save
New LoadShape.s npts=2 mult=[1 2] act=dblsave
New Generator.g bus1=mid kv=11 kw=1 debug=yes
Set DataPath=results
Set demand=true DIVerbose=yes overloadreport=yes voltexcept=yes tracecontrol=yes recorder=yes log=yes
Set querylog=yes casename=study editor=touch showexport=yes
Set mode=yearly number=100000000 stepsize=1s
Solve
Solve mode=duty number=100000000
Solve mode=harmonics
Solve snap
Show voltages LN nodes
sh currents
Export voltages
exp monitors v
Plot profile
Save circuit
Dump Line.main debug
DOScmd touch made
FileEdit master.dss
AlignFile master.dss
CloseDI
Estimate
Reset
? Load.shop.kw
Help
"""
    (tmp_path / "cwd").mkdir()
    monkeypatch.chdir(tmp_path / "cwd")
    dss = open_small(tmp_path, reports)
    solved(dss, ["mid"])
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["cwd", "master.dss"]
    assert Path.cwd() == tmp_path / "cwd"
    assert capfd.readouterr().out == ""
    assert (dss.Solution.Mode(), dss.Solution.DblHour()) == (0, 0)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("Redirect mastre.dss", "no file 'mastre.dss'; did you mean 'master.dss'?"),
        ("Redirect MASTER.dss", "without end: master.dss -> master.dss"),
        ("Redirect", "expected a file's name"),
        ("BusCoords xy.csv", "no file 'xy.csv'"),
        ("New LoadShape.s mult=(file=day.csv)", "no file 'day.csv'"),
        ("Nwe Load.b bus1=mid", "unknown OpenDSS command 'Nwe'; did you mean 'new'?"),
        ("New Laod.b bus1=mid", "did you mean 'load'?"),
        ("New Load bus1=mid", "expected a class and a name"),
        ("New Line.b bus1=mid bus2=far lenght=2", "'lenght'; did you mean 'length'?"),
        ("New Line.b bus1=mid bus2=far linecode=cabel", "not found; did you mean 'cable'?"),
        ("New Line.b bus1=mid bus2=far length=long", '"long"'),
        ("New Line.b bus1=mid bus2=far_0.4kV", "only node numbers"),
        ("New Load.SHOP bus1=mid", "already defined in master.dss, line 5"),
        ("New Circuit.second", "already defined in master.dss, line 2"),
        ("New Generator.g bus1=mid usermodel=mine.dll", "program library"),
        ("Open Line.mian 1", "not found"),
        ("New Transformer.t windings=1", "expected 2 to 100"),
        ("New Line.b phases=30000", "expected 1 to 100"),
        ("New Load.b bus1=mid kw=NaN", "expected a finite number"),
        ("=", "unknown OpenDSS command '='"),
        ("Set lodmult=2", "did you mean 'loadmult'?"),
    ],
)
def test_a_slip_is_named_with_its_file_and_line(tmp_path, line, cause):
    path = write(tmp_path, {"master.dss": SMALL + line})
    (fault,) = refusal(path).faults
    assert (fault.source, fault.place) == (path, "line 6")
    assert cause in fault.cause


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("New Line.b bus1=mid bus2=far units=feet", "unknown unit 'feet'"),
        ("New LineCode.cable r1=1", "differs from that in master.dss, line 3"),
        ("New Load.b bus1=midd", "bus 'midd', which no line or transformer reaches; did you mean 'mid'?"),
        ("Edit Load.shoq kw=1", "no load 'shoq'; did you mean 'shop'?"),
        ("Disable Line.mian", "did you mean 'main'?"),
        ("SetkVBase bus=nowhere kvll=11", "not found"),
        ("New Line.b bus1=mid bus2=far r1=1,5", "decimals take a point"),
        ("New Line.b bus1=mid,, bus2=far", "a comma has no value"),
        ("/* the rest", "never closed"),
        ("/* note */ New Load.b bus1=mid", "a line of its own"),
        ("New Line.b bus1=mid bus2=far rmatrix=[1 | 0 1]", "2 of its 3 rows"),
        ("New LoadShape.s npts=2 mult=[1 2", "never closed"),
    ],
)
def test_a_slip_that_opendss_accepts_is_a_warning(tmp_path, caplog, line, cause):
    open_small(tmp_path, line)
    (warning,) = caplog.messages
    assert "master.dss: line 6" in warning and cause in warning


def test_a_fault_in_an_included_file_names_that_file(tmp_path):
    path = write(tmp_path, {"master.dss": SMALL + "Redirect a.dss", "a.dss": "\nNew Load.b kw=x"})
    assert refusal(path).faults[0][:2] == (tmp_path / "a.dss", "line 2")


def test_a_line_with_no_impedance_is_traced_to_its_definition(tmp_path):
    path = write(tmp_path, {"master.dss": SMALL + "New Line.b bus1=mid bus2=far length=0"})
    assert "see master.dss, line 6" in str(refusal(path))


@pytest.mark.parametrize(
    ("files", "name", "cause"),
    [
        ({"a.dss": "! nothing"}, "a.dss", "defines no circuit"),
        ({"a.dss": "New Line.a bus1=x bus2=y"}, "a.dss", "circuit"),
        ({"a.dss": ""}, "b.dss", "did you mean 'a.dss'?"),
        ({"a/b.dss": ""}, "a", "is a folder"),
        ({"ab.dss": "", "AB.dss": ""}, "Ab.dss", "could be 'AB.dss' or 'ab.dss'"),
        ({"a.dss": SMALL + "Disable Vsource.source"}, "a.dss", "source is disabled"),
        ({"net.p": ""}, "net.p", "to_json"),
    ],
)
def test_what_is_no_feeder_is_refused(tmp_path, files, name, cause):
    write(tmp_path, files)
    assert cause in str(refusal(tmp_path / name))


def test_a_library_of_codes_may_be_read_twice_and_a_circuit_cleared(tmp_path):
    more = f"{SMALL}Redirect codes.dss\nRedirect codes.dss"
    dss = open_small(tmp_path, more, **{"codes.dss": "New LineCode.wire r1=1"})
    assert dss.LineCodes.AllNames() == ["cable", "wire"]


def test_an_island_is_named_in_the_log(tmp_path, caplog):
    open_small(tmp_path, "New Line.b bus1=x bus2=y\nNew Load.b bus1=y")
    assert "line 7: no line or switch joins Load.b to a source" in caplog.text


@pytest.mark.parametrize("ending", ["", "CalcVoltageBases", "Set VoltageBases=[11]\nCalcVoltageBases"])
def test_missing_voltage_bases_come_from_the_source_and_the_transformers(tmp_path, ending):
    more = """\
New Transformer.t buses=[mid lv] conns=[delta wye] kvs=[11 0.4]
New Transformer.regulator phases=1 buses=[mid.1 regulated.1] kvs=[6.4 6.4]
New Transformer.split phases=1 windings=3 buses=[mid.1.2 home.1.0 home.0.2] kvs=[11 0.12 0.12]
New Line.tie bus1=lv bus2=beyond enabled=no
New Load.dead bus1=beyond kv=0.4
"""
    dss = open_small(tmp_path, more + ending)
    bases = {name: bus(dss, name).kVBase() for name in dss.Circuit.AllBusNames()}
    medium, low = 11 / ROOT3, 0.4 / ROOT3
    expected = {"head": medium, "mid": medium, "regulated": medium, "lv": low, "beyond": low, "home": 0.12}
    assert bases == pytest.approx(expected)


@pytest.mark.parametrize("ending", ["", "CalcVoltageBases"])
def test_listed_voltage_bases_are_kept(tmp_path, ending):
    more = "New Transformer.t buses=[mid lv] kvs=[11 0.433]\nSet VoltageBases=[11 0.4]\n"
    more += f"{ending}\nNew Line.later bus1=lv bus2=far"
    assert bus(open_small(tmp_path, more), "far").kVBase() == pytest.approx(0.4 / ROOT3)


def test_opening_a_feeder_does_not_import_pandas_but_leaves_it_usable():
    pytest.importorskip("pandas")
    program = """\
import sys, appliance.grid.formats.circuit, opendssdirect
assert "pandas" not in sys.modules
assert opendssdirect.utils.pd.DataFrame is __import__("pandas").DataFrame
"""
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.fixture(scope="module")
def parser():
    return new_context().Parser


@given(
    st.lists(
        st.tuples(st.sampled_from(["", "kw=", "a.b = "]), st.sampled_from(["1", "x/y", "[1, 2]", "'a!b'"]))
    )
)
def test_words_are_split_as_opendss_splits_them(parser, pairs):
    text = ", ".join(name + value for name, value in pairs) + " ! note=1"
    parser.CmdString(text)
    assert [(word.name, word.value) for word in split_words(text)] == [
        (parser.NextParam(), parser.StrValue()) for _ in pairs
    ]


PIECES = [
    "New ",
    "Edit ",
    "~ ",
    "Set ",
    "Redirect ",
    "Line.b ",
    "bus1",
    "=",
    ",",
    "(",
    '"',
    "@",
    "\n",
    "/*",
    "1",
]


@pytest.mark.parametrize("suffix", [".dss", ".m", ".json"])
@settings(max_examples=20)
@given(
    st.binary(max_size=60) | st.lists(st.sampled_from(PIECES)).map(lambda p: (SMALL + "".join(p)).encode())
)
def test_any_bytes_give_a_circuit_or_an_input_error(tmp_path_factory, suffix, content):
    path = tmp_path_factory.mktemp("any") / f"feeder{suffix}"
    path.write_bytes(content)
    try:
        assert open_circuit(path).Circuit.NumNodes() > 0
    except InputError as error:
        assert error.faults[0].cause
