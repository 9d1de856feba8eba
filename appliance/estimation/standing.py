"""How the feeder stands, and what a change of that has cut off or brought back."""

from collections.abc import Iterator, Sequence

import numpy as np

from appliance.common.arrays import Bools
from appliance.estimation.findings import Outage, Position
from appliance.estimation.model.positions import Move, Origin, Timeline
from appliance.estimation.tracking.frame_model import FrameModel
from appliance.grid.feeder import Element, Kind, Positions

MOVABLE = (Kind.REGULATOR, Kind.CAPACITOR, Kind.SWITCH)


def positions_of(movable: Sequence[Element], timeline: Timeline, model: FrameModel) -> list[Position]:
    """Of those elements, and of whatever else stands otherwise than in the file."""
    feeder = model.table.point.space.feeder
    changed = (name for name, position in timeline.now.items() if position != feeder.position(name, {}))
    found = []
    for name in dict.fromkeys([*(element.name for element in movable), *changed]):
        position, origin = timeline.position(name), timeline.origins.get(name, Origin.ASSUMED)
        if name in model.tap_offsets and name not in timeline.reported:
            lowest, highest, step = feeder.elements[name].travel
            position = min(max(position + step * round(model.tap_offsets[name] / step), lowest), highest)
            origin = Origin.FOUND if model.tap_sigmas[name] < step / 2 else Origin.ASSUMED
        found.append(Position(name, round(position, 6), origin))
    return found


def outages(
    moves: Sequence[Move], before: Positions, after: Positions, model: FrameModel
) -> Iterator[Outage]:
    """Of the moves that took the feeder from one to the other."""
    point = model.table.point
    feeder, live_at = point.network.feeder, point.network.live_at

    def told(move: Move, element: Element, nodes: Bools) -> Iterator[Outage]:
        legs = feeder.legs_at(nodes)
        if legs.any():
            lost_kw = feeder.over_legs(point.demand(point.steady(model.state))).real[legs].sum()
            phases = np.unique(
                feeder.phase_of[element.terminals[-1][np.append(nodes, False)[element.terminals[-1]]]]
            )
            loads = len(np.unique(feeder.legs.load[legs]))
            yield Outage(move.time, element.name, phases.tolist(), loads, float(lost_kw), bool(move.position))

    rewiring = [
        (move, element)
        for move in moves
        if (element := feeder.part_of(move.name))
        and element.kind is not Kind.SOURCE
        and (element.rewires or move.name != element.name)
    ]
    if not rewiring:
        return
    was_live, live, newly_dead = live_at(before), live_at(after), np.zeros(len(feeder.nodes), bool)
    for move, element in rewiring:
        if not move.position:
            behind = live_at({**after, move.name: 1.0}) & ~live
            newly_dead |= behind
            yield from told(move, element, behind)
    for move, element in rewiring:
        behind = live_at({**before, move.name: 1.0}) & ~was_live
        if (
            move.position and not (behind & newly_dead).any()
        ):  # else the same outage has only been placed better
            yield from told(move, element, behind & live)
