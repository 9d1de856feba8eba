import numpy as np
import pytest

from sim_pmu.simulation.items import Frame, Truth
from tests.sim_pmu.helpers import START, TWO_SOURCES, played, received, simulation_of

VOLTS = 12660 / 3**0.5
AT_SOURCE = {"idcode": 1, "bus": 1, "line": "Line.1_2", "noise": 0, "bias": 0, "rate_hz": 60}
STEADY = {"seconds": 1, "source": {"wander_pu": 0}, "estimator": {"rate_hz": 60}, "pmus": [AT_SOURCE]}
DURING = {"at_s": 0.5, "for_s": 0.25}  # frames 30 to 44


def phasors(folder, **changes):
    return np.array([sample.phasors for sample in received(simulation_of(folder, **STEADY | changes))])


def test_a_sag_changes_each_phase_as_given_and_draws_nothing_at_random(tmp_path):
    sag = {"event": "sag", "magnitude": [0.5, 0.9, 1], "jump_deg": [-10, 0, 5], **DURING}
    expected = np.ones((60, 3), complex)
    expected[30:45] = np.array([0.5, 0.9, 1]) * np.exp(1j * np.radians([-10, 0, 5]))
    change = phasors(tmp_path, timeline=[sag]) / phasors(tmp_path)
    assert change[:, :3] == pytest.approx(expected, abs=1e-5)


def test_a_soft_and_unbalanced_source_is_a_voltage_behind_an_impedance(tmp_path):
    source = {"ohms": [0.5, 2], "zero_ohms": [1, 6], "negative": 0.02, "negative_deg": 40, "zero": 0.01}
    first = phasors(tmp_path, source=source | {"wander_pu": 0})[0]
    volts, amps = np.fft.ifft(first.reshape(2, 3))  # zero, positive and negative sequence
    behind = volts + amps * [1 + 6j, 0.5 + 2j, 0.5 + 2j]
    assert abs(behind[1]) == pytest.approx(VOLTS, rel=1e-5)
    assert behind / behind[1] == pytest.approx([0.01, 1, 0.02 * np.exp(1j * np.radians(40))], abs=1e-5)


def test_a_short_circuit_draws_its_current_while_it_lasts(tmp_path):
    fault = {"event": "short_circuit", "bus": 2, "phases": [2], "ohms": 1, **DURING}
    change = phasors(tmp_path, timeline=[fault]) - phasors(tmp_path)
    expected = np.zeros((60, 3))
    expected[30:45, 1] = VOLTS / abs(1.0922 + 0.0477j)
    assert abs(change[:, 3:]) == pytest.approx(expected, rel=0.01, abs=0.01)


@pytest.mark.parametrize(("cycles", "rate_hz"), [(1, 60), (4, 60), (5, 120), (10, 30)])
def test_a_window_turns_a_step_into_a_ramp_and_makes_the_frame_late(tmp_path, cycles, rate_hz):
    pmus = [AT_SOURCE | {"window_cycles": cycles, "rate_hz": rate_hz}]
    changes = {"pmus": pmus, "timeline": [{"event": "sag", "magnitude": 0.6, "at_s": 0.5}]}
    frames = played(simulation_of(tmp_path, **STEADY | changes), Frame)
    leaves, stamps = np.array([(time, frame.stamp - START) for time, frame in frames]).T
    window_s = cycles / 60
    assert stamps == pytest.approx(np.arange(0, 1 - window_s / 2 - 1e-6, 1 / rate_hz), abs=1e-6)
    assert leaves - stamps == pytest.approx(window_s / 2, abs=1e-6)
    ramp = np.interp(stamps, [0.5 - window_s / 2, 0.5 + window_s / 2], [1, 0.6])
    assert abs(phasors(tmp_path, **changes)[:, 0]) / VOLTS == pytest.approx(ramp, abs=1e-4)


@pytest.mark.parametrize(
    ("event", "levels"),
    [
        ({"event": "source", "factor": 0.8}, [0.85, 0.95]),
        ({"event": "source", "factor": 0.8, "source": "east"}, [0.95, 0.85]),
        ({"event": "interruption", "source": "Vsource.East"}, [0.75, 0.25]),
    ],
)
def test_an_event_strikes_the_source_that_it_names(tmp_path, event, levels):
    (tmp_path / "two.dss").write_text(TWO_SOURCES)
    changes = {"feeder": "two.dss", "pmus": [], "timeline": [event | DURING]}
    truths = played(simulation_of(tmp_path, **STEADY | changes), Truth)
    seen = [abs(truths[k][1].voltages_pu[::3]) for k in (4, 5, 8)]
    assert np.array(seen) == pytest.approx(np.array([[1, 1], levels, [1, 1]]), abs=1e-4)


@pytest.mark.parametrize(
    ("events", "kinds"),
    [
        ([{"event": "sag", "magnitude": [1, 0.85, 1]}], [{"sag"}]),
        ([{"event": "sag", "magnitude": 0.95}], []),
        ([{"event": "sag", "magnitude": [0, 1.7, 1.7]}], [{"sag", "swell"}]),
        ([{"event": "source", "factor": 1.15}], [{"swell"}]),
        ([{"event": "sag", "magnitude": 0.5}, {"event": "interruption", "for_s": 0.1}], [{"interruption"}]),
        ([{"event": "short_circuit", "bus": 18, "ohms": 100}], [{"short_circuit"}]),
    ],
)
def test_a_disturbance_is_what_the_measured_voltages_make_it(tmp_path, events, kinds):
    simulation = simulation_of(tmp_path, **STEADY, timeline=[DURING | event for event in events])
    played(simulation, Truth)
    assert [(d.begin, d.end, d.kinds) for d in simulation.incidents.disturbances] == [
        (0.5, 0.75, each) for each in kinds
    ]
