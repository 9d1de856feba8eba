import pytest

from drivers.c37118.encode import configuration_frame, data_frame
from drivers.c37118.model import Configuration, Phasor, Sample, Station
from drivers.errors import InputError
from sim_pmu.simulation.playback import Playback
from tests.sim_pmu.helpers import START, received, simulation_of

RECORDED = (0, 1, 2, 4, 5)  # frame 3 is missing


@pytest.fixture
def capture(tmp_path):
    stations = tuple(Station(idcode, f"S{idcode}", (Phasor("VA"),)) for idcode in (7, 8))
    stream = Configuration(60, stations, 10)
    frames = [
        data_frame([Sample(stream, each, 1e9 + n / 10, [each.idcode * 100 + n], 60.0) for each in stations])
        for n in RECORDED
    ]
    (path := tmp_path / "old.c37").write_bytes(configuration_frame(stream) + b"".join(frames))
    return path


@pytest.mark.parametrize(("speed", "data_rate"), [(1, 10), (2.5, 25), (0.05, -2)])
def test_a_station_goes_round_at_its_new_rate_with_its_gaps(capture, speed, data_rate):
    playback = Playback(capture, 8, speed)
    period = 1 / (10 * speed)
    samples = [s for n in range(8) for s in playback.samples(START + n * period, START + (n + 1) * period)]
    assert (playback.configuration.idcode, playback.configuration.data_rate) == (8, data_rate)
    assert [round(sample.phasors[0].real) for sample in samples] == [800, 801, 802, 804, 805, 800, 801]
    assert [(sample.time - START) / period for sample in samples] == pytest.approx(
        [*RECORDED, 6, 7], abs=1e-4
    )


def test_a_scenario_serves_a_capture_and_its_events_apply(tmp_path, capture):
    pmu = {"idcode": 7, "capture": capture.name, "channels": {"VA": {"voltage": "6.1"}}}
    timeline = [{"event": "bad_channel", "pmu": 7, "at_s": 0.1, "factor": 2}]
    first, second, *_ = received(simulation_of(tmp_path, pmus=[pmu], timeline=timeline))
    assert (first.time, first.phasors, second.phasors) == (START, [700], [1402])


def test_a_station_that_is_not_there_is_named(capture):
    with pytest.raises(InputError, match="no data from idcode 9, only from 7, 8"):
        Playback(capture, 9, 1)


def test_a_real_pmu_can_be_played(shared_data):
    for capture in (shared_data / "captures").glob("*.pcap"):
        playback = Playback(capture, None, 2)
        frames = [data_frame([sample]) for sample in playback.samples(START, START + 1)]
        assert len(frames) == playback.configuration.rate_hz
