"""A scenario as fast as it can go: written to a capture and a message log, and scored through `replay`."""

import pickle
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO

from appliance.site.service import Mqtt
from drivers.c37118.encode import configuration_frame
from drivers.captures.message_log import LOG_HEADER, log_line
from drivers.captures.pcap_writing import interface_block, packet_blocks, section_block
from drivers.mqtt.message import Message
from sim_pmu.bench.appliance import OnProgress, Progress, judge_exit, start_appliance
from sim_pmu.processes import LOOPBACK
from sim_pmu.scenario.site_file import write_site
from sim_pmu.scoring.scorer import Scorer
from sim_pmu.simulation.items import Frame, Power, Truth
from sim_pmu.simulation.simulation import Simulation

START = 1_767_225_600.0  # 2026-01-01, so that a seed always gives the same files
CAPTURE, MESSAGES = "capture.pcapng", "messages.jsonl"


def play_offline(simulation: Simulation, scorer: Scorer, folder: Path, on_progress: OnProgress) -> None:
    """`on_progress` goes through the scenario twice: as it is written, with no pid, and as it is replayed."""
    urls = {idcode: f"tcp://{LOOPBACK}:{4712 + n}" for n, idcode in enumerate(simulation.configurations)}
    site = write_site(folder, simulation.scenario, simulation.meters.loads, urls, Mqtt())
    with tempfile.TemporaryFile(dir=folder) as spool:  # a day's truth does not belong in memory
        for truth in write_recording(simulation, folder):
            pickle.dump(truth, spool)
            on_progress(Progress(truth.time - START, None))
        spool.seek(0)
        scorer.begin(START, upcoming=_unspooled(spool))
        inputs = folder / CAPTURE, "--messages", folder / MESSAGES
        with start_appliance("replay", site, *inputs, piped=True) as child:
            for line in child.process.stdout or ():
                scorer.hear(line)
                on_progress(Progress(scorer.latest.elapsed if scorer.latest else 0.0, child.process.pid))
            child.process.wait()
        scorer.finish()
    judge_exit(child, site, scorer)


def write_recording(simulation: Simulation, folder: Path) -> Iterator[Truth]:
    """Writes what the appliance would have received, and gives the truth as it goes."""
    with (folder / CAPTURE).open("wb") as capture_file, (folder / MESSAGES).open("wb") as log:
        capture = _Capture(capture_file)
        for idcode, configuration in simulation.configurations.items():
            capture.write(idcode, START, configuration_frame(configuration, START))
        log.write(LOG_HEADER)
        broker_on = True
        for time, item in simulation.play(START):
            match item:
                case Truth():
                    yield item
                case Frame():
                    capture.write(item.idcode, time, item.data)
                case Message() if broker_on:
                    log.write(log_line(item))
                case Power(idcode=None):
                    broker_on = item.on


class _Capture:
    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._links: dict[int, int] = {}
        self._sent: Counter[int] = Counter()
        file.write(section_block())

    def write(self, idcode: int, arrival: float, data: bytes) -> None:
        if idcode not in self._links:
            self._links[idcode] = len(self._links)
            self._file.write(interface_block(f"PMU {idcode}"))
        link = self._links[idcode]
        self._file.write(packet_blocks(link, link, self._sent[idcode], arrival, data))
        self._sent[idcode] += len(data)


def _unspooled(spool: IO[bytes]) -> Iterator[Truth]:
    with suppress(EOFError):
        while True:
            yield pickle.load(spool)
