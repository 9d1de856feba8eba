"""Frames and messages in, messages out. It has no I/O and no clock: each call brings its arrival time."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np

from appliance.alignment.aligner import Aligner
from appliance.alignment.tick import Tick
from appliance.estimation import (
    Disturbance,
    Estimator,
    Finding,
    Knowledge,
    MissingLoad,
    Moved,
    Noisy,
    Outage,
    Rephased,
    Restarted,
    Standing,
    Submit,
    at_once,
)
from appliance.grid.feeder import Feeder
from appliance.grid.powerflow import NUMERICAL_FAILURES
from appliance.history import memory
from appliance.inbox.inbox import Inbox
from appliance.reporting.beat import Beat
from appliance.reporting.digest import Digest
from appliance.reporting.events import (
    FLAGGED,
    IMPLAUSIBLE,
    SuspectEvents,
    describe_symptom,
    disturbance_event,
    event,
    missing_load_event,
    noise_event,
    operation_event,
    outage_event,
    phase_event,
    positions_message,
    restart_event,
)
from appliance.reporting.messages import Output, State
from appliance.reporting.model import model_message
from appliance.reporting.warnings import method_warnings
from appliance.site.binding import bind
from appliance.site.document import Document
from appliance.site.meter_history import PastReadings
from appliance.site.schema import Site
from drivers.errors import Fault, InputError
from drivers.mqtt.message import Message
from drivers.samples import PhasorSample

FLAG_S = 1.0  # a slow PMU's flag stands between its frames


class Pipeline:
    _stepped_at: float | None  # until `idle` has followed it

    def __init__(self, site: Document[Site], feeder: Feeder, executor: Executor | None = None) -> None:
        """Cycles run on the executor, which must have one worker; without one they run in `idle`."""
        self._document, self._site, self._feeder = site, site.value, feeder
        self._submit: Submit = executor.submit if executor else at_once
        self._beat = Beat(self._site.publish.rate_hz, self._site.estimator.rate_hz)
        self._counts = Counter(ticks=0, states=0, ticks_skipped=0, states_withheld=0)
        self._begin()
        self.model, self.topics = model_message(self._site, self._bound), self._inbox.topics
        self.fingerprint, self.warnings = (
            memory.fingerprint(feeder),
            [*method_warnings(self._site, self._estimator)],
        )
        self.behind = False  # set it to skip ticks

    @property
    def deadline(self) -> float | None:
        return self._aligner.deadline

    def on_samples(self, arrival: float, samples: Sequence[PhasorSample]) -> list[Output]:
        ticks = self._aligner.add(arrival, samples)
        return self._on_ticks(ticks) if ticks else []

    def on_message(self, message: Message) -> list[Output]:
        outputs = self.on_time(message.arrival)
        return [
            *outputs,
            *self._inbox.deliver(message, self._aligner.data_time(message.arrival), self._estimator),
        ]

    def on_past_readings(self, past: PastReadings) -> list[Output]:
        outputs = self.on_time(past.arrival)
        self._inbox.deliver_past(past.readings, self._estimator)
        return outputs

    def on_time(self, now: float) -> list[Output]:
        ticks = self._aligner.expire(now)
        return self._on_ticks(ticks) if ticks else []

    def note_link_problems(self, problems: dict[int, str]) -> None:
        """By idcode. They only word the event for a PMU that has sent no data."""
        self._aligner.note_link_problems(problems)

    def finish(self) -> list[Output]:
        outputs = [output for tick in self._aligner.finish() for output in self._on_tick(tick)]
        self.idle()
        outputs += self._events(self._estimator.time, self._estimator.findings(wait=True))
        return outputs + (self._digest.take(wait=True) if self._digest else [])

    def idle(self) -> None:
        """The work that no state waits for. Call it once the outputs are on their way."""
        if (time := self._stepped_at) is not None:
            self._stepped_at = None
            if self._digest and self._estimator.fits:
                self._digest.start(time, self._estimator)
            self._estimator.idle()

    def status(self, now: float) -> dict[str, Any]:
        method, schedule = self._bound.problem.method, self._estimator.schedule
        digests = {"digests_skipped": self._digest.skipped} if self._digest else {}
        return {
            "method": method.name,
            "method_reason": method.reason,
            "pmus": self._aligner.status(now),
            "meters": self._bound.meters.status(self._aligner.data_time(now)),
            "suspect": list(self._suspects),
            "cycle_ms": round(1e3 * schedule.last_s, 1) if schedule.last_s else None,
            "counters": {**self._counts, **schedule.counts, **self._inbox.counts, **digests},
        }

    def remember(self) -> dict[str, Any]:
        timeline = self._estimator.timeline
        learned = memory.Memory(timeline.now, timeline.origins, timeline.known_at, self._estimator.knowledge)
        return memory.pack(learned, self._bound.problem, self._wiring())

    def restore(self, packed: dict[str, Any]) -> None:
        """Before the first frame. Raises ValueError, and then changes nothing."""
        learned = memory.unpack(packed, self._bound.problem, self._wiring())
        try:
            self._estimator.resume(learned.positions, learned.origins, learned.knowledge)
        except NUMERICAL_FAILURES as error:
            self._estimator.resume({}, {}, Knowledge.none(self._bound.problem.space))
            raise ValueError(f"the feeder cannot be solved with its positions: {error}") from error
        self._estimator.timeline.known_at = learned.known_at

    def restart(self) -> None:
        """Go on as a new process would. Only the counts of frames and readings are kept."""
        aligner, meters = self._aligner, self._bound.meters
        self._begin()
        self._aligner.count_on_from(aligner)
        self._bound.meters.counts.update(meters.counts)

    def _begin(self) -> None:
        site, settings, publish_hz = self._site, self._site.estimator, self._site.publish.rate_hz
        self._bound = bind(self._document, self._feeder)
        coast_hz = min(publish_hz * math.ceil(1 / publish_hz), settings.rate_hz)  # cycles need ticks too
        self._aligner = Aligner(site.pmus, settings.rate_hz, settings.wait_ms / 1e3, coast_hz)
        self._inbox, self._suspect_events = Inbox(site, self._bound), SuspectEvents()
        self._digest = Digest(site, self._feeder, self._submit) if site.flows or site.alarms else None
        self._suspects: dict[str, str] = {}
        self._flagged_at: dict[int, float] = {}
        self._stepped_at = None
        self._estimator = self._new_estimator()

    def _new_estimator(self) -> Estimator:
        try:
            return Estimator(self._bound.problem, self._bound.forecast, self._submit)
        except NUMERICAL_FAILURES as error:
            cause = f"the feeder cannot be solved at its forecast ({error}); check it, and loads.scale"
            raise InputError(Fault(self._feeder.path, "", cause)) from error

    def _wiring(self) -> list[str]:
        channels = (channel for pmu in self._site.pmus for channel in pmu.channels.values())
        return [f"{c.place.lower()} × {c.ratio} ∠ {c.angle_deg}" for c in channels]

    def _on_ticks(self, ticks: list[Tick]) -> list[Output]:
        outputs: list[Output] = []
        for tick in ticks:
            outputs += self._on_tick(tick)
        for notice in self._aligner.take_notices():
            outputs.append(event(ticks[-1].time, *notice))
        return outputs + self._digest.take() if self._digest else outputs

    def _on_tick(self, tick: Tick) -> list[Output]:
        if self.behind:
            self._counts["ticks_skipped"] += 1
            return []
        self.idle()
        reported = self._inbox.apply_operations(tick.time, self._estimator)
        self._estimator.step(tick.time, tick.phasors)
        self._stepped_at = tick.time
        self._counts["ticks"] += 1
        self._note_suspects(tick)
        state = self._state(tick) if self._beat.falls_on(tick.time) else []
        outputs: list[Output] = [*state, *reported]
        if findings := self._estimator.findings():
            outputs += self._events(tick.time, findings)
        if self._suspects or self._suspect_events.announced:
            outputs += self._suspect_events.update(tick.time, self._suspects)
        return outputs

    def _note_suspects(self, tick: Tick) -> None:
        estimator, names = self._estimator, self._bound.problem.channels.names
        if not (tick.flagged or self._suspects or estimator.suspects.diagnoses or estimator.mailbox.refused):
            return
        flags = self._flagged_at | dict.fromkeys(tick.flagged, tick.time)
        self._flagged_at = {
            k: at for k, at in flags.items() if abs(tick.time - at) < FLAG_S and np.isnan(tick.phasors[k])
        }
        reported = estimator.timeline.just_reported(tick.time)
        self._suspects = {
            names[k]: describe_symptom(found, reported)
            for k, found in sorted(estimator.suspects.diagnoses.items())
        }
        self._suspects |= {names[k]: FLAGGED for k in self._flagged_at} | dict.fromkeys(
            estimator.mailbox.refused, IMPLAUSIBLE
        )

    def _state(self, tick: Tick) -> list[State]:
        if (estimate := self._estimator.estimate()) is None:
            self._counts["states_withheld"] += 1
            return []
        self._counts["states"] += 1
        state: State = {
            "type": "state",
            "time": tick.time,
            "vm_pu": estimate.vm_pu,
            "va_deg": estimate.va_deg,
            "vm_sigma_pu": estimate.vm_sigma_pu,
            "p_kw": estimate.p_kw,
            "q_kvar": estimate.q_kvar,
            "suspect": list(self._suspects),
            "fits": self._estimator.fits,
            "pmu_age_s": self._estimator.pmu_age_s,
            "dead": estimate.dead,
            "frequency_hz": tick.frequency_hz,
            "reference_deg": estimate.reference_deg,
        }
        return [state]

    def _events(self, time: float, findings: list[Finding]) -> Iterator[Output]:
        for finding in findings:
            match finding:
                case Moved(moved_at, name, before, after):
                    self._inbox.operations.found(self._estimator.timeline, name, moved_at)
                    yield operation_event(
                        moved_at, self._feeder.elements[name], before, after, reported=False
                    )
                case Rephased():
                    yield phase_event(time, finding, self._feeder.connection(finding.load, finding.phase))
                case MissingLoad():
                    yield missing_load_event(time, finding)
                case Outage():
                    yield outage_event(finding)
                case Standing():
                    yield positions_message(time, finding)
                case Disturbance():
                    yield disturbance_event(finding)
                case Restarted(cause):
                    self._counts["restarts"] += 1
                    yield restart_event(time, self._site.site, cause)
                case Noisy(number, noise):
                    yield noise_event(time, self._site.pmus[number].idcode, noise)
