import asyncio
import math
import re
import shutil
import subprocess

import pytest

from appliance.service.virtual_pmus import VirtualStream
from appliance.site.service import VirtualPmus
from drivers.c37118.encode import configuration_frame
from drivers.c37118.stream import StreamDecoder
from drivers.captures.recorder import Recorder
from drivers.links.server import PmuServer
from tests.waiting import until


@pytest.fixture
def stream(model):
    return VirtualStream(VirtualPmus(buses=["a", "b/#"]), model, [[0, 1, 2], [3]])


def test_pypmus_client_reads_it(stream, state):
    pytest.importorskip("sim_pmu.emulators.pypmu", reason="needs pyPMU")  # which mends it for this Python
    from synchrophasor.pdc import Pdc

    async def scene():
        server = PmuServer(stream.configuration)
        await server.start()
        client = Pdc(1000, "127.0.0.1", server.port)
        client.run()
        client.pmu_socket.settimeout(30)
        await asyncio.to_thread(client.get_config)
        client.start()
        await until(lambda: server.streaming)
        server.send(stream.frame(state))
        data = await asyncio.to_thread(client.get)
        client.quit()
        server.close()
        return data.get_measurements()

    first, second = asyncio.run(scene())["measurements"]
    assert (first["stream_id"], second["stream_id"]) == (1000, 1001)
    assert first["frequency"] == pytest.approx(60.02)
    assert first["phasors"][1] == pytest.approx((2424, math.radians(-90)))
    assert second["phasors"] == [pytest.approx((2280, math.radians(-91.5)))]


def test_tshark_reads_it_as_modified_data(stream, state, tmp_path):
    tshark = shutil.which("tshark") or pytest.skip("needs tshark")
    recorder = Recorder(tmp_path, 10**7)
    for frame in (configuration_frame(stream.configuration, state["time"]), stream.frame(state)):
        recorder.frames("virtual", state["time"], frame)
    recorder.close()
    (capture,) = tmp_path.glob("*.pcapng")
    text = subprocess.run([tshark, "-r", capture, "-V"], capture_output=True, text=True, check=True).stdout
    assert len(re.findall(r"\.\.1\. \.\.\.\. \.\.\.\. = Data modified", text)) == 2
    assert re.search(r'"VB\s*",\s+2424\.0+\s*V\D+-90\.0+', text)
    assert "incorrect" not in text


@pytest.mark.parametrize(
    ("change", "usable"),
    [
        ({}, True),
        ({"pmu_age_s": 5.0}, False),
        ({"fits": False}, False),
        ({"reference_deg": None, "frequency_hz": None}, False),
    ],
)
def test_stat_warns_of_an_estimate_that_has_lost_its_footing(stream, state, change, usable):
    samples = StreamDecoder([stream.configuration]).feed(stream.frame(state | change))
    assert [(sample.time, sample.usable) for sample in samples] == [(state["time"], usable)] * 2
