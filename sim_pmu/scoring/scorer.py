"""Pairs each state that the appliance sends with the truth of the same tick."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import orjson

from appliance.common.arrays import Indices
from sim_pmu.scenario.limits import Figure
from sim_pmu.scoring.events import CLAIMED, Claim, claim_of, event_figures
from sim_pmu.scoring.expectations import Expectations
from sim_pmu.scoring.result import Profile, Remark, Result
from sim_pmu.scoring.series import Row, Table, figures_of, rms
from sim_pmu.simulation.items import Frame, Truth
from sim_pmu.simulation.simulation import Simulation
from sim_pmu.world.plant import DEAD_PU

PATIENCE_S = 90.0  # a state that is later than this counts as never sent
MAX_REMARKS = 1000
WRONG_PU, WRONG_SIGMAS = 0.005, 5  # a node that is off by more than both is silently wrong
UNDECIDED_PU = 0.1  # a σ this large says that the node may be live or dead


class Scorer:
    """Told the truth and the frames as they leave, and handed whatever the appliance publishes."""

    def __init__(self, simulation: Simulation) -> None:
        self.states = 0
        self.latest: Row | None = None
        self.problems: set[str] = set()  # each fails the run, whatever its limits
        self._scenario, self._model = simulation.scenario, simulation.world.model
        self._incidents, self._blur_s = simulation.incidents, simulation.blur_s
        self._expectations = Expectations(self._scenario, simulation.meters.loads, self._blur_s)
        levels = abs(self._model.voltages_pu)
        lowest = int(np.argmin(np.where(levels > DEAD_PU, levels, np.inf)))
        self._watched = [self._model.nodes.index(node.lower()) for node in self._scenario.watch] or [lowest]
        self._order: tuple[Indices, Indices] | None = None  # where the model has our nodes and loads
        self._start = 0.0
        self._online = False
        self._upcoming: Iterator[Truth] = iter(())
        self._expected_until = 0.0
        self._awaited: dict[int, Truth] = {}
        self._sent_at: dict[int, float] = {}
        self._frames_sent: Counter[int] = Counter()
        self._heard = self._heard_before = Counter[int]()  # frames, by the appliance's own count
        self._frames_heard: float | None = None
        self._rows, self._traces = Table(len(Row._fields)), Table(1 + 3 * len(self._watched))
        self._profile: Profile | None = None
        self._remarks: list[Remark] = []
        self._claims: set[Claim] = set()  # a set, since the broker may deliver an event twice

    @property
    def appliance_ready(self) -> bool:
        return self._order is not None and self._online

    def begin(self, start: float, upcoming: Iterable[Truth] = ()) -> None:
        """`upcoming` is the truth where it is known beforehand. It is drawn on as states come."""
        self._start, self._upcoming = start, iter(upcoming)
        self._heard_before = self._heard

    def finish(self) -> None:
        """Whatever has not come by now never will."""
        self._draw_truth(until=math.inf)
        self._give_up(before=math.inf)

    def awaits(self, time: float) -> bool:
        return self._tick(time) in self._awaited

    def expect(self, truth: Truth) -> None:
        self._awaited[self._tick(truth.time)] = truth
        self._expected_until = truth.time
        self._give_up(before=truth.time - PATIENCE_S)

    def sent(self, frame: Frame, now: float) -> None:
        self._frames_sent[frame.idcode] += frame.sound
        if self.awaits(frame.stamp):
            self._sent_at[self._tick(frame.stamp)] = now

    def hear(self, payload: bytes, arrival: float = math.nan) -> None:
        try:
            message = orjson.loads(payload)
            match message["type"]:
                case "model":
                    self._take_model(message)
                case "state":
                    self._take_state(message, arrival)
                case "status":
                    self._take_status(message)
                case "event" if self._start:
                    self._take_event(message)
        except (ValueError, TypeError, LookupError, AttributeError, OverflowError):
            self.problems.add("A message on the appliance's topics could not be read")

    def result(self, name: str, live: bool) -> Result:
        series = dict(zip(Row._fields, self._rows.columns(), strict=True))
        played_s = self._expected_until - self._start
        figures = figures_of(series)
        figures |= event_figures(self._claims, self._incidents, self._scenario, self._blur_s, played_s)
        if self._frames_heard is not None:
            figures[Figure.FRAMES_HEARD] = self._frames_heard
        if Figure.VOLTAGE_RMSE not in figures:
            self.problems.add("No state came that could be scored")
        elapsed, *columns = self._traces.columns()
        traces = {
            self._model.nodes[node]: np.array([elapsed, *columns[place :: len(self._watched)]])
            for place, node in enumerate(self._watched)
        }
        problems = sorted(self.problems)
        return Result(
            name, self._scenario, live, figures, problems, series, traces, self._profile, self._remarks
        )

    def _tick(self, time: float) -> int:
        return round(time * self._scenario.estimator.rate_hz)

    def _draw_truth(self, until: float) -> None:
        while self._expected_until < until and (truth := next(self._upcoming, None)):
            self.expect(truth)

    def _give_up(self, before: float) -> None:
        while self._awaited and self._awaited[tick := next(iter(self._awaited))].time < before:
            elapsed = self._awaited.pop(tick).time - self._start
            self._sent_at.pop(tick, None)
            self._rows.append(Row(elapsed, self._expectations.scored(elapsed)))

    def _take_model(self, model: Any) -> None:
        try:
            self._order = (
                _places(self._model.nodes, model["nodes"]),
                _places(self._model.loads, model["loads"]),
            )
        except KeyError as error:
            self.problems.add(f"The appliance's model lacks {error}: it runs on another feeder")

    def _take_status(self, status: Any) -> None:
        self._online = bool(status["online"])
        if self._online:
            self._heard = Counter({pmu["idcode"]: pmu["counts"].get("frames", 0) for pmu in status["pmus"]})
            heard = self._heard - self._heard_before
            if shares := [heard[idcode] / sent for idcode, sent in self._frames_sent.items() if sent]:
                self._frames_heard = min(shares)

    def _take_event(self, event: Any) -> None:
        elapsed = float(event["time"]) - self._start
        if len(self._remarks) < MAX_REMARKS:
            self._remarks.append(Remark(elapsed, str(event["kind"]), str(event.get("text", ""))))
        if event["kind"] in CLAIMED:
            self._claims.add(claim_of(event, elapsed))

    def _take_state(self, state: Any, arrival: float) -> None:
        self._draw_truth(until=state["time"])
        if self._order is None or not self.awaits(state["time"]):
            return
        (nodes, loads), tick = self._order, self._tick(state["time"])
        magnitude, angle, sigma = (
            np.array(state[key], float)[nodes] for key in ("vm_pu", "va_deg", "vm_sigma_pu")
        )
        power = (np.array(state["p_kw"], float) + 1j * np.array(state["q_kvar"], float))[loads]
        if not all(np.isfinite(values).all() for values in (magnitude, angle, sigma, power)):
            self.problems.add("A state held a number that is not finite")
            return
        suspect = {name.lower() for name in state["suspect"]}
        truth = self._awaited.pop(tick)
        elapsed, true_magnitude = truth.time - self._start, np.abs(truth.voltages_pu).astype(float)
        faulty, sound = self._expectations.faulty(elapsed), self._expectations.sound(elapsed)
        # One node that is honestly undecided would swamp the errors, and its σ would hide any overconfidence.
        undecided = sigma >= UNDECIDED_PU
        rightly_dead = np.maximum(magnitude, true_magnitude) < DEAD_PU  # what is left on it is only induced
        judged = ~(undecided | rightly_dead)
        if not judged.any():
            judged[:] = True
        off = abs(magnitude - true_magnitude)
        self.latest = Row(
            elapsed=elapsed,
            scored=self._expectations.scored(elapsed),
            came=True,
            error=rms((magnitude * np.exp(1j * np.radians(angle)) - truth.voltages_pu)[judged]),
            forecast_error=rms((truth.forecast_voltages_pu - truth.voltages_pu)[judged]),
            magnitude_error=rms(off[judged]),
            sigma=rms(sigma[judged]),
            undecided=float(undecided.mean()),
            load_error=rms(power - truth.power),
            load=rms(truth.power),
            silently_wrong=bool(((off > WRONG_PU) & (off > WRONG_SIGMAS * sigma) & ~rightly_dead).any()),
            faulty=len(faulty),
            faulty_named=len(faulty & suspect),
            sound=len(sound),
            sound_named=len(sound & suspect),
            latency_ms=1000 * (arrival - self._sent_at.pop(tick, math.nan)),
        )
        self.states += 1
        self._rows.append(self.latest)
        self._profile = Profile(self._model.nodes, true_magnitude, magnitude, sigma)
        self._traces.append(
            (elapsed, *true_magnitude[self._watched], *magnitude[self._watched], *sigma[self._watched])
        )


def _places(ours: list[str], theirs: list[str]) -> Indices:
    place = {name.lower(): index for index, name in enumerate(theirs)}
    return np.array([place[name] for name in ours], np.intp)
