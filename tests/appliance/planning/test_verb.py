import json

import numpy as np
import pytest
from typer.testing import CliRunner

from appliance.cli import plan as verb
from appliance.cli.shell import new_app
from appliance.planning.case import read_case
from drivers.errors import InputError
from tests.appliance.planning.known_loads import KNOWN, drawn


def plan(*words):
    app = new_app("")
    verb.register(app)
    result = CliRunner().invoke(app, ["plan", *map(str, words)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.fixture
def traces_file(tmp_path):
    table = np.column_stack([60 * np.arange(600), drawn(KNOWN, loads=4, steps=600).T, -np.ones(600)])
    np.savetxt(tmp_path / "traces.csv", table, "%.3f", ",", header="time,a,b,c,d,solar", comments="")
    return tmp_path / "traces.csv"


def test_the_fewest_pmus_are_the_first_that_reach_the_target(small_file):
    flags = "--noise", "1%,0.5%", "--bias", "0", "--step", "1,600", "--target", "0.003", "--voltage-only"
    report = json.loads(plan("accuracy", small_file, "--pmus", "0,1,2,3,4,9", *flags, "--json"))
    assert [(each["device"]["noise"], each["step_s"]) for each in report["series"]] == [
        (noise, step_s) for noise in (0.01, 0.005) for step_s in (1, 600)
    ]
    for series in report["series"]:
        assert [row["pmus"] for row in series["rows"]] == [0, 1, 2, 3, 4]  # there are four live buses
        for method, fewest in series["fewest"].items():
            reaching = [row["pmus"] for row in series["rows"] if row[method]["armsev_pu"] <= 0.003]
            assert fewest == min(reaching, default=None)
    assert report["series"][0]["fewest"]["wls"] is None
    assert report["series"][0]["fewest"]["filter"] > 0


def test_the_table_shows_what_the_json_holds(site_file):
    words = "accuracy", site_file(), "--pmus", "1", "--target", "1e-6"
    (series,), lines = json.loads(plan(*words, "--json"))["series"], plan(*words).splitlines()
    assert "PMUs installed: 1" in lines[0]
    assert series["step_s"] == 0.1
    assert lines[-2].split()[1:3] == [
        f"{1e3 * series['rows'][0][m]['armsev_pu']:.3f}" for m in ("wls", "filter")
    ]
    assert lines[-1].endswith("over 1 with WLS, over 1 with the filter.")


def test_placed_channels_go_into_a_site_file_and_give_the_promised_error(site_file):
    (pick,) = json.loads(plan("place", site_file(), "--among", "MID", "--by", "worst", "--json"))["order"]
    channels = {f"C{number}": channel for number, channel in enumerate(pick["channels"])}
    bought = site_file(
        f"  - {json.dumps({'url': 'tcp://127.0.0.1:4713', 'idcode': 2, 'channels': channels})}"
    )
    assert pick["bus"] == "mid"
    assert json.loads(plan("place", bought, "--pmus", 0, "--json"))["before"] == pytest.approx(pick["wls"])


def test_a_site_can_name_the_fitted_model(traces_file, site_file, tmp_path):
    for _ in range(2):  # an earlier model may be replaced
        report = json.loads(plan("fit", traces_file, "--out", tmp_path / "loads.yaml", "--json"))
    assert read_case(site_file("loads: {model: loads.yaml}")).model.model_dump() == report["model"]
    assert "draw no power on average, left out: 1" in plan("fit", traces_file)


def test_no_other_file_is_replaced(traces_file, site_file):
    for path in (traces_file, site_file()):
        before = path.read_bytes()
        with pytest.raises(InputError, match="is no load model"):
            plan("fit", traces_file, "--out", path)
        assert path.read_bytes() == before


@pytest.mark.parametrize(("command", "label"), [("accuracy", "WLS"), ("place", "Worst"), ("fit", "Laplace")])
def test_plots(command, label, small_file, traces_file, tmp_path):
    pytest.importorskip("matplotlib")
    plan(command, traces_file if command == "fit" else small_file, "--plot", tmp_path / "plot.svg")
    assert label in (tmp_path / "plot.svg").read_text()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("accuracy --noise nan", "--noise: 'nan' is not a number"),
        ("accuracy --pmus 1.5", "whole number from 0 to 64"),
        ("accuracy --step 0", "from 0.001 to 3,600"),
        ("accuracy --noise 0,1%,2%,3%,4% --bias 0,1%,2% --step 1,2,3", "225 rows"),
        ("place --among mdi", "no bus 'mdi'; did you mean 'mid'"),
        ("place --noise 0,01", "from 0 to 0.5"),
        ("place --noise 1%,2%", "one value each"),
        ("place --plot plot.txt", "must end in"),
    ],
)
def test_bad_flags_are_named(small_file, words, cause):
    with pytest.raises(InputError, match=cause):
        plan(*words.split(), small_file)


def test_too_few_traces_for_a_load(traces_file):
    with pytest.raises(
        InputError, match="4 of its traces draw power and are long enough, and a load needs 5"
    ):
        plan("fit", traces_file, "--homes", 5)
