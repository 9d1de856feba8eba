"""The `flows` and `alarms` messages, each at its own rate and worked out beside the frames."""

from collections import deque
from concurrent.futures import Future
from functools import partial

import numpy as np

from appliance.estimation import Estimate, Estimator, Fit, Submit
from appliance.grid.feeder import Feeder
from appliance.grid.powerflow import NUMERICAL_FAILURES
from appliance.reporting.alarms import Limit
from appliance.reporting.beat import Beat
from appliance.reporting.flows import Currents, FlowSolver
from appliance.reporting.messages import Alarms, Output
from appliance.site.schema import Site

MAX_WAITING = 4  # behind a long cycle


class Digest:
    def __init__(self, site: Site, feeder: Feeder, submit: Submit) -> None:
        self._submit, self._solver = submit, FlowSolver(feeder)
        self._flows_beat = site.flows and Beat(site.flows.rate_hz, site.estimator.rate_hz)
        self._alarms_beat = site.alarms and Beat(site.alarms.rate_hz, site.estimator.rate_hz)
        self._waiting: deque[Future[list[Output]]] = deque()
        self._is_phase = np.array([node[-2:] in (".1", ".2", ".3") for node in feeder.nodes])
        self.skipped = 0
        if limits := site.alarms:
            self._limits = [
                Limit("low_voltage", limits.vm_low_pu, feeder.nodes, limits),
                Limit("high_voltage", limits.vm_high_pu, feeder.nodes, limits),
                Limit("overload", limits.loading, [branch.name for branch in feeder.branches], limits),
            ]

    def start(self, time: float, estimator: Estimator) -> None:
        flows, alarms = (bool(beat and beat.falls_on(time)) for beat in (self._flows_beat, self._alarms_beat))
        flows &= not estimator.disturbed  # they are of the steady state
        if not (flows or alarms):
            return
        if len(self._waiting) >= MAX_WAITING:
            self.skipped += 1
            return
        if estimate := estimator.estimate():
            self._waiting.append(
                self._submit(partial(self._work, time, flows, alarms, estimator.fit, estimate))
            )

    def take(self, wait: bool = False) -> list[Output]:
        outputs = []
        while self._waiting and (wait or self._waiting[0].done()):
            try:
                outputs += self._waiting.popleft().result()
            except NUMERICAL_FAILURES:
                self.skipped += 1
        return outputs

    def _work(self, time: float, flows: bool, alarms: bool, fit: Fit, estimate: Estimate) -> list[Output]:
        currents = self._solver.solve(fit)
        outputs: list[Output] = [self._solver.message(time, currents)] if flows else []
        return outputs + (self._alarms(time, estimate, currents) if alarms else [])

    def _alarms(self, time: float, estimate: Estimate, currents: Currents) -> list[Output]:
        vm, vm_sigma = (
            np.where(self._is_phase, estimate.vm_pu.astype(float), np.nan),
            estimate.vm_sigma_pu.astype(float),
        )
        vm[estimate.dead] = np.nan
        checked = [(vm, vm_sigma), (vm, vm_sigma), self._solver.loading(currents)]
        events = [
            e for limit, values in zip(self._limits, checked, strict=True) for e in limit.check(time, *values)
        ]
        count = sum(int(limit.raised.sum()) for limit in self._limits)
        worst = [alarm for limit in self._limits for alarm in limit.worst]
        return [*events, Alarms(type="alarms", time=time, count=count, alarms=worst)]
