import orjson
import pytest
from hypothesis import given
from hypothesis import strategies as st

from appliance.view.live import KINDS, Live
from appliance.view.scene import HISTORY_S, MAX_EVENTS, history_json, scene_json
from drivers.mqtt.message import Message
from tests.appliance.view.examples import NODES, OFFLINE, START, alarms, event, flows, model, state, status


class Bench:
    def __init__(self, *messages):
        self.now, self.broker_fault = 0.0, None
        self.live = Live("north-1", lambda: self.broker_fault, lambda: self.now)
        self.send(*messages)

    def send(self, *messages, retained=False):
        for message in messages:
            self.send_bytes(message["type"], orjson.dumps(message), retained)

    def send_bytes(self, kind, payload, retained=False):
        self.live.receive(Message(0.0, f"phasoredge/north-1/{kind}", payload, retained))
        self.live.digest()

    @property
    def scene(self):
        return self.live.scene(None)

    @property
    def notices(self):
        return {notice["title"]: notice["text"] for notice in self.scene.notices}


@pytest.fixture
def bench():
    return Bench(model(), status(), state())


def test_each_stage_of_starting_up_is_named():
    bench = Bench()
    bench.broker_fault = "Refused."
    assert bench.notices == {"Broker down": "Refused."}
    bench.broker_fault = None
    assert "north-1" in bench.notices["No appliance"]
    bench.send(status())
    assert "no model" in bench.notices["Waiting"]
    bench.send(model())
    assert "no state" in bench.notices["Waiting"]
    assert bench.scene.stale
    bench.send(state())
    assert (bench.notices, bench.scene.stale) == ({}, False)


def test_a_state_goes_stale_and_then_the_status(bench):
    bench.now = 4
    assert (list(bench.notices), bench.scene.stale) == (["Stale"], True)
    assert bench.scene.status
    bench.now = 600
    assert "10 min" in bench.notices["Appliance silent"]
    assert bench.scene.status is None


def test_a_slow_site_is_given_three_of_its_periods():
    bench = Bench(model(publish_hz=0.1), state())
    for bench.now, stale in [(29, False), (31, True)]:
        bench.send(status())
        assert bench.scene.stale is stale


def test_the_will_makes_a_fresh_state_stale(bench):
    bench.send(OFFLINE)
    assert (list(bench.notices), bench.scene.stale) == (["Appliance down"], True)


def test_a_retained_state_is_not_news():
    bench = Bench()
    bench.send(model(), status(), state(), retained=True)
    assert bench.scene.diagram
    assert bench.scene.state is None


@pytest.mark.parametrize(
    ("changes", "title", "words"),
    [
        ({"fits": False}, "Does not fit", "do not rely"),
        ({"pmu_age_s": None}, "No PMU data", "yet"),
        ({"pmu_age_s": 40.0}, "No PMU data", "for 40 s"),
        ({"dead": [9], "vm": {"spur.2": 0.0}}, "De-energised", "1 of 12"),
        ({"vm": {"end.1": 0.94, "mid.2": 1.06}}, "Out of limits", "2 of 12"),
        ({"suspect": list("abcde")}, "Set aside", "a, b, c and 2 more"),
    ],
)
def test_a_doubtful_state_says_so(bench, changes, title, words):
    bench.send(state(1, **changes))
    assert list(bench.notices) == [title]
    assert words in bench.notices[title]


def test_only_the_newest_of_a_burst_of_states_is_read(bench):
    for payload in [b"never read"] * 100 + [orjson.dumps(state(5))]:
        bench.live.receive(Message(0.0, "phasoredge/north-1/state", payload))
    bench.live.digest()
    assert (bench.scene.state.time, bench.notices) == (START + 5, {})


def test_history_and_events_are_bounded(bench):
    for half in range(2 * HISTORY_S + 200):
        bench.send(state(half / 2), event(half))
    times = [past.time - START for past in bench.live.recent(None)]
    assert times == [second + 0.5 for second in range(100, HISTORY_S + 100)]
    assert len(bench.scene.events) == MAX_EVENTS
    assert bench.scene.events[0] == event(half)


def test_a_large_feeder_keeps_fewer_states(monkeypatch):
    monkeypatch.setattr("appliance.view.scene.MAX_HISTORY_BYTES", 5 * 12 * len(NODES))
    assert len(Bench(model(), *map(state, range(9))).live.recent(None)) == 5


def test_history_follows_a_clock_that_steps_back(bench):
    bench.send(state(1), state(2), state(3), state(1.5))
    assert [past.time - START for past in bench.live.recent(None)] == [0, 1.5]


def test_history_has_each_node_of_the_bus_and_no_value_while_it_is_dead(bench):
    bench.send(state(1, {"house.1": 0.0, "house.2": 0.5}, dead=[10]))
    history = orjson.loads(orjson.dumps(history_json(bench.live.diagram, bench.live.recent(None), 4)))
    assert (history["nodes"], history["vm_pu"]) == ([10, 11], [[1, None], [1, 0.5]])


def test_an_event_that_comes_twice_is_listed_once(bench):
    bench.send(event(), event(1), event())
    assert bench.scene.events == [event(1), event()]


def test_the_same_model_again_changes_nothing_and_a_new_one_starts_afresh(bench):
    bench.send(alarms(), model())
    assert bench.scene.state and bench.scene.alarms
    bench.send(model(nodes=NODES[::-1]))
    assert (bench.scene.state, bench.scene.alarms, bench.live.recent(None)) == (None, None, [])


def test_a_browser_is_not_sent_the_state_that_it_has(bench):
    first = scene_json(bench.scene, "")
    assert "state" in first
    assert "state" not in scene_json(bench.scene, first["state_key"])
    bench.send(state(0.1))
    assert "state" in scene_json(bench.scene, first["state_key"])


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (state(1, vm_pu=[1.0]), "vm_pu has 1 values, and the model has 12 nodes"),
        (state(1, dead=[12]), "a node that the model lacks"),
        (state(1, {"end.1": 1e300}), "a value over"),
        (state(1, {"end.1": None}), "vm_pu.6"),
        (model(version=2), "of version 2"),
        (model(publish_hz=0), "no sense"),
        (model(nodes=["nowhere.1"] * 12), "none of its buses"),
        (model(pmus=[{"idcode": 1, "channels": [], "bus": -1}]), "a bus that the model lacks"),
        (model(base_v=[]), "differ in length"),
        (event(text="x" * 100_000), "over the limit"),
    ],
)
def test_an_unreadable_message_is_named_and_the_last_good_state_stays(bench, message, cause):
    bench.send(message)
    assert cause in bench.notices["Unreadable"]
    assert bench.scene.state.time == START
    bench.now = 31
    assert "Unreadable" not in bench.notices


json_values = st.recursive(
    st.none() | st.booleans() | st.integers(-(2**63), 2**63) | st.floats() | st.text(max_size=30),
    lambda inner: st.lists(inner, max_size=5) | st.dictionaries(st.text(max_size=5), inner, max_size=3),
    max_leaves=8,
)


@pytest.mark.filterwarnings("error")
@given(st.data(), st.sampled_from(KINDS), st.binary(max_size=50))
def test_no_message_can_break_the_scene(data, kind, noise):
    bench = Bench(model(), status(), state())
    bench.send_bytes(kind, noise)
    for sound in (status(), event(), alarms(), flows(), state(1), model()):
        changed = sound | {data.draw(st.sampled_from(sorted(sound))): data.draw(json_values)}
        bench.send_bytes(sound["type"], orjson.dumps(changed))
        sent = orjson.dumps(scene_json(bench.scene, ""), option=orjson.OPT_SERIALIZE_NUMPY)
        assert orjson.loads(sent)["model_key"] == bench.live.diagram.key
