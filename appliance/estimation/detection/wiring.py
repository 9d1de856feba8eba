"""What no single frame shows: outages, wrong phases, and capacitors that switch unseen."""

from collections.abc import Sequence
from typing import NamedTuple

from appliance.common.arrays import Floats
from appliance.estimation.detection.capacitors import doubt_capacitors
from appliance.estimation.detection.outages.watch import OutageWatch
from appliance.estimation.detection.phases import PhaseWatch
from appliance.estimation.detection.table import Table
from appliance.estimation.measurements.batch import Batch
from appliance.estimation.measurements.phasors import Channels
from appliance.estimation.measurements.rounds import SolvedRound
from appliance.estimation.measurements.scada import Sensor
from appliance.estimation.model.covariance import Gaussian
from appliance.estimation.model.linearisation import Linearisation
from appliance.estimation.model.positions import Move, Origin

LONG_AGO_S = 86_400.0  # before any reading that is still of use


class Wiring(NamedTuple):
    moves: list[Move]
    variance: Floats  # of each node's magnitude, for what is still undecided


class WiringWatch:
    def __init__(
        self, channels: Channels, cycle_s: float, control_sensors: dict[str, tuple[int, Sensor]]
    ) -> None:
        self._outages, self._control_sensors = OutageWatch(channels, cycle_s), control_sensors
        self._phases: PhaseWatch | None = None  # most sites have no meter that sends a voltage

    def look(
        self,
        batch: Batch,
        rounds: Sequence[SolvedRound],
        table: Table,
        linear: Linearisation,
        estimate: Gaussian,
    ) -> Wiring:
        network, now = table.point.network, batch.means.time
        outages = self._outages.look(batch, table)
        capacitors = doubt_capacitors(table, linear, estimate, self._control_sensors, batch.origins)
        moves = outages.moves + [Move(now, name, to, Origin.ASSUMED) for name, to in capacitors.moves.items()]

        for solved in rounds:
            self._phases = self._phases or PhaseWatch(table.point.space.feeder)
            self._phases.keep(solved, network)
        phases = self._phases.moves(network, table.volts) if self._phases else {}
        moves += [Move(now - LONG_AGO_S, name, phase, Origin.FOUND) for name, phase in phases.items()]
        return Wiring(moves, outages.variance + capacitors.variance)
