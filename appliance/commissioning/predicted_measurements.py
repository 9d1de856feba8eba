"""Each channel's predicted measurement: where the site file puts it, and on the other phases there."""

from collections import defaultdict
from dataclasses import replace
from itertools import chain, permutations
from typing import NamedTuple

import numpy as np

from appliance.commissioning import priors
from appliance.commissioning.findings import Wire
from appliance.common.arrays import Bools, Complexes, Floats, Indices
from appliance.estimation import FrameModel
from appliance.grid.feeder import Feeder
from appliance.grid.probes import find_element
from appliance.site.binding import Bound, bind
from appliance.site.document import Document
from appliance.site.estimator import Estimator
from appliance.site.pmus import Channel
from appliance.site.schema import Site

PHASES = ("1", "2", "3")
BETWEEN_PHASES = (("1.2", "2.3", "3.1"), ("2.1", "3.2", "1.3"))
UNSHIFTED_VOLTAGE, UNSHIFTED_CURRENT = 5e-4, 0.02  # relative: what a linear shift to far taps misses
GENERATION_SIGMAS = 3.0


class Group(NamedTuple):
    """Up to three wires of one PMU, at one bus or in one element."""

    pmu: int
    is_voltage: bool
    wires: list[int]
    choices: list[tuple[str, ...]]  # ways to place them; the site file's comes first
    slots: Indices  # choice × wire: the channel of the model

    def permutation(self, choice: int) -> tuple[int, ...]:
        """For each wire, the wire whose place it takes, or −1."""
        written = self.choices[0]
        return tuple(written.index(place) if place in written else -1 for place in self.choices[choice])


class Prediction(NamedTuple):
    """By slot."""

    expected: Complexes
    covariance: Floats  # of the real and imaginary parts
    consuming: Bools  # a current that is drawn by loads, so that its angle is roughly known


def widen(site: Document[Site], feeder: Feeder, wires: list[Wire]) -> tuple[Bound, list[Group]]:
    """The site with a channel, called a slot, at every place where one of these wires may truly be."""
    sets = defaultdict[tuple[int, str, str], list[int]](list)
    for number, wire in enumerate(wires):
        stem, phase = split_place(wire)
        alone = "" if set(phase.split(".")) <= set(PHASES) else phase
        sets[wire.pmu, wire.kind, stem.lower() + alone].append(number)

    groups, channels, total = [], defaultdict[int, dict[str, Channel]](dict), 0
    for (pmu, kind, _), numbers in sorted(sets.items(), key=lambda entry: entry[0][0]):
        for chunk in (numbers[start : start + 3] for start in range(0, len(numbers), 3)):
            choices = _choices([wires[number] for number in chunk], feeder)
            # Two wires that are given one place get a slot each.
            keys = [
                [(place, choice[:k].count(place)) for k, place in enumerate(choice)] for choice in choices
            ]
            slots = {key: total + k for k, key in enumerate(dict.fromkeys(chain(*keys)))}
            total += len(slots)
            channels[pmu] |= {
                str(slot): Channel.model_validate({kind: key[0]}) for key, slot in slots.items()
            }
            by_choice = np.array([[slots[key] for key in row] for row in keys])
            groups.append(Group(pmu, kind == "voltage", chunk, choices, by_choice))

    pmus = tuple(site.value.pmus[pmu].model_copy(update={"channels": own}) for pmu, own in channels.items())
    # Every method has the same wide prior, and this one needs no ensemble for it.
    wide = site.value.model_copy(update={"pmus": pmus, "estimator": Estimator(method="fopc")})
    return bind(replace(site, value=wide), feeder), groups


def split_place(wire: Wire) -> tuple[str, str]:
    """The bus or element, and the nodes or conductor."""
    stem, _, phase = wire.place.partition(".") if wire.channel.voltage else wire.place.rpartition(".")
    return stem, phase.removesuffix(".0")


def parts_of(slots: Indices) -> Indices:
    """The places of the slots' real and imaginary parts."""
    return np.asarray((2 * slots[..., None] + [0, 1]).reshape(*slots.shape[:-1], -1))


def _choices(wires: list[Wire], feeder: Feeder) -> list[tuple[str, ...]]:
    stem, written = split_place(wires[0])[0], tuple(split_place(wire)[1] for wire in wires)
    if wires[0].channel.voltage:
        there = {phase for phase in PHASES if f"{stem.lower()}.{phase}" in feeder.node_index}
        families = [PHASES, *BETWEEN_PHASES]
    else:
        there, families = set(PHASES[: find_element(feeder, stem).phases]), [PHASES]
    choices = [written]
    for family in families if set(written[0].split(".")) <= there else ():
        choices += permutations([phase for phase in family if set(phase.split(".")) <= there], len(wires))
    return [tuple(f"{stem}.{phase}" for phase in choice) for choice in dict.fromkeys(choices)]


def predictions(model: FrameModel, is_voltage: Bools) -> tuple[Prediction, Prediction]:
    """As the test against the forecast has it: taps and capacitors as modelled, and anywhere."""
    space, sigma, forecast = model.table.point.space, model.table.sigma.repeat(2), model.table.forecast
    covariance = np.linalg.inv(forecast.inverse.precision) * np.outer(sigma, sigma)
    generators = space.of_load[~space.consumers].ravel()
    generation = (np.linalg.norm(model.state_gain[generators], axis=0) * sigma).reshape(-1, 2).max(axis=1)
    spread = np.sqrt(covariance.diagonal().reshape(-1, 2).sum(axis=1))
    consuming = ~is_voltage & (
        abs(forecast.expected) > np.maximum(GENERATION_SIGMAS * generation, spread / 4)
    )
    as_modelled = Prediction(forecast.expected, covariance, consuming)

    effects = [
        effect.phasors * (priors.TAP_SIGMA if effect.element.tap else priors.CAPACITOR_SIGMA)
        for effect in model.table.effects.values()
        if not effect.element.rewires
    ]
    moves = np.array(effects, complex).reshape(len(effects), len(is_voltage)).view(float)
    missed = np.where(is_voltage, UNSHIFTED_VOLTAGE, UNSHIFTED_CURRENT) * abs(forecast.expected)
    anywhere = covariance + moves.T @ moves + np.diag(missed.repeat(2) ** 2)
    return as_modelled, as_modelled._replace(covariance=anywhere)
