import json
import tracemalloc
from contextlib import ExitStack, closing

import pytest
from hypothesis import given
from hypothesis import strategies as st

from appliance.view.replay_file import MAX_HISTORY_STATES, ReplayFile
from appliance.view.scene import HISTORY_S
from drivers.errors import InputError
from tests.appliance.view.examples import START, alarms, event, flows, model, state, write_replay

STORY = [
    model(),
    state(0),
    state(1, {"end.1": 0.5}),
    event(1.5, "Öffnung"),
    alarms(2),
    flows(2),
    state(2),
    state(60, {"end.1": 0.25}),
]


@pytest.fixture
def path(tmp_path):
    return write_replay(tmp_path / "states.jsonl", *STORY)


@pytest.fixture
def opened():
    with ExitStack() as files:
        yield lambda path: files.enter_context(closing(ReplayFile(path)))


def titles(scene):
    return [notice["title"] for notice in scene.notices]


def test_a_time_shows_what_was_known_by_then(path, opened):
    file = opened(path)
    early, later = file.scene(START + 1.2), file.scene(START + 2)
    assert (early.state.vm_pu[6], early.events, early.alarms, early.losses) == (0.5, [], None, None)
    assert (later.events, later.alarms, later.losses["loss_kw"]) == ([STORY[3]], alarms(2), 41.26)
    assert file.scene(None).state.time == START + 60
    assert file.scene(0).state.time == START
    assert early.replay == {"start": START, "end": START + 60, "step": 1, "marks": [START + 1.5]}


def test_a_pause_in_the_file_looks_stale(path, opened):
    scene = opened(path).scene(START + 30)
    assert (scene.stale, titles(scene), scene.state.time) == (True, ["Stale"], START + 2)


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\n\n")]
)
def test_a_file_that_went_through_other_tools_reads_the_same(path, opened, encoding, newline):
    lines = [json.dumps(message, sort_keys=True, ensure_ascii=False) for message in STORY]
    path.write_bytes(newline.join(lines).encode(encoding))
    file = opened(path)
    assert [past.vm_pu[6] for past in file.recent(None)] == [1, 0.5, 1, 0.25]
    assert file.scene(START + 2).events == [STORY[3]]
    assert file.scene(START + 2).notices == []


def test_a_file_cut_short_opens_and_says_so(path, opened):
    path.write_bytes(path.read_bytes()[:-40])
    scene = opened(path).scene(None)
    assert scene.state.time == START + 2
    assert scene.notices[0]["text"].startswith("1, from line 8: damaged")


@pytest.mark.parametrize("odd", [state() | {"type": "State"}, alarms() | {"count": "many"}, event(text=None)])
def test_no_line_is_dropped_in_silence(path, opened, odd):
    [notice] = opened(write_replay(path, model(), state(), odd)).scene(None).notices
    assert "line 3" in notice["text"]


def test_a_state_that_cannot_be_read_is_named_by_its_line(path, opened):
    file = opened(write_replay(path, model(), state(1), state(0, vm_pu=[])))
    assert "line 3" in file.scene(START).notices[0]["text"]
    assert file.scene(START).stale
    assert [past.time for past in file.recent(None)] == [START + 1]


@pytest.mark.parametrize(
    ("messages", "cause"),
    [
        ([], "line 1: this is no model"),
        ([state()], "line 1: this is no model"),
        ([model(), event()], "it holds no state"),
        ([model(), state(), model(site="south"), state(1)], "line 3: another model"),
    ],
)
def test_what_is_no_replay_is_refused(path, messages, cause):
    with pytest.raises(InputError, match=cause):
        ReplayFile(write_replay(path, *messages))


def test_history_is_thinned_and_ends_at_the_time_asked(path, opened):
    times = [
        past.time - START
        for past in opened(write_replay(path, model(), *map(state, range(2000)))).recent(START + 1501)
    ]
    assert MAX_HISTORY_STATES / 2 <= len(times) <= MAX_HISTORY_STATES + 1
    assert (times[0], times[-1]) == (pytest.approx(1501 - HISTORY_S, abs=5), 1501)


def test_a_long_file_is_not_held_and_its_index_is_thinned_evenly(path, opened, monkeypatch):
    monkeypatch.setattr("appliance.view.replay_file.MAX_INDEXED", 100)
    write_replay(path, model(), *(state(second, p_kw=[1.5] * 2000) for second in range(700)))
    tracemalloc.start()
    file = opened(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < path.stat().st_size / 5
    assert [past.time - START for past in file.recent(None)] == list(range(0, 700, 8))
    assert titles(file.scene(START + 7)) == ["Long file"]


@given(st.binary(max_size=80), st.integers(0, 3000))
def test_any_damage_gives_a_scene_or_our_own_error(tmp_path_factory, noise, place):
    path = write_replay(tmp_path_factory.getbasetemp() / "damaged.jsonl", *STORY)
    whole = path.read_bytes()
    path.write_bytes(whole[:place] + noise + whole[place:])
    try:
        with closing(ReplayFile(path)) as file:
            assert all(scene.state or scene.notices for scene in map(file.scene, [START, START + 1, None]))
    except InputError as error:
        assert path.name in str(error)
