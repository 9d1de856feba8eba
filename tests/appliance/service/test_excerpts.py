import contextlib
import struct
import zlib

import numpy as np
import orjson
import pytest
from hypothesis import given
from hypothesis import strategies as st

from appliance.reporting.binary_state import ThinState, pack_state, read_state
from appliance.service.excerpts import NodeExcerpts, ThinExcerpt
from appliance.site.service import NodeTopics, Thin


def test_a_thin_state_holds_the_chosen_nodes_at_its_own_rate(model, state):
    thin = ThinExcerpt(Thin(rate_hz=0.5), model, [[3], [0, 1, 2], [0]])
    sent = [orjson.loads(p) for k in range(50) for _, p in thin.messages(state | {"time": 1000.3 + k / 10})]
    assert thin.model["nodes"] == ["b/#.2", "a.1", "a.2", "a.3"]
    assert [message["time"] for message in sent] == pytest.approx([1000.3, 1002, 1004])
    assert sent[0]["vm_pu"] == [0.95, 1.0, 1.01, 0.99]


def test_the_binary_layout_is_the_documented_one(model, state):
    ((_, payload),) = ThinExcerpt(Thin(format="binary"), model, [[0]]).messages(
        state | {"va_deg": np.full(4, -90.0)}
    )
    head = struct.pack("<2sBBIdfHHI", b"PE", 1, 1, zlib.crc32(b"a.1"), state["time"], 0.0, 0, 0, 1)
    assert payload == head + struct.pack("<Hhe", 32768, -16384, 1e-4)
    with pytest.raises(ValueError, match="other nodes"):
        read_state(payload, ["a.2"])
    with pytest.raises(ValueError, match="version 2"):
        read_state(b"PE\2" + payload[3:])


@given(st.floats(0, 1.9999), st.floats(-180, 180), st.floats(1e-6, 10))
def test_a_binary_state_reads_back_within_half_a_step(vm, va, sigma):
    state = read_state(pack_state(ThinState(1.5, *np.array([[vm], [va], [sigma]]), False, None, 3), 0))
    assert state.vm_pu[0] == pytest.approx(vm, abs=1.6e-5)
    assert (state.va_deg[0] - va + 180) % 360 == pytest.approx(180, abs=0.0028)
    assert state.vm_sigma_pu[0] == pytest.approx(sigma, rel=5e-4, abs=3e-8)
    assert (state.time, *state[4:]) == (1.5, False, None, 3)


@given(st.sampled_from([b"", b"PE\1"]), st.binary(max_size=60))
def test_arbitrary_bytes_are_a_state_or_a_value_error(start, rest):
    with contextlib.suppress(ValueError):
        assert 28 + 6 * len(read_state(start + rest).vm_pu) == len(start + rest)


def test_a_nodes_name_stays_one_level_of_its_topic(model, state):
    ((topic, payload),) = NodeExcerpts(NodeTopics(nodes=["b/#.2"]), model, [[3]]).messages(state)
    assert topic == "node/b%2F%23.2"
    assert orjson.loads(payload).items() >= {"node": "b/#.2", "vm_pu": 0.95, "time": state["time"]}.items()
