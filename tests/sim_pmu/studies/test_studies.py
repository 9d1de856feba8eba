"""Each study, very short. What is asserted holds by a wide margin."""

import pytest

from drivers.errors import InputError
from sim_pmu.studies import ekf, fopc, pase, robust_enkf
from sim_pmu.studies.feeders import BUNDLED, checked_names
from sim_pmu.studies.study import Size, Trial


def measured(experiment, homes, length):
    figures = experiment(Trial(homes, Size(1, length), 0))
    return lambda title, row, column: next(
        value
        for cell, value in figures
        if title in cell.table.title and (cell.row, cell.column) == (row, column)
    )


def test_pase_beats_wls_as_the_theory_says(homes, monkeypatch):
    monkeypatch.setattr(pase, "SWEEPS", [pase.Sweep("PMUs", {20: pase.Choice(20)})])
    figure = measured(pase.sweeps, homes, 0.3)
    assert figure("Gain", 20, "Simulation") > 10
    assert figure("Gain", 20, "Theory") > 10
    assert 0.5 < figure("ARMSEV", 20, "WLS") / figure("ARMSEV", 20, "WLS in theory") < 2
    assert figure("ARMSEV", 20, "phasoredge") < 2 * figure("ARMSEV", 20, "WLS")


def test_pase_finds_the_same_on_opendss_itself(homes):
    figure = measured(pase.power_flows, homes, 0.2)
    assert figure("ARMSEV", "OpenDSS", "PASE") == pytest.approx(
        figure("ARMSEV", "Built in", "PASE"), rel=1e-3
    )


def test_the_ekf_gains_on_wls_where_the_source_is_steady(homes, monkeypatch):
    for name, fewer in ("SWINGS", [20]), ("PMUS", [3]), ("TVES", [1.0]), ("METERED", {1: 0, 4: 1}):
        monkeypatch.setattr(ekf, name, fewer)
    figure = measured(ekf.comparisons, homes, 0.15)
    assert figure("with 3 PMUs", "Steady, 20 % swing", "EKF") < 0.6 * figure(
        "with 3 PMUs", "Steady, 20 % swing", "WLS"
    )
    assert figure("Vector", 4, "WLS, 1 %") < figure("Vector", 1, "WLS, 1 %")
    for variant in "Steady source", "All loads metered":
        assert figure("with 3 PMUs", variant, "phasoredge") < 1.5  # the source alone strays by up to 5 %


def test_bad_data_throws_only_the_plain_enkf(homes, monkeypatch):
    monkeypatch.setattr(robust_enkf, "MEMBERS", 200)
    figure = measured(robust_enkf.small_feeder, homes, 0)
    for error in "Load × −10", "Flow × 3":
        plain = figure("mean magnitude", error, "EnKF")
        assert plain > 20 * figure("mean magnitude", "None", "EnKF")
        for name in "WLS + NR", "Robust EKF", "Robust UKF", "Robust EnKF", "phasoredge":
            assert figure("mean magnitude", error, name) < plain / (4 if name == "phasoredge" else 10)


def test_fopc_tracks_closer_with_more_steps_and_closest_along_the_gain(homes):
    (experiment,) = fopc.STUDY.experiments([BUNDLED / "mv20.dss"])
    figure = measured(experiment, homes, 0)
    few, more, gain = (
        figure("loads", row, "From the optimum") for row in ("(0, 5)", "(10, 5)", "(1, 3), gain")
    )
    assert few > more > 3 * gain
    assert figure("by PMUs", 5, "The optimum") < figure("by PMUs", 1, "The optimum") < 1
    assert figure("loads", "phasoredge", "From the truth") < 2 * figure(
        "loads", "(1, 3), gain", "From the truth"
    )


def test_feeders_get_plain_and_distinct_names(tmp_path):
    paths = [tmp_path / "=a|b.dss", tmp_path / "+a b.dss"]
    for path in paths:
        path.write_text((BUNDLED / "mv20.dss").read_text())
    assert checked_names([*paths, paths[0]]) == {"_a_b": paths[0], "_a_b-2": paths[1]}


def test_a_feeder_with_a_generator_is_refused(tmp_path):
    (tmp_path / "pv.dss").write_text(
        (BUNDLED / "mv20.dss").read_text() + "New Generator.g bus1=9 kv=10 kw=50\n"
    )
    with pytest.raises(InputError, match="no generators"):
        checked_names([tmp_path / "pv.dss"])
