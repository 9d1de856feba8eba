from pathlib import Path
from typing import Annotated, Literal

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from pydantic import Field

from appliance.site.building import MAX_FAULTS
from appliance.site.document import inspect_document, read_document
from appliance.site.section import Section
from drivers.errors import InputError


class Step(Section):
    kind: Literal["step"] = "step"
    size: float = Field(1.0, gt=0)


class Pause(Section):
    kind: Literal["pause"]
    seconds: int


class Sample(Section):
    name: str = ""
    number: float = 0.0
    count: int = 0
    flag: bool = False
    either: float | str = 0.0
    path: Path = Path()
    step: Step = Step()
    extra: Step | None = None
    events: tuple[Annotated[Step | Pause, Field(discriminator="kind")], ...] = ()
    counts: list[Annotated[int, Field(ge=0)]] = Field([])


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (path := tmp_path / "file.yaml").write_text(text)
        return path

    return save


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("number: 1e-4", {"number": 1e-4}),
        ("number: '0,5'", {"number": 0.5}),
        ("{number: 0,75, count: 2}", {"number": 0.75, "count": 2}),
        ("count: 010", {"count": 10}),
        ("count: 0x1F", {"count": 31}),
        ("name: 650.10", {"name": "650.10"}),
        ("name: 010", {"name": "010"}),
        ("name: no\nflag: On", {"name": "no", "flag": True}),
        ("name: 12:30", {"name": "12:30"}),
        ("either: 5", {"either": 5.0}),
        ("either: '5'", {"either": 5.0}),
        ("either: five", {"either": "five"}),
        (r"path: models\new\feeder.dss", {"path": "models/new/feeder.dss"}),
        (r'path: "models\new\main.dss"', {"path": "models/new/main.dss"}),
        (r'path: "models\\m\xFCller.dss"', {"path": "models/müller.dss"}),
        ("Step:\n\xa0\xa0SIZE:\xa02", {"step": {"size": 2}}),
        ("step:\nevents:\nname: ~\nnumber: ''", {}),
        ("extra:", {"extra": {}}),
        ("extra: null", {}),
        ("---\n# nothing yet\n", {}),
        ("events: [{Kind: PAUSE, seconds: 3.0}]", {"events": [{"kind": "pause", "seconds": 3}]}),
        ("step: &s {size: 2}\nextra: *s", {"step": {"size": 2}, "extra": {"size": 2}}),
        ("step: &s {size: 2}\nextra: {<<: *s, Size: 3}", {"step": {"size": 2}, "extra": {"size": 3}}),
    ],
)
def test_values_are_taken_as_typed(saved, text, expected):
    assert read_document(saved(text), Sample).value == Sample(**expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("nmae: x", "line 1, nmae: unknown key; did you mean 'name'?"),
        ("step: {size:2}", "a colon needs a space after it"),
        ("name: a\nname: b", "line 2: duplicate key 'name', first given on line 1"),
        ("name: a\nName: b", "line 2, Name: duplicate key, first given on line 1"),
        ("number: 1,000", "line 1, number: '1,000' is ambiguous: write 1000 or 1.000"),
        ("number: .nan", "'.nan' is not a number"),
        ("count: 1.5", "1.5 is not a whole number"),
        ("flag: maybe", "neither true nor false"),
        ("step:\n  kind: stop", "line 2, step.kind: 'stop' is not one of step; did you mean 'step'?"),
        ("step:\n  size: -1", "line 2, step.size: -1 should be greater than 0"),
        ("counts:\n- 1\n-\n- -2", "line 4, counts[2]: -2 should be greater than or equal to 0"),
        ("events:\n- {kind: pause}", "line 2, events[0].seconds: is required"),
        ("events: {kind: step}", "events: expected a list"),
        ("step: fast", "step: expected `key: value` pairs, not 'fast'"),
        ("name: [a]", "name: expected a single value"),
        ("just words", "line 1: expected keys such as name"),
        ("step:\n\tsize: 1", "line 2: indented with a tab"),
        ("name: 'a\nnumber: 1", "that starts on line 1"),
        ("name: a\n---\nname: b", "line 3: a second document"),
        ("step: &s {size: *s}", "no anchor &s"),
        ('"\\e[2J": 1', "'\\x1b[2J': unknown key"),
        ("name: \x07", "control characters"),
    ],
)
def test_a_fault_names_its_place_and_cause(saved, text, message):
    with pytest.raises(InputError) as raised:
        read_document(path := saved(text), Sample)
    (fault,) = raised.value.faults
    assert fault.source == path
    assert message in str(fault)


def test_the_sound_parts_come_with_every_fault_and_keep_their_places(saved):
    text = "nmae: x\nnumber: many\nevents:\n- {kind: pause}\n- kind: step\n  size: 3\n  speed: 1\n"
    document, faults = inspect_document(saved(text), Sample)
    assert [fault.place.split(",")[0] for fault in faults] == ["line 1", "line 2", "line 4", "line 7"]
    assert document.value == Sample(events=[Step(size=3)])
    assert document.fault(("events", 0, "size"), "too big").place == "line 6, events[1].size"
    assert document.line(("events", 0, "left_out")) == 5


LAUGHS = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12))
CHAIN = "a0: &a0 x\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(100))
ECHOES = f"name: &a {'x' * 100_000}\ncounts: [{'*a, ' * 1000}]"


@pytest.mark.parametrize(
    "text",
    [LAUGHS, CHAIN, ECHOES, "[" * 200_000, " " * 9_000_000],
    ids=["wide", "chain", "text", "deep", "long"],
)
def test_limits(saved, text):
    with pytest.raises(InputError, match=r"the limit of|maximum nesting"):
        read_document(saved(text), Sample)


def test_faults_without_end_are_cut_short(saved):
    _, faults = inspect_document(saved("".join(f"k{n}: 1\n" for n in range(5000))), Sample)
    assert (len(faults), faults[-1].cause) == (MAX_FAULTS + 1, "and more faults from here on")


KEYS = st.sampled_from([*Sample.model_fields, "kind", "size", "seconds"]) | st.text(max_size=3)
TREES = st.recursive(
    st.none() | st.floats() | st.integers() | st.text(max_size=5),
    lambda inner: st.lists(inner) | st.dictionaries(KEYS, inner),
)


@given(data=st.binary() | (st.text("ab1,:-[]{}&*<?!|'\"\\ \n") | TREES.map(yaml.safe_dump)).map(str.encode))
def test_any_file_gives_a_document_or_faults(tmp_path_factory, data):
    (path := tmp_path_factory.getbasetemp() / "any.yaml").write_bytes(data)
    document, faults = inspect_document(path, Sample)
    assert document or faults
    assert all(str(fault).isprintable() for fault in faults)
