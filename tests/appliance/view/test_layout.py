import itertools

import numpy as np
import orjson
import pytest
from hypothesis import given
from hypothesis import strategies as st

from appliance.view.diagram import Diagram
from appliance.view.layout import fill_in, one_line_diagram, spanning_tree
from tests.appliance.view.examples import ANGLES, model

NAN = np.nan
forests = st.integers(1, 40).flatmap(lambda size: st.tuples(*(st.integers(-1, k - 1) for k in range(size))))


def drawn(**buses):
    return orjson.loads(Diagram(orjson.dumps(model(buses=model()["buses"] | buses))).json)


def test_the_tree_leaves_out_a_tie_and_finds_each_islands_head():
    ends = np.array([[1, 0], [1, 2], [1, 2], [0, 3], [3, 2], [4, 5], [5, 5]])
    assert spanning_tree(ends, np.array([0, 1, 2, 1, 9, 8, 0.0])).tolist() == [-1, 0, 1, 0, 5, -1, -1]


@given(forests)
def test_a_one_line_diagram_has_no_two_buses_in_one_place_and_no_crossing(parents):
    places = one_line_diagram(np.array(parents))
    assert len(np.unique(places, axis=0)) == len(parents)
    links = [(places[parent], places[bus]) for bus, parent in enumerate(parents) if parent >= 0]
    assert all(far[0] == near[0] + 1 for near, far in links)
    for (a, b), (c, d) in itertools.combinations(links, 2):
        if a[0] == c[0] and a[1] != c[1]:  # two elbows in one column, from different buses
            assert max(a[1], b[1]) < min(c[1], d[1]) or max(c[1], d[1]) < min(a[1], b[1])


def test_a_long_chain_needs_no_recursion():
    assert one_line_diagram(np.arange(-1, 9999))[-1].tolist() == [9999, 0]


def test_unplaced_buses_go_between_or_beside_their_neighbours():
    places = np.array([[0, 0], [NAN, NAN], [20, 0], [22, 0], [NAN, NAN], [NAN, NAN], [NAN, NAN]]) + 5e6
    filled = fill_in(places, np.array([-1, 0, 1, 2, 3, 3, -1])) - 5e6
    assert filled[:4] == pytest.approx(np.array([[0, 0], [10, 0], [20, 0], [22, 0]]), abs=1e-3)
    assert np.hypot(*(filled[4:6] - filled[3]).T) == pytest.approx([1, 1], abs=1e-3)
    assert np.hypot(*(filled[4] - filled[5])) > 0.5
    assert filled[6] == pytest.approx([0, 0])


def test_the_models_coordinates_are_kept():
    page = drawn(x=[0.0, 10.0, 20.0, 10.0, None])
    assert (page["schematic"], page["unplaced"], page["buses"]["x"][:4]) == (False, 1, [0, 10, 20, 10])
    assert None not in page["buses"]["x"] + page["buses"]["y"]


@pytest.mark.parametrize("x", [[None] * 5, [0.0] * 5, [3.0, None, None, None, None], [1e300] * 5])
def test_without_usable_coordinates_there_is_a_one_line_diagram(x):
    page = drawn(x=x, y=[0.0] * 5)
    assert page["schematic"]
    assert page["buses"]["x"] == [0, 1, 2, 2, 3]


def test_one_bus_alone_can_be_drawn():
    buses = {"name": ["a"], "x": [None], "y": [None], "distance_km": [0]}
    branches = {"name": [], "from_bus": [], "to_bus": [], "phases": []}
    alone = model(nodes=["a.1", "a.4"], base_v=[1, 1], buses=buses, branches=branches, pmus=[], meters=[])
    diagram = Diagram(orjson.dumps(alone))
    assert diagram.phases(np.zeros(2, np.float32)).tolist() == [0, -1]
    assert diagram.beyond_limits(np.array([1.0, 0.01], np.float32)) == 0  # a neutral has no limits


def test_a_split_phase_service_counts_under_the_phase_that_feeds_it():
    diagram, angles = Diagram(orjson.dumps(model())), np.array(ANGLES, np.float32)
    assert diagram.phases(angles).tolist() == [0, 1, 2] * 3 + [1, 1, 1]
    angles[-2:] = 0, -120  # a true two-phase bus
    assert diagram.phases(angles)[-2:].tolist() == [0, 1]
