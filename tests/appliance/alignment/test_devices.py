"""Odd streams, over a real link and into the aligner. Arrivals are made up, so no timing matters."""

import asyncio
import cmath
import math
from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest

from appliance.alignment.aligner import Aligner
from appliance.grid.loading import load_feeder
from appliance.pipeline import Pipeline
from appliance.probe.report import warnings
from appliance.probe.site_block import site_block
from appliance.probe.survey import Survey
from appliance.site.loading import load_site
from appliance.site.pmus import Pmu
from drivers.c37118.encode import configuration_frame, data_frame
from drivers.c37118.model import Configuration, Phasor, Sample
from drivers.errors import InputError
from tests.appliance.service import field
from tests.drivers.c37118.examples import NOON, PLAIN, STATION, frame, plain, samples
from tests.drivers.links.peers import HOST, tcp_pmu
from tests.waiting import until

FIFTY = replace(PLAIN, data_rate=50)
ZEROS = {"phasors": [0j] * 3, "frequency_hz": 0.0}
ABSENT = {"phasors": [complex(math.nan, math.nan)] * 3, "frequency_hz": math.nan, "stat": 0x8000}


def over_a_link(configuration, frames):
    """What `probe` made of the frames, and their samples."""
    received = []

    class Keeping(Survey):
        def _on_samples(self, arrival, samples):
            received.extend(samples)
            super()._on_samples(arrival, samples)

    async def run():
        async with tcp_pmu(configuration) as pmu:
            survey = Keeping(f"tcp://{HOST}:{pmu.port}", configuration.idcode, [], None)
            link = asyncio.create_task(survey.connection.run())
            await until(lambda: pmu.streaming)
            pmu.send(b"".join(frames))
            await until(lambda: survey.connection.counts["data_frames"] == len(frames))
            link.cancel()
            return survey

    return asyncio.run(run()), received


class Aligned:
    def __init__(self, configuration, frames, rate_hz=50, **keys):
        self.survey, received = over_a_link(configuration, frames)
        pmu = Pmu(url="tcp://pmu", idcode=7, channels={"VA": {"voltage": "1.1"}}, **keys)
        aligner, self.ticks = Aligner([pmu], rate_hz, 0.02, 10), []
        for stamp, alike in groupby(received, lambda sample: sample.time):
            self.ticks += aligner.add(stamp + 0.001, list(alike))
        self.volts = [round(abs(tick.phasors[0])) for tick in self.ticks if np.isfinite(tick.phasors[0])]
        self.flagged = sum(bool(tick.flagged) for tick in self.ticks)
        (self.status,) = aligner.status(stamp)
        self.events = [(notice.kind, notice.text) for notice in aligner.take_notices()]


@pytest.mark.parametrize(("blank", "phase", "tick_hz"), [(ZEROS, 3, 50), (ABSENT, 2, 50), (ZEROS, 0, 120)])
def test_a_padded_pmu_is_used_at_its_own_rate(blank, phase, tick_hz):
    numbers = [*range(1, 151), *range(173, 251)]  # joined between real frames, and with a gap
    frames = [frame(FIFTY, NOON + k / 50, **({} if k % 5 == phase else blank)) for k in numbers]
    run = Aligned(FIFTY, frames, tick_hz)
    assert (run.volts, run.flagged) == ([7200] * sum(k % 5 == phase for k in numbers), 0)
    assert (run.status["rate_hz"], run.status["declared_rate_hz"]) == (10, 50)
    (warning,) = warnings(run.survey)
    assert "80% of the frames" in warning
    assert abs(run.survey.latest[0].phasors[0]) == pytest.approx(7200)
    assert run.events == [
        ("pmu_rate", "PMU 7 is padded into a stream of 50 frames/s, and used at its own 10")
    ]


def test_a_dead_line_and_a_lost_pmu_are_not_padding():
    def run(blank, stride):
        real = range(0, 100, stride)
        return Aligned(
            FIFTY, [frame(FIFTY, NOON + k / 50, **({} if k in real else blank)) for k in range(200)]
        )

    assert run(ZEROS, 1).volts == [7200] * 100 + [0] * 100
    assert run(ABSENT, 1).flagged == 100
    assert run(ZEROS, 5).volts[-5:] == [0] * 5


@pytest.mark.parametrize("rate", [10, 60, 100])
def test_a_rate_that_changes_unannounced_is_told_and_followed(rate):
    stamps = [k / 50 for k in range(50)] + [1 + k / rate for k in range(3 * rate)]
    run = Aligned(FIFTY, [frame(FIFTY, NOON + stamp) for stamp in stamps], 300)
    assert run.events == [
        ("pmu_rate", f"PMU 7 now sends {rate} frames/s in place of 50, with no new configuration")
    ]
    assert run.status["rate_hz"] == rate
    assert sum(tick.time >= NOON + 3 for tick in run.ticks) == rate


def test_lost_frames_are_no_new_rate():
    kept = np.flatnonzero(np.random.default_rng(1).random(1000) < 0.5)
    assert Aligned(FIFTY, [frame(FIFTY, NOON + k / 50) for k in kept]).events == []


def test_a_new_configuration_is_told_with_what_changed():
    new = replace(plain(phasors=(Phasor("VA"), Phasor("VB"), Phasor("IA", True))), data_rate=25)
    before = [frame(FIFTY, NOON + k / 50) for k in range(10)]
    after = [frame(new, NOON + k / 25) for k in range(5, 10)]
    run = Aligned(FIFTY, [*before, configuration_frame(new) + after[0], *after[1:]])
    text = "PMU 7 has a new configuration: added 'IA'; removed 'VC'; 25 frames/s in place of 50"
    assert run.events == [("pmu_configuration", text)]


def test_repeated_stamps_point_at_the_clock():
    run = Aligned(FIFTY, [frame(FIFTY, NOON + (k - (k % 5 in (1, 3))) / 50) for k in range(400)])
    ((kind, text),) = run.events
    assert kind == "pmu_repeats"
    assert "check its clock" in text
    assert "40% of the frames repeat a time stamp" in "".join(warnings(run.survey))


@pytest.mark.parametrize(("keys", "volts", "events"), [({}, 7200, 1), ({"station": "south"}, 240, 0)])
def test_a_name_chooses_between_stations_with_one_idcode(keys, volts, events):
    twins = replace(FIFTY, stations=(STATION, replace(STATION, name="South")))
    pairs = [samples(twins, NOON + k / 50) for k in range(20)]
    run = Aligned(twins, [data_frame([a, b._replace(phasors=[240j] * 3)]) for a, b in pairs], **keys)
    assert run.volts == [volts] * 20
    assert [kind for kind, text in run.events if "'North', 'South'" in text] == ["pmu_ambiguous"] * events
    assert len(run.events) == events
    assert "2 stations have IDCODE 7" in "".join(warnings(run.survey))
    assert '    station: "South"' in site_block("tcp://pmu", twins, None)


def test_a_pmu_that_never_sent_is_told_with_its_links_problem():
    aligner = Aligner([Pmu(url="tcp://pmu", idcode=7, channels={"VA": {"voltage": "1.1"}})], 50, 0.02, 10)
    aligner.note_link_problems({7: "open UDP port 4713"})
    for second in range(15):
        aligner.expire(NOON + second)
    assert [notice.text for notice in aligner.take_notices()] == [
        "PMU 7 has sent no data; its link says: open UDP port 4713"
    ]


def test_only_the_clock_is_overlooked_without_gps():
    stats = [0x2000, 0x31F0, 0x6000, 0xA000]
    frames = [frame(FIFTY, NOON + k / 50, stat=stats[k // 5], time_quality=15) for k in range(20)]
    assert Aligned(FIFTY, frames).volts == []
    assert Aligned(FIFTY, frames, gps=False).volts == [7200] * 10


def test_a_lone_pmu_with_no_gps_gives_the_true_voltage(tmp_path):
    """Its clock says 2000, and its angles turn together at a pace that its frequency does not show."""
    stream: Configuration = field.configuration(2)
    volts = np.array([field.plant().voltage_probe(f"18.{phase}")() for phase in (1, 2, 3)])
    noise = np.random.default_rng(1).normal(1, 1e-4, (60, 3))
    turned = [(volts * noise[k] * cmath.rect(1, 2 + 0.02 * k)).tolist() for k in range(60)]
    sent = [
        Sample(stream, stream.stations[0], 946_684_800 + k / 20, turned[k], 60, 0x2000, 15) for k in range(60)
    ]
    survey, received = over_a_link(stream, [data_frame([sample]) for sample in sent])
    assert "`gps: false`" in "".join(warnings(survey))

    channels = {f"V{phase}": {"voltage": f"18.{phase}"} for phase in (1, 2, 3)}
    pmu = {"url": "tcp://pmu", "idcode": 2, "gps": False, "channels": channels}
    site = load_site(field.write_site(tmp_path, pmus=[pmu]))
    feeder = load_feeder(site.value.feeder)
    pipeline = Pipeline(site, feeder)
    outputs = [out for k, each in enumerate(received) for out in pipeline.on_samples(NOON + k / 20, [each])]
    state = [output for output in outputs if output["type"] == "state"][-1]
    assert (state["suspect"], state["pmu_age_s"], state["fits"]) == ([], 0, True)
    true_pu = abs(volts[0]) / (12_660 / math.sqrt(3))
    assert state["vm_pu"][pipeline.model["nodes"].index("18.1")] == pytest.approx(true_pu, abs=0.003)

    with pytest.raises(InputError, match="must be the site's only one"):
        load_site(field.write_site(tmp_path, pmus=[pmu, pmu | {"idcode": 3, "gps": True}]))
