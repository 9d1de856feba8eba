from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from appliance.grid.loading import load_feeder
from appliance.planning import spots
from appliance.planning.case import PAPER_DEVICE, Device, feeder_case, paper_case, read_case
from appliance.planning.model import Model, informed
from appliance.planning.placement import picks, placement_order
from appliance.planning.spots import channels_at, free_spots

PASE_ORDER = [33, 32, 31, 18, 17, 30, 16, 29, 15, 14, 13, 28, 12, 11, 10, 9]


def test_the_33_bus_order_is_the_papers(bus33):
    assert [int(spot.bus) for spot in placement_order(paper_case(bus33), PAPER_DEVICE, 16)] == PASE_ORDER


@pytest.mark.parametrize("by", ["average", "worst"])
def test_each_pick_is_the_best_of_all_tried_in_full(bus33, by):
    model, device, buses = Model(feeder_case(bus33)), Device(), ["2", "6", "13", "18", "24", "30"]
    belief, left = model.metered, free_spots(bus33, model.network.live, buses, currents=True)

    def with_pmu(spot):
        return informed(belief, model.readings(channels_at([spot], device.noise, device.bias)).of_one_frame())

    def cost(spot):
        covariance = model.voltages @ with_pmu(spot).times(model.voltages.T)
        return np.sqrt(2 * covariance.diagonal().mean() if by == "average" else np.linalg.norm(covariance, 2))

    for pick in islice(picks(model, device, by, buses), 3):
        reported = pick.errors.armsev if by == "average" else pick.worst_case
        assert reported == pytest.approx(min(map(cost, left)), rel=1e-4)
        belief, left = with_pmu(pick.spot), [spot for spot in left if spot.bus != pick.spot.bus]


def test_no_pmu_goes_to_a_bus_that_has_one_or_is_dead(site_file):
    order = {spot.bus: spot for spot in placement_order(read_case(site_file()), Device(), 10)}
    assert order.keys() == {"mid", "end", "side"}
    assert list(order["side"].probes) == ["side.2"]
    assert order["mid"].line in ("Line.far", "Line.lateral")
    assert order["end"].line is None  # its only line is open


def test_pmus_that_are_there_move_the_next_one(bus33):
    case = paper_case(bus33)
    installed = channels_at([spots.spot_at(bus33, bus) for bus in ("31", "32", "30")], 0.001, 0)
    assert placement_order(replace(case, installed=installed), PAPER_DEVICE, 1)[0].bus == "18"


def test_too_many_spots_are_thinned_to_three_phase_ones(small, monkeypatch):
    monkeypatch.setattr(spots, "MAX_SPOTS", 2)
    assert [
        spot.bus for spot in free_spots(small, Model(feeder_case(small)).network.live, small.buses, True)
    ] == ["head", "end"]


def test_a_delta_feeder_is_measured_between_phases(shared_data):
    feeder = load_feeder(next(shared_data.glob("feeders/**/ieee37.dss")))
    first = placement_order(feeder_case(feeder), Device(currents=False), 1)[0]
    assert list(first.probes) == [f"{first.bus}.{pair}" for pair in ("1.2", "2.3", "3.1")]
