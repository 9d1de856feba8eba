"""What is published, as one vector that is linear in the frame step's weights."""

from typing import NamedTuple

import numpy as np

from appliance.common.arrays import Complexes, Floats, Singles
from appliance.estimation.model.linearisation import OperatingPoint
from appliance.grid.feeder import Feeder
from appliance.grid.powerflow import drawn_share


class Parts(NamedTuple):
    vm_pu: slice
    va_deg: slice
    p_kw: slice
    q_kvar: slice
    reference_deg: slice

    @classmethod
    def of(cls, feeder: Feeder) -> "Parts":
        ends = np.cumsum([0, *2 * [len(feeder.nodes)], *2 * [len(feeder.loads)], 1]).tolist()
        return cls(*map(slice, ends, ends[1:]))


def node_volts(feeder: Feeder, outputs: Singles) -> Complexes:
    """The voltages that the outputs stand for."""
    parts = Parts.of(feeder)
    angles = np.radians(outputs[parts.va_deg] + outputs[parts.reference_deg], dtype=float)
    return np.asarray(outputs[parts.vm_pu] * feeder.base_v * np.exp(1j * angles))


def outputs_of(feeder: Feeder, volts: Complexes, demand: Complexes) -> Floats:
    share, reference = load_share(feeder, volts), np.angle(volts[feeder.reference])
    angles = np.angle(volts * np.exp(-1j * reference), deg=True) * (volts != 0)
    drawn = [demand.real * share.real, demand.imag * share.imag]
    return np.concatenate([abs(volts) / feeder.base_v, angles, *drawn, [np.degrees(reference)]])


def load_share(feeder: Feeder, volts: Complexes) -> Complexes:
    """For each load, P drawn over P demanded + j the same for Q."""
    return np.asarray(feeder.sum_legs @ (feeder.legs.share * drawn_share(feeder, volts)))


def output_slopes(point: OperatingPoint, volts: Complexes, states: Floats, response: Complexes) -> Floats:
    """Output × case, for changes of the state and the changes of voltage that they bring."""
    feeder = point.network.feeder
    power, share = point.space.power(states), load_share(feeder, volts)[:, None]
    turns = np.degrees((response / np.where(volts != 0, volts, np.inf)[:, None]).imag)
    angles = (turns - turns[feeder.reference]) * (volts != 0)[:, None]
    drawn = [power.real * share.real, power.imag * share.imag]
    return np.vstack([magnitude_slopes(feeder, volts, response), angles, *drawn, turns[[feeder.reference]]])


def magnitude_slopes(feeder: Feeder, volts: Complexes, response: Complexes) -> Floats:
    return np.asarray((response * (np.exp(-1j * np.angle(volts)) / feeder.base_v)[:, None]).real)
