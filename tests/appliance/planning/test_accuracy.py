from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg

from appliance.estimation import Observability
from appliance.estimation.kalman.process_noise import USUAL_UNBALANCE
from appliance.planning import accuracy, model
from appliance.planning.accuracy import expected_accuracy, settled
from appliance.planning.case import PAPER_DEVICE, Device, feeder_case, paper_case, read_case
from appliance.planning.model import Model
from appliance.planning.spots import channels_at, spot_at
from appliance.site.binding import bind
from appliance.site.loading import load_site
from drivers.errors import InputError


def test_wls_is_the_papers_equations_16_to_21(bus33):
    """Worked out anew on one phase, from the lines' impedances alone."""
    paths, impedances = {"1": np.zeros(32)}, []
    for number, line in enumerate(bus33.branches):
        start, end = bus33.buses_of(line)
        paths[end] = paths[start] + np.eye(32)[number]
        impedances.append(1 / line.admittance[0, 0])
    path = np.array(list(paths.values()))
    flow = path * impedances @ path.T * 1e3 / bus33.base_v[0] ** 2
    kva = np.array([abs(bus33.nameplate[bus33.load_index[f"{bus}a"]]) if bus != "1" else 0 for bus in paths])
    prior = flow * 2 * (0.3 * kva) ** 2 @ flow.conj().T
    at = [list(paths).index(bus) for bus in ("33", "18")]
    gain = prior[:, at] @ np.linalg.inv(prior[np.ix_(at, at)] + 2 * 0.01**2 * np.eye(2))
    armsev = np.sqrt((prior - gain @ prior[at]).diagonal().real.mean())

    found = expected_accuracy(replace(paper_case(bus33), running_s=6), PAPER_DEVICE, ["33", "18"])
    assert found.wls.armsev == pytest.approx(armsev, rel=1e-3)


@pytest.mark.parametrize("step_s", [0.1, 6, 600])
def test_pooled_frames_reach_the_solution_of_the_riccati_equation(small, step_s):
    linear = Model(paper_case(small))
    readings = linear.readings(channels_at([spot_at(small, "end")], 0.01, 0))
    states = linear.space.slow.ravel()  # all that moves, under the paper's assumptions
    step, rows = linear.step(step_s), readings.of_one_frame()[:, states]
    ahead = linalg.solve_discrete_are(
        np.diag(step.decay[states]), rows.T, np.diag(step.noise.own[states]), np.eye(len(rows))
    )
    steady, voltages = np.linalg.inv(np.linalg.inv(ahead) + rows.T @ rows), linear.voltages[:, states]
    armsev = np.sqrt(2 * (voltages @ steady @ voltages.T).diagonal().mean())
    assert linear.errors(settled(linear, readings, step_s)).armsev == pytest.approx(armsev, rel=0.015)


def test_pooling_changes_little_with_biases_and_meters(site_file):
    case = read_case(site_file("meters: [{topic: m/farm, load: farm}]"))
    linear = Model(replace(case, running_s=3000, meter_interval_s=300))
    readings = linear.readings(case.installed)
    pooled, every_frame = (linear.errors(settled(linear, readings, 2, share)) for share in (0.2, 0))
    assert pooled == pytest.approx(every_frame, rel=0.03)


def test_the_first_frame_has_the_sigma_that_the_appliance_would_publish(site_file, small):
    """The appliance's is a little wider: it allows for what may change until its next cycle."""
    path = site_file()
    bound = bind(load_site(path), small)
    frame = Observability(bound.problem, bound.forecast, 0, {}).unread
    published = frame.given(np.ones(6, bool)).vm_sigma_pu[frame.live]
    planned = expected_accuracy(replace(read_case(path), source_unbalance=USUAL_UNBALANCE), Device(), []).wls
    assert planned.magnitude == pytest.approx(np.sqrt(np.mean(published**2)), rel=0.08)
    assert planned.worst_node == pytest.approx(published.max(), rel=0.08)


def test_the_gain_falls_with_the_step_and_is_nothing_without_pmus(small):
    case = paper_case(small)
    gains = [expected_accuracy(case, PAPER_DEVICE, ["end"], step_s).gain for step_s in (6, 60, 3600)]
    assert gains[0] > gains[1] > gains[2] > 0
    assert expected_accuracy(case, PAPER_DEVICE, []).gain == 0


def test_no_filter_averages_a_bias_away(small):
    case = feeder_case(small)
    noisy, biased = (expected_accuracy(case, Device(*e), ["head", "end"]) for e in ((0.005, 0), (0, 0.005)))
    assert noisy.wls == pytest.approx(biased.wls, rel=1e-3)
    assert biased.filter.magnitude > max(0.005 / np.sqrt(6), 2 * noisy.filter.magnitude)


def test_an_unbalanced_source_costs_the_phases_that_nobody_sees(small):
    balanced, unbalanced = (
        expected_accuracy(replace(feeder_case(small), source_unbalance=sigma), Device(), ["side"]).wls
        for sigma in (0, 0.02)
    )
    assert unbalanced.worst_node > 0.02 > balanced.worst_node


def test_a_lone_voltage_tells_no_angle(small):
    """With the common angle free, a single channel's angle is spent on it."""
    linear = Model(feeder_case(small))
    rows = linear.readings(channels_at([spot_at(small, "side")], 1e-4, 0)).of_one_frame()
    phasor = linear._linear.volts[small.node_index["side.2"]]
    magnitude_only = np.array([[phasor.real, phasor.imag]]) / abs(phasor) @ rows
    both, one = (linear.errors(model.informed(linear.metered, each)) for each in (rows, magnitude_only))
    assert both == pytest.approx(one, rel=0.005)


def test_a_sites_meters_and_load_model_count(site_file, tmp_path):
    (tmp_path / "calm.yaml").write_text("{version: 1, slow_sigma: 0.05, fast_sigma: 0.2}")
    bare, one, every, calm = (
        expected_accuracy(read_case(site_file(more)), Device(), [])
        for more in (
            "",
            "meters: [{topic: m, load: homes}]",
            "meters: [{topic: m/+}]",
            "loads: {model: calm.yaml}",
        )
    )
    assert every.wls.armsev < one.wls.armsev < bare.wls.armsev > calm.wls.armsev
    assert every.filter.armsev < one.filter.armsev < bare.filter.armsev


def test_a_large_feeder_has_no_filter_and_a_huge_one_is_refused(small, monkeypatch):
    monkeypatch.setattr(accuracy, "MAX_DENSE_STATES", 8)
    found = expected_accuracy(feeder_case(small), Device(), ["end"])
    assert (found.filter, found.gain) == (None, None)
    monkeypatch.setattr(model, "MAX_LOADS", 3)
    with pytest.raises(InputError, match="has 4 loads, and a plan takes up to 3"):
        Model(feeder_case(small))
