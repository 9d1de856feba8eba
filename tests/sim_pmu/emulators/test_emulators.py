import asyncio
import time
from contextlib import closing

import pytest

from drivers.c37118.encode import data_frame
from drivers.c37118.model import Configuration, Phasor, Sample, Station
from drivers.links.pmu import PmuConnection
from sim_pmu.emulators.choice import new_emulator, url_of
from sim_pmu.emulators.pypmu import PYPMU_FORMAT, pypmu_data_frame
from sim_pmu.scenario.schema import SimulatedPmu

STATION = Station(5, "LAB 5", (Phasor("VA"), Phasor("IA", is_current=True)), format=PYPMU_FORMAT)
CONFIGURATION = Configuration(5, (STATION,), 30)


async def stream_until_heard(emulator, encode, heard, volts):
    async with asyncio.timeout(60):
        while not heard or round(heard[-1].phasors[0].real) != volts:
            emulator.send(encode([Sample(CONFIGURATION, STATION, time.time(), [volts + 1j, -3j], 60.02)]))
            await asyncio.sleep(0.01)


async def converse(pmu, restart):
    heard, encode = [], pypmu_data_frame if pmu.emulator == "pypmu" else data_frame
    with closing(new_emulator(pmu, CONFIGURATION)) as emulator:
        await emulator.switch_on()
        assert emulator.streaming == (pmu.link == "udp-listen")
        connection = PmuConnection(url_of(pmu, emulator), 5, lambda _, samples: heard.extend(samples))
        client = asyncio.create_task(connection.run())
        await stream_until_heard(emulator, encode, heard, 7000)
        emulator.switch_off()
        if restart:
            await emulator.switch_on()
            await stream_until_heard(emulator, encode, heard, 7100)
        else:
            assert not emulator.streaming
        client.cancel()
        await asyncio.wait([client])
    return heard[-1]


@pytest.mark.parametrize(
    ("options", "restart"),
    [
        ({"emulator": "pypmu"}, True),
        ({"link": "tcp", "cfg3": True}, True),
        ({"link": "tcp+udp", "cfg3": True}, True),
        ({"link": "udp-listen"}, True),
        ({"link": "udp"}, False),  # only seconds of silence would tell the client
        ({"link": "serial"}, False),
    ],
    ids=str,
)
def test_the_appliances_client_hears_each_emulator(options, restart, capfd):
    pmu = SimulatedPmu(idcode=5, bus="1", **options)
    sample = asyncio.run(converse(pmu, restart))
    assert [(phasor.name, phasor.is_current) for phasor in sample.station.phasors] == [
        ("VA", False),
        ("IA", True),
    ]
    assert sample.phasors[1] == pytest.approx(-3j, abs=1e-5)
    assert sample.frequency_hz == pytest.approx(60.02)
    assert (sample.station.nameplate is not None) == pmu.cfg3
    assert capfd.readouterr().out == ""
