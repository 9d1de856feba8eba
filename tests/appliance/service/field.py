"""A substation on loopback: the 33-bus feeder in OpenDSS, two PMUs, and `phasoredge run` as a process."""

import asyncio
import contextlib
import math
import subprocess
import sys
import time
from collections import defaultdict
from functools import cache
from pathlib import Path

import numpy as np
import orjson
import yaml

import hil_configs
from drivers.c37118.encode import configuration_frame, data_frame
from drivers.c37118.model import Configuration, Phasor, Sample, Station
from drivers.links.server import PmuServer
from drivers.mqtt.broker import parse_broker_url
from drivers.mqtt.connection import BrokerConnection
from sim_pmu.processes import Child, free_port
from sim_pmu.world.plant import Plant
from tests.waiting import until

FEEDER = Path(hil_configs.__file__).parent / "feeders" / "bus33-switched.dss"
PHASOREDGE = [sys.executable, "-c", "from appliance.cli import main; main()"]
BUSES = {1: "1", 2: "18"}  # by idcode
RATE = 20
T0 = 1_780_000_200
PREFIX = "phasoredge/north-1/"


@cache
def plant():
    return Plant(FEEDER)


def configuration(idcode):
    phasors = tuple(Phasor(f"V{phase}") for phase in (1, 2, 3))
    return Configuration(idcode, (Station(idcode, f"PMU {idcode}", phasors),), RATE)


def frame(idcode, tick):
    stream = configuration(idcode)
    volts = np.array([plant().voltage_probe(f"{BUSES[idcode]}.{phase}")() for phase in (1, 2, 3)])
    volts *= np.random.default_rng([idcode, tick]).normal(1, 1e-4, 3)
    return data_frame([Sample(stream, stream.stations[0], tick / RATE, volts.tolist(), 60.0)])


def write_capture(path, idcode, ticks):
    frames = (frame(idcode, T0 * RATE + tick) for tick in ticks)
    path.write_bytes(configuration_frame(configuration(idcode), T0) + b"".join(frames))
    return path


def write_site(folder, ports=(4712, 4713), **sections):
    pmus = [
        {
            "url": f"tcp://127.0.0.1:{port}",
            "idcode": idcode,
            "channels": {f"V{phase}": {"voltage": f"{bus}.{phase}"} for phase in (1, 2, 3)},
        }
        for (idcode, bus), port in zip(BUSES.items(), ports, strict=False)
    ]
    site = {
        "site": "north-1",
        "feeder": str(FEEDER),
        "estimator": {"rate_hz": RATE, "wait_ms": 200},
        "pmus": pmus,
        "meters": [{"topic": "meters/2a", "load": "2a"}],
    }
    (folder / "site.yaml").write_text(yaml.safe_dump(site | sections))
    return folder / "site.yaml"


def phasoredge(*arguments):
    return subprocess.run([*PHASOREDGE, *map(str, arguments)], capture_output=True, text=True, timeout=120)


class Field:
    def __init__(self, folder, broker):
        self.folder = folder
        self.pmus = {idcode: PmuServer(configuration(idcode)) for idcode in BUSES}
        self.ports = [free_port() for _ in BUSES]
        self.heard = defaultdict(list)  # by the topic's end; JSON is parsed
        self.broker = parse_broker_url(broker) if isinstance(broker, str) else broker
        self.client = BrokerConnection(self.broker, [f"{PREFIX}#"], self._hear)

    async def __aenter__(self):
        plant()
        self._stack = contextlib.ExitStack()
        for server, port in zip(self.pmus.values(), self.ports, strict=True):
            await server.start(port=port)
            self._stack.callback(server.close)
        self._tasks = [asyncio.create_task(job) for job in (self._stream(), self.client.run())]
        return self

    async def __aexit__(self, *_):
        for task in self._tasks:
            task.cancel()
        await asyncio.wait(self._tasks)
        self._stack.close()
        print(self.log)

    def start_appliance(self, environment=(), **sections):
        self.site = write_site(self.folder, self.ports, **{"mqtt": {"url": str(self.broker)}} | sections)
        command = ["env", *environment, *PHASOREDGE, "run", self.site]
        return self._stack.enter_context(Child(command, self.folder / "run.log")).process

    @property
    def log(self):
        return (self.folder / "run.log").read_text()

    async def next(self, topic, condition=lambda _: True, seconds=60):
        """The first message from now on that meets the condition."""
        heard, first = self.heard[topic], len(self.heard[topic])
        return await until(lambda: next(filter(condition, heard[first:]), None), seconds)

    async def measured_state(self, seconds=60):
        now = time.time()
        return await self.next(
            "state", lambda state: state["time"] > now and state["pmu_age_s"] == 0, seconds
        )

    def _hear(self, message):
        binary = message.payload.startswith(b"PE")
        self.heard[message.topic.removeprefix(PREFIX)].append(
            message.payload if binary else orjson.loads(message.payload)
        )

    async def _stream(self):
        tick = math.ceil(time.time() * RATE)
        while True:
            await asyncio.sleep(tick / RATE - time.time())
            for idcode, server in self.pmus.items():
                server.send(frame(idcode, tick))
            tick += 1
