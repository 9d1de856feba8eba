"""Against pyPMU as it ships, quirks and all."""

import os
import signal
import subprocess
import sys

import pytest

from drivers.c37118.frame import Command
from tests.drivers.links.peers import HOST, connection, in_loop
from tests.waiting import until

PYPMU = """
import collections, collections.abc, logging, time
collections.Sequence = collections.abc.Sequence
from synchrophasor.pmu import Pmu
Pmu.logger.setLevel(logging.ERROR)
pmu = Pmu(ip="127.0.0.1", port=0)
pmu.run()
print(pmu.socket.getsockname()[1], flush=True)
for _ in range(2000):
    pmu.send(pmu.ieee_data_sample)
    time.sleep(1 / 30)
"""


@pytest.fixture
def port():
    pytest.importorskip("synchrophasor")
    with subprocess.Popen(
        [sys.executable, "-c", PYPMU], stdout=subprocess.PIPE, start_new_session=True
    ) as pmu:
        try:
            yield int(pmu.stdout.readline())
        finally:
            os.killpg(pmu.pid, signal.SIGKILL)  # with the handlers that it forked, which spin


@pytest.mark.parametrize("option", ["", "?cfg=3"], ids=["CFG-2", "after it hangs up on CFG-3"])
@in_loop
async def test_its_sample_stream(port, option):
    async with connection(f"tcp://{HOST}:{port}{option}", 7734) as link:
        await until(lambda: len(link.samples) >= 3)
    sample = link.samples[-1]
    assert sample.station.name == "Station A"
    assert [abs(value) for value in sample.phasors] == pytest.approx(
        [133_987, 134_003, 133_995, 499.9], rel=1e-4
    )
    assert (sample.frequency_hz, sample.analogs, sample.digitals) == (62.5, (100, 1000, 10_000), (0x3C12,))
    assert (Command.SEND_CFG3 in link.sent) == bool(option)
