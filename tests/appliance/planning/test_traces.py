import re
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from appliance.planning.traces import NO_FLAGS, read_traces
from drivers.errors import InputError
from drivers.text.powers import series

KW = np.random.default_rng(0).integers(1, 900, (2, 200)) / 100
TIMES = [datetime(2025, 2, 1, tzinfo=UTC) + timedelta(minutes=15 * k) for k in range(200)]


def wide(heading="time,a,b", time="%Y-%m-%dT%H:%M:%SZ", scale=1):
    rows = (f"{when:{time}},{a * scale:g},{b * scale:g}" for when, a, b in zip(TIMES, *KW, strict=True))
    return "\n".join([heading, *rows])


def long(heading="time,load,p_kw", scale=1, more=""):
    rows = [
        f"{when.timestamp()},{name},{kw * scale:g}{more}"
        for name, trace in zip("aB", KW, strict=True)
        for when, kw in zip(TIMES, trace, strict=True)
    ]
    return "\n".join([heading, *reversed(rows)])


@pytest.fixture
def read(tmp_path):
    def read(text, unit=None, encoding="utf-8"):
        (tmp_path / "traces.csv").write_text(text, encoding)
        return read_traces(tmp_path / "traces.csv", NO_FLAGS._replace(unit=unit))

    return read


WATTS = wide("time,a (W),b (W)", scale=1000)
SAVED = {
    "wide": wide(),
    "long": long(),
    "watts": long("Timestamp,Meter ID,Power (W)", 1000),
    "energy": wide("Time (UTC),a [kWh],b [kWh]", scale=0.25),
    "reactive too": long("time,home,p_kw,q_kvar", more=",0.1"),
    "day first": wide(time="%d/%m/%Y %H:%M"),
    "month first": wide(time="%m/%d/%Y %I:%M %p"),
    "date and time apart": wide("Date,Time,a,b", "%d.%m.%Y,%H:%M"),
    "semicolons": wide().replace(",", ";").replace(".", ","),
    "thousands points": re.sub(r"(?<=;)(\d)(\d{3})\b", r"\1.\2", WATTS.replace(",", ";")) + ",0",
    "semicolons and decimal points": re.sub(r"\.\d\d\b", r"\g<0>0", wide().replace(",", ";")),
    "other quantities": wide("time,a,b,Voltage (V),I [A],Global_reactive_power") + ",230,4,1",
    "remarks": wide("time,a,b,remarks") + ",checked",
    "title": "Export, site 4\n\n" + wide(),
    "pandas's index": ",time,a,b\n" + "\n".join(f"{k},{row}" for k, row in enumerate(wide().split()[1:])),
}


@pytest.mark.parametrize("form", SAVED)
def test_every_way_to_save_them_gives_the_same_traces(read, form):
    found = read(SAVED[form], encoding="utf-16" if form == "semicolons" else "utf-8")
    assert found.step_s == 900
    np.testing.assert_allclose(found.kw, KW)


def test_points_that_nothing_in_the_file_explains_are_refused(read):
    with pytest.raises(InputError, match="is ambiguous"):
        read(SAVED["thousands points"].removesuffix(",0"))


def test_a_given_unit_outranks_the_heading(read):
    np.testing.assert_allclose(read(long(scale=250), "wh").kw, KW)


def test_gaps_repeats_and_jitter(read):
    times = 60 * np.arange(200) + np.random.default_rng(0).uniform(0, 2, 200)
    rows = [f"{time:.2f},{kw}" for time, kw in zip(times, KW[0], strict=True)]
    rows[5], rows[6] = "300,NaN", "360,"
    found = read("\n".join(["time,a", *rows[:20], *rows[30:], rows[50]]))
    assert found.repeated == 1
    assert found.step_s == pytest.approx(60, abs=0.05)
    np.testing.assert_array_equal(np.flatnonzero(found.kw[0] != KW[0]), [5, 6, *range(20, 30)])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("time,a", "holds no values"),
        ("when,a\n1,2", "no column of times"),
        (wide() + "\nnoon,1,2", "line 202: 'noon' is not a time"),
        (wide() + "\n2025-03-01 00:00,1,off", "line 202, column 'b': 'off' is not a number"),
        (wide() + "\n2025-03-01 00:00,1,1e30", "too large"),
        (wide() + "\n2925-03-01 00:00,1,2", "is a date wrong"),
        (wide()[:300], "at least 50 different times"),
        (long("time,load,mean_kw,peak_kw", more=",1"), "could be in any of"),
        (long("time,feeder,p_kw").replace(",a,", ",1,").replace(",B,", ",2,"), "repeat a time"),
        ("time,a\n" + "\n".join(f"{k / 96},1" for k in range(99)), "count seconds"),
    ],
    ids=lambda value: value[-20:],
)
def test_faults_are_named(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_a_huge_file_is_refused_unread(read, monkeypatch):
    monkeypatch.setattr(series, "MAX_FILE_BYTES", 100)
    with pytest.raises(InputError, match="larger than the limit"):
        read(wide())


@given(st.sampled_from([b"", wide().encode(), long().encode()]), st.integers(0, 6000), st.binary(max_size=30))
def test_any_bytes_give_traces_or_a_fault(tmp_path_factory, sound, at, damage):
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_bytes(sound[:at] + damage + sound[at:])
    try:
        assert np.isfinite(read_traces(path).kw).any(axis=1).all()
    except InputError as error:
        assert error.faults
