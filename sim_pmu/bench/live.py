"""A scenario in real time: emulators on their links, meters on a broker, and `phasoredge run`."""

import asyncio
import logging
import math
import time
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, nullcontext
from itertools import islice
from pathlib import Path

from appliance.site.broker import site_broker
from appliance.site.loading import load_site
from appliance.site.service import Mqtt
from drivers.captures.recording import recorded_files
from drivers.errors import Fault, InputError
from drivers.mqtt.connection import BrokerConnection
from drivers.mqtt.message import Message
from sim_pmu.bench.appliance import OnProgress, Progress, judge_exit, start_appliance
from sim_pmu.broker import Broker
from sim_pmu.emulators.base import Emulator
from sim_pmu.emulators.choice import new_emulator, url_of
from sim_pmu.processes import Child
from sim_pmu.scenario.site_file import RECORDING, write_site
from sim_pmu.scoring.scorer import Scorer
from sim_pmu.simulation.items import Frame, Item, Power, Timed, Truth
from sim_pmu.simulation.simulation import Simulation

START_WAIT_S = 120.0
LAST_STATE_WAIT_S = 3.0
ITEMS_AHEAD = 200
HEARD = ("model", "state", "status", "event")

log = logging.getLogger(__name__)

Companion = Callable[[Path], AbstractContextManager[object]]
"""Runs beside the appliance, given its site file."""


def play_live(
    simulation: Simulation,
    scorer: Scorer,
    folder: Path,
    on_progress: OnProgress,
    beside: Companion = nullcontext,
) -> None:
    """However it ends, every process that it started has ended too."""
    asyncio.run(_Bench(simulation, scorer, on_progress).run(folder, beside))


class _Bench:
    def __init__(self, simulation: Simulation, scorer: Scorer, on_progress: OnProgress) -> None:
        self._simulation, self._scorer, self._on_progress = simulation, scorer, on_progress
        self._scenario, self._remote = simulation.scenario, simulation.scenario.remote
        self._broker = Broker()
        self._emulators: dict[int, Emulator] = {}
        self._appliance: Child | None = None

    async def run(self, folder: Path, beside: Companion) -> None:
        with ExitStack() as stack:
            site = await self._set_up(stack, folder)
            topics = [f"phasoredge/{self._scenario.site}/{kind}" for kind in HEARD]
            mqtt = BrokerConnection(site_broker(load_site(site)), topics, self._hear)
            listening = asyncio.create_task(mqtt.run())
            stack.callback(listening.cancel)
            stack.enter_context(beside(site))
            if self._remote:
                log.info("Waiting for the appliance: run it with a copy of %s", site)
            else:
                _forget_recording(folder / RECORDING)
                self._appliance = stack.enter_context(start_appliance("run", site))
            if await self._wait_until_ready():
                await self._deliver_all(mqtt)
            if not self._appliance_lives():
                self._scorer.problems.add("The appliance stopped before the scenario's end")
        self._scorer.finish()
        if self._appliance:
            judge_exit(self._appliance, site, self._scorer)

    async def _set_up(self, stack: ExitStack, folder: Path) -> Path:
        remote = self._remote
        hosts = (remote.lab_host, remote.appliance_host) if remote else ()
        mqtt = remote.mqtt if remote else Mqtt(url=stack.enter_context(self._broker).url)
        urls = {}
        for pmu in self._scenario.served:
            try:
                emulator = new_emulator(pmu, self._simulation.configurations[pmu.idcode], *hosts)
                self._emulators[pmu.idcode] = stack.enter_context(closing(emulator))
                await emulator.switch_on()
            except OSError as error:
                cause = f"cannot be served at its port and the lab's address: {error.strerror}"
                raise InputError(Fault(f"PMU {pmu.idcode}", "", cause)) from None
            urls[pmu.idcode] = url_of(pmu, emulator)
        return write_site(folder, self._scenario, self._simulation.meters.loads, urls, mqtt)

    def _hear(self, message: Message) -> None:
        self._scorer.hear(message.payload, message.arrival)

    def _appliance_lives(self) -> bool:
        return self._appliance is None or self._appliance.running

    def _awaited(self) -> list[str]:
        unasked = [
            f"a request to PMU {idcode}" for idcode, each in self._emulators.items() if not each.streaming
        ]
        return unasked if self._scorer.appliance_ready else ["its model and status", *unasked]

    async def _wait_until_ready(self) -> bool:
        wait_s = self._remote.wait_s if self._remote else START_WAIT_S
        await self._wait_while(lambda: bool(self._awaited()), wait_s)
        if awaited := self._awaited():
            self._scorer.problems.add(f"The appliance never sent {', or '.join(awaited)}")
        return not awaited

    async def _wait_while(self, waiting: Callable[[], bool], most_s: float) -> None:
        deadline = time.monotonic() + most_s
        while waiting() and self._appliance_lives() and time.monotonic() < deadline:
            await asyncio.sleep(0.02)

    async def _deliver_all(self, mqtt: BrokerConnection) -> None:
        start = last = float(math.ceil(time.time() + 0.1))
        pid = self._appliance.process.pid if self._appliance else None
        self._scorer.begin(start)
        async for item in _when_due(self._simulation.play(start)):
            await self._deliver(item, mqtt)
            if isinstance(item, Truth):
                last = item.time
                self._on_progress(Progress(last - start, pid))
                if not self._appliance_lives():
                    return
        await self._wait_while(lambda: self._scorer.awaits(last), LAST_STATE_WAIT_S)

    async def _deliver(self, item: Item, mqtt: BrokerConnection) -> None:
        match item:
            case Truth():
                self._scorer.expect(item)
            case Frame():
                self._scorer.sent(item, time.time())
                self._emulators[item.idcode].send(item.data)
            case Message():
                mqtt.publish(item.topic, item.payload)
            case Power(int(idcode), on=True):
                await self._emulators[idcode].switch_on()
            case Power(int(idcode)):
                self._emulators[idcode].switch_off()
            case Power(on=True):
                self._broker.start()
            case Power():
                self._broker.stop()


async def _when_due(items: Iterator[Timed]) -> AsyncIterator[Item]:
    """Simulates ahead in the middle of each pause, where that delays neither a frame nor a state."""
    ahead = deque(islice(items, ITEMS_AHEAD))
    while ahead:
        due, item = ahead.popleft()
        if due > time.time() or not ahead:
            await asyncio.sleep((due - time.time()) / 2)
            ahead.extend(islice(items, ITEMS_AHEAD - len(ahead)))
            await asyncio.sleep(due - time.time())
        yield item


def _forget_recording(folder: Path) -> None:
    """An earlier run's, which `replay` would join to this one's."""
    for path in recorded_files(folder) if folder.is_dir() else ():
        path.unlink()
