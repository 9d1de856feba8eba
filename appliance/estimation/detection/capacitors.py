"""Capacitors on their own controls, whose positions no one has reported and no PMU has seen change."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtr

from appliance.common.arrays import Floats
from appliance.estimation.detection import priors
from appliance.estimation.detection.switching import Effect
from appliance.estimation.detection.table import Table
from appliance.estimation.measurements.scada import Sensor, sensor_rows, sensor_values
from appliance.estimation.model.algebra import inverse
from appliance.estimation.model.covariance import Gaussian, variance_along
from appliance.estimation.model.linearisation import Linearisation
from appliance.estimation.model.outputs import Parts, magnitude_slopes
from appliance.estimation.model.positions import Origin
from appliance.grid.feeder import CapacitorControl, Element, Feeder
from appliance.grid.probes import Probe

ON_MANUAL = 0.02  # the share of controls that do not do as they are set
SURE = 0.95  # that it stands the other way, before the model follows
SEEN_SIGMAS = 6.0  # of a step between two frames
MOST_EVIDENCE = 2 * np.log(1e3)  # the loads' power factors are no surer than this


class CapacitorDoubt(NamedTuple):
    moves: dict[str, float]
    variance: Floats  # of each node's magnitude


def control_sensors(feeder: Feeder, capacitors: Sequence[Element]) -> dict[str, Sensor]:
    """What each one's control measures, where that is known."""
    return {
        each.name: _sensor(feeder, each.name, control)
        for each in capacitors
        if (control := each.capacitor_control) and control.quantity
    }


def _sensor(feeder: Feeder, name: str, control: CapacitorControl) -> Sensor:
    element = feeder.elements[control.element]
    nodes = element.terminals.ravel()
    volts = [Probe(nodes[[k]], np.ones(1, complex)) for k in control.conductors]
    amps = [Probe(nodes, np.eye(len(nodes), dtype=complex)[k], element) for k in control.conductors]
    if control.quantity == "kvar":
        return Sensor(name, "q_kvar", (*volts, *amps), 0.0)
    return Sensor(name, "magnitude", (*(volts if control.quantity == "voltage" else amps),), 0.0)


def doubt_capacitors(
    table: Table,
    linear: Linearisation,
    estimate: Gaussian,
    sensors: Mapping[str, tuple[int, Sensor]],
    origins: Mapping[str, Origin],
) -> CapacitorDoubt:
    """`sensors` has each control's, after its place in an effect."""
    space, rows = table.point.space, table.rows
    moves, variance = dict[str, float](), np.zeros(len(table.volts))
    if not (doubted := [*_doubted(table, origins)]):
        return CapacitorDoubt(moves, variance)
    # The filter has made up for a wrong position as far as it could. So it is judged against the bare prior.
    prior = space.prior()
    gain = prior.own[:, None] * rows.T + prior.shared @ (rows @ prior.shared).T
    precision = inverse(rows @ gain + np.outer(table.turning, table.turning) + np.eye(len(rows)))
    for effect in doubted:
        name = effect.element.name
        distance = -table.point.network.position(name) or 1.0
        shift = (distance * effect.phasors / table.sigma).view(float)
        score = np.clip((2 * rows @ estimate.mean - shift) @ precision @ shift, -MOST_EVIDENCE, MOST_EVIDENCE)
        if name in sensors:
            number, sensor = sensors[name]
            score += _by_control(
                effect.element, sensor, distance, distance * effect.sensors[number], table, linear, estimate
            )
        if (other := float(expit(score / 2))) > SURE:
            moves[name], other = float(distance > 0), 1 - other
        made_up = magnitude_slopes(
            space.feeder, table.volts, linear.response(gain @ precision @ shift[:, None])
        )
        variance += other * (distance * effect.outputs[Parts.of(space.feeder).vm_pu] - made_up[:, 0]) ** 2
    return CapacitorDoubt(moves, variance)


def _doubted(table: Table, origins: Mapping[str, Origin]) -> Iterator[Effect]:
    space = table.point.space
    for capacitor in space.parameters.capacitors:
        effect, origin = table.effects.get(capacitor.name), origins.get(capacitor.name)
        if (
            effect
            and origin is not Origin.REPORTED
            and not (origin is Origin.FOUND and _is_seen(table, effect))
        ):
            yield effect


def _is_seen(table: Table, effect: Effect) -> bool:
    """Whether its next move would stand out from one frame to the next."""
    shift = (effect.phasors / table.sigma).view(float)
    covariance = priors.between_frames(table.point.space).seen_by(table.rows) + 2 * np.eye(len(shift))
    return bool(
        shift @ np.linalg.solve(covariance + np.outer(table.turning, table.turning), shift) > SEEN_SIGMAS**2
    )


def _by_control(
    capacitor: Element,
    sensor: Sensor,
    distance: float,
    change: float,
    table: Table,
    linear: Linearisation,
    estimate: Gaussian,
) -> float:
    """The score of the other position: how much likelier its control is to leave it there than here."""
    control, network = capacitor.capacitor_control, table.point.network
    assert control
    value = sensor_values([sensor], network, linear.volts_at(estimate.mean))[0]
    sigma = np.sqrt(variance_along(sensor_rows([sensor], network, linear), estimate)[0]) + 1e-9
    toward_on = np.sign(control.on - control.off)

    def stays(closed: bool, at: float) -> float:
        margin = toward_on * (at - control.off if closed else control.on - at)
        return float(ON_MANUAL + ndtr(margin / sigma))

    return float(2 * np.log(stays(distance > 0, value + change) / stays(distance < 0, value)))
