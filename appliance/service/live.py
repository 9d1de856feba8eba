"""The live service: its parts joined up, and the chores that it does each second."""

import asyncio
import contextlib
import itertools
import logging
import time
from collections.abc import Iterator
from importlib.metadata import version
from typing import TYPE_CHECKING

from appliance.history.checkpoint import RUN_MARK, Checkpoint
from appliance.pipeline import Pipeline
from appliance.reporting import status
from appliance.service import systemd
from appliance.service.feed import Feed
from appliance.service.limits import MessageGate
from appliance.service.links import link_problems, pmu_connections
from appliance.service.outbox import Outbox, encode
from appliance.service.publisher import Publisher
from appliance.site.document import Document
from appliance.site.schema import Site
from drivers.captures.recorder import Recorder
from drivers.errors import InputError
from drivers.mqtt.broker import Broker
from drivers.mqtt.connection import BrokerConnection
from drivers.mqtt.message import Message

if TYPE_CHECKING:
    from appliance.service.metrics import Exporter

STATUS_S = 1.0
CHECKPOINT_S = 300.0  # and within STATUS_S of an event
MODEL_EVERY = 15  # statuses
BROKER_FIRST_S = 0.5  # at the start, how long the PMUs are kept waiting for the broker

log = logging.getLogger(__name__)


class Service:
    """The constructor raises InputError. `run` raises if its port or its state folder is in use."""

    def __init__(self, site: Document[Site], pipeline: Pipeline, broker: Broker) -> None:
        self._site, self._pipeline, settings = site, pipeline, site.value
        self._began, self._software = time.monotonic(), version("phasoredge")
        prefix = f"phasoredge/{settings.site}/"
        offline = status.Offline(type="status", version=status.VERSION, site=settings.site, online=False)
        will = f"{prefix}status", encode(offline)
        listed = [meter["topic"] for meter in pipeline.model["meters"]] + [s.topic for s in settings.sensors]
        self._broker = BrokerConnection(
            broker, pipeline.topics, self._on_message, self._on_connect, will, settings.mqtt.client_id, listed
        )
        self._greeted = asyncio.Event()
        self._gate = MessageGate(listed, prefix, self._broker.mute)
        self._outbox = Outbox(self._broker, prefix)
        self._publisher = Publisher(site, pipeline.model, self._outbox)
        self._feed = Feed(pipeline, self._publisher)
        self._exporter: Exporter | None = None
        folder = settings.state_folder or systemd.state_directory()
        self._checkpoint = Checkpoint(folder, settings.site, pipeline.fingerprint) if folder else None
        self._resumed_from = self._checkpoint.load(pipeline.restore) if self._checkpoint else b""
        self._recorder = None
        if record := settings.record:
            recordings = record.folder or (folder or site.path.parent) / "recordings"
            self._recorder = Recorder(recordings, round(record.quota_mb * 1e6))
        self._links = pmu_connections(settings, self._feed.on_samples, self._recorder)

    async def run(self, stop: asyncio.Event) -> None:
        with contextlib.ExitStack() as stack:
            if self._recorder:
                stack.callback(self._recorder.close)
            if self._checkpoint:
                stack.enter_context(self._checkpoint.claimed())
            await self._listen(stack)
            async with asyncio.TaskGroup() as group:
                self._take(Message(time.time(), RUN_MARK, self._resumed_from))
                broker = group.create_task(self._broker.run())
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(self._greeted.wait(), BROKER_FIRST_S)
                jobs = [self._keep_house(), *(link.run() for link in self._links)]
                tasks = [group.create_task(job) for job in jobs]
                group.create_task(self._keep_checkpoints(stop))
                await stop.wait()
                systemd.notify("STOPPING=1")
                for task in tasks:
                    task.cancel()
                self._take(Message(time.time(), RUN_MARK, b""))
                self._feed.finish()
                broker.cancel()
        log.info("Stopped, with %d states unsent", len(self._outbox.spool))

    async def _listen(self, stack: contextlib.ExitStack) -> None:
        if (virtual := self._site.value.publish.virtual_pmus) and (server := self._publisher.server):
            with self._port_faults("publish", "virtual_pmus", "port"):
                await server.start(virtual.host, virtual.port)
            stack.callback(server.close)
        if metrics := self._site.value.metrics:
            from appliance.service.metrics import Exporter

            with self._port_faults("metrics", "port"):
                self._exporter = Exporter(metrics.host, metrics.port)
            stack.callback(self._exporter.close)
            self._feed.on_latency = self._exporter.latency.observe

    @contextlib.contextmanager
    def _port_faults(self, *place: str) -> Iterator[None]:
        try:
            yield
        except (OSError, UnicodeError) as error:
            raise InputError(self._site.fault(place, f"cannot listen there: {error}")) from error

    def _on_message(self, message: Message) -> None:
        if self._gate.admits(message):
            self._take(message)

    def _take(self, message: Message) -> None:
        if self._recorder:
            self._recorder.message(message)
        self._feed.on_message(message)

    def _on_connect(self) -> None:
        self._outbox.reconnected()
        self._publisher.greet()
        self._report()
        self._greeted.set()

    async def _keep_house(self) -> None:
        """The watchdog is fed from here, so a loop that hangs is restarted."""
        first = self._status()
        log.info("Site %s is running with %s: %s", first["site"], first["method"], first["method_reason"])
        systemd.notify("READY=1")
        for round_ in itertools.count(1):
            self._report()
            self._pipeline.note_link_problems(link_problems(self._site.value, self._links))
            sending = f"{sum(link.connected for link in self._links)} of {len(self._links)} streams sending"
            broker = "connected" if self._broker.connected else "away"
            systemd.notify(f"WATCHDOG=1\nSTATUS={sending}; broker {broker}")
            if round_ % MODEL_EVERY == 0:
                self._publisher.repeat_model()
            await asyncio.sleep(STATUS_S)

    async def _keep_checkpoints(self, stop: asyncio.Event) -> None:
        saved_at, events = time.monotonic(), 0
        while self._checkpoint and not stop.is_set():
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(stop.wait(), STATUS_S)
            overdue = time.monotonic() > saved_at + CHECKPOINT_S
            if stop.is_set() or overdue or events != self._publisher.events:
                saved_at, events = time.monotonic(), self._publisher.events
                try:
                    await asyncio.to_thread(self._checkpoint.save, self._pipeline.remember())
                except Exception:
                    self._feed.note_error()

    def _report(self) -> None:
        try:
            report = self._status()
            self._outbox.send_other("status", encode(report), retain=True)
        except Exception:
            self._feed.note_error()
            return
        if self._exporter:
            self._exporter.status, self._exporter.broker_connected = report, self._broker.connected
        self._outbox.pump()

    def _status(self) -> status.Online:
        now, recorder = time.time(), self._recorder
        counts = {**self._outbox.counts, **self._gate.counts, **self._feed.counts}
        estimator = self._pipeline.status(now)
        return {
            "type": "status",
            "version": status.VERSION,
            "site": self._site.value.site,
            "online": True,
            "time": now,
            "uptime_s": round(time.monotonic() - self._began, 1),
            "software": self._software,
            "method": estimator["method"],
            "method_reason": estimator["method_reason"],
            "pmus": estimator["pmus"],
            "meters": estimator["meters"],
            "suspect": estimator["suspect"],
            "cycle_ms": estimator["cycle_ms"],
            "counters": dict(estimator["counters"]),
            "latency_ms": status.latency_ms(self._feed.latencies_s),
            "links": [status.link_status(link) for link in self._links],
            "broker": dict(self._broker.counts),
            "spool": {"states": len(self._outbox.spool), "bytes": self._outbox.spool_bytes},
            "recorder": {"problem": recorder.problem, "counts": dict(recorder.counts)} if recorder else None,
            "service": {**counts, **self._checkpoint.counts} if self._checkpoint else counts,
        }
