import orjson
import pytest
from hypothesis import given
from hypothesis import strategies as st

from appliance.history.checkpoint import Checkpoint

MEMORY = {"taps": {"reg1": 1.025}, "bias": [1e-3, -0.1 + 0.3]}


def restored(folder, fingerprint="feeder-a"):
    memories = []
    Checkpoint(folder, "north-1", fingerprint).load(memories.append)
    return memories


@pytest.fixture
def saved(tmp_path):
    checkpoint = Checkpoint(tmp_path / "state", "north-1", "feeder-a")
    checkpoint.save(MEMORY)
    return checkpoint


def test_what_is_saved_comes_back(saved, tmp_path, caplog):
    assert restored(saved.path.parent) == [MEMORY]
    assert restored(tmp_path / "first-start") == []
    assert "WARNING" not in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b"1.025", b"1.035", "damaged"),
        (b"]}}", b"", "not JSON"),
        (b"feeder-a", b"feeder-b", "another feeder"),
        (b'"version":2', b'"version":3', "format 1 to 2"),
    ],
)
def test_a_damaged_or_foreign_one_is_set_aside(saved, caplog, old, new, cause):
    saved.path.write_bytes(spoiled := saved.path.read_bytes().replace(old, new))
    assert restored(saved.path.parent) == []
    assert cause in caplog.text
    assert [path.read_bytes() for path in saved.path.parent.glob("*.rejected")] == [spoiled]
    assert not saved.path.exists()


def test_a_failed_write_leaves_the_last_checkpoint(saved):
    saved.path.with_suffix(".part").mkdir()
    saved.save({"taps": {}})
    assert saved.counts == {"checkpoints": 1, "checkpoint_failures": 1}
    assert restored(saved.path.parent) == [MEMORY]


JSON = st.recursive(
    st.none() | st.floats() | st.text(),
    lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner),
    max_leaves=5,
)
HEAD = {"format": "phasoredge checkpoint", "version": 1, "fingerprint": "feeder-a"}


@given(st.binary() | JSON.map(lambda value: orjson.dumps(HEAD | {"memory": value, "crc32": value})))
def test_arbitrary_content_is_never_restored(tmp_path_factory, content):
    folder = tmp_path_factory.mktemp("state")
    (folder / "north-1.checkpoint.json").write_bytes(content)
    assert restored(folder) == []
