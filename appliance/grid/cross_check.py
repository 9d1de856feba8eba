"""A loaded feeder held against OpenDSS's solution of the same script."""

from collections.abc import Iterator

import numpy as np

from appliance.common.arrays import Complexes, Floats
from appliance.grid.network import Network
from appliance.grid.powerflow import NUMERICAL_FAILURES, Cases, FixedPoint

AGREEMENT_PU = 1e-3


def doubts(network: Network, theirs: Complexes) -> Iterator[str]:
    """What the user should know before trusting the model. `theirs` is OpenDSS's solution, in volts."""
    yield from _odd_bases(network, theirs)
    yield from _odd_ratings(network, theirs)
    yield from _disagreement(network, theirs)


def _disagreement(network: Network, theirs: Complexes) -> Iterator[str]:
    feeder = network.feeder
    try:
        ours = FixedPoint(network).solve(Cases.of_loads(feeder, feeder.nameplate))[:, 0]
    except NUMERICAL_FAILURES:
        yield "OpenDSS solves this feeder but our power flow does not, so it may not be estimated"
        return
    # A dead conductor floats at whatever is induced in it, which matters only if a load hangs there.
    compared = network.live | np.isin(np.arange(len(ours)), feeder.legs.ends)
    gaps = abs(ours - theirs) / feeder.base_v * compared
    if count := (gaps > AGREEMENT_PU).sum():
        worst = int(gaps.argmax())
        base = feeder.base_v[worst]
        yield (
            f"our power flow differs from OpenDSS's by over {AGREEMENT_PU} pu at {count} of {len(gaps)} "
            f"nodes, most at {feeder.nodes[worst]} by {gaps[worst]:.4f} pu: {abs(ours[worst]) / base:.4f} "
            f"against {abs(theirs[worst]) / base:.4f} in OpenDSS. Estimates carry this error"
        )


def _odd_bases(network: Network, volts: Complexes) -> Iterator[str]:
    feeder = network.feeder
    levels = np.zeros(len(feeder.buses))
    np.maximum.at(levels, feeder.bus_of_node, abs(volts) / feeder.base_v * network.live)
    if odd := _root_three_off(levels):
        bus, base = [*feeder.buses][odd[0]], feeder.base_v[feeder.bus_of_node == odd[0]][0]
        yield (
            f"bus {bus} stands at {levels[odd[0]] * base:.0f} V to ground but its voltage base is "
            f"{base:.0f} V, so it shows as {levels[odd[0]]:.2f} pu ({len(odd)} such buses). "
            "VoltageBases are between phases; correct them, or use SetkVBase with kVLN"
        )


def _odd_ratings(network: Network, volts: Complexes) -> Iterator[str]:
    feeder = network.feeder
    levels = np.zeros(len(feeder.loads))
    np.maximum.at(levels, feeder.legs.load, abs(feeder.across_legs @ volts) / feeder.legs.rated_v)
    if odd := _root_three_off(levels):
        yield (
            f"the kV of {feeder.loads[odd[0]]} is about √3 off its bus: it stands at {levels[odd[0]]:.2f} "
            f"of its rating, so its power is not the one given ({len(odd)} such elements). "
            "kV is between phases, but for one phase to neutral"
        )


def _root_three_off(levels: Floats) -> list[int]:
    return list(np.flatnonzero((levels > 1.5) | ((levels > 0.5) & (levels < 0.64))).tolist())
