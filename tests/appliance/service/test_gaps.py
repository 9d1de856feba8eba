"""Raw captures of slow PMUs that all pause together."""

from itertools import accumulate

import pytest

from appliance.grid.loading import load_feeder
from appliance.pipeline import Pipeline
from appliance.replay.player import replay
from appliance.site.loading import load_site
from drivers.c37118.encode import configuration_frame, data_frame
from drivers.c37118.model import Configuration, Phasor, Sample, Station
from sim_pmu.world.plant import Plant
from tests.appliance.rig import START, TOWN, write_site

STEADY = [10] * 4


@pytest.mark.parametrize(
    "intervals",
    [
        [*STEADY, 260, *STEADY],
        [*STEADY, 260, 120, *STEADY, 70, 20, 200, 40, 90, *STEADY],
        [260, *STEADY, 260],
        [100, 260, 80, 150],
    ],
    ids=["one gap", "lone frames between gaps", "lone frames at the ends", "only lone frames"],
)
def test_a_gap_is_a_gap(tmp_path, intervals):
    nodes = dict(enumerate(["a.1", "b.2", "c.3", "d.1", "e.2", "t.3"], 1))
    pmus = [
        {"url": f"tcp://127.0.0.1:{4711 + k}", "idcode": k, "channels": {"V": {"voltage": node}}}
        for k, node in nodes.items()
    ]
    site = load_site(write_site(tmp_path, pmus=pmus, estimator={"rate_hz": 0.1}, publish={"rate_hz": 0.1}))
    plant, stamps = Plant(TOWN), list(accumulate(intervals, initial=START))
    plant.solve(plant.nameplate, 1.0)
    for pmu in site.value.pmus:
        station = Station(pmu.idcode, "slow", (Phasor("V"),))
        configuration, volts = Configuration(pmu.idcode, (station,), -10), plant.probe(pmu.channels["V"])()
        frames = [data_frame([Sample(configuration, station, stamp, [volts], 60.0)]) for stamp in stamps]
        (tmp_path / f"{pmu.idcode}.c37").write_bytes(
            configuration_frame(configuration, START) + b"".join(frames)
        )

    pipeline = Pipeline(site, load_feeder(TOWN))
    outputs = list(replay(site, pipeline, sorted(tmp_path.glob("*.c37"))))

    kinds = {output["kind"] for output in outputs if output["type"] == "event"}
    assert not kinds & {"pmu_wild_clock", "clock_step", "pmu_early", "pmu_late"}
    assert [out["time"] for out in outputs if out["type"] == "state" and out["pmu_age_s"] == 0] == stamps
    for pmu in pipeline.status(stamps[-1])["pmus"]:
        assert pmu["counts"]["wild_clock"] == pmu["counts"]["late"] == 0
