from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest

from drivers.errors import InputError
from drivers.text.powers import channels
from drivers.text.powers.hints import Hints
from drivers.text.powers.series import read_powers

HINTS = Hints("--{}".format)
KW = np.random.default_rng(1).integers(10, 900, 96) / 100
ENDS = [datetime(2026, 3, 13, tzinfo=UTC) + timedelta(minutes=30 * k) for k in range(1, 97)]
STEP = timedelta(minutes=30)


def rows(heading, row, kw=KW):
    """Each row is a function of its interval's end and its power."""
    return "\n".join([heading, *(row(end, value) for end, value in zip(ENDS, kw, strict=True))]) + "\n"


def serial(time):
    return (time - datetime(1899, 12, 30, tzinfo=UTC)) / timedelta(days=1)


def days(headings):
    cells = [",".join(f"{kw / 2:g}" for kw in day) for day in KW.reshape(2, 48)]
    return f"meter,date,{','.join(headings)},Total\n7,2026-03-13,{cells[0]},9\n7,2026-03-14,{cells[1]},9\n"


@pytest.fixture
def read(tmp_path):
    def read(text, **hints):
        (tmp_path / "table.csv").write_text(text, "utf-8")
        return read_powers(tmp_path / "table.csv", HINTS._replace(**hints))

    return read


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).with_name("cases").glob("fit-*/*.csv")), ids=lambda p: p.stem
)
def test_each_export_is_one_home(path):
    (home,) = read_powers(path, HINTS).series
    assert home.kw.mean() == pytest.approx(1.07, abs=0.005)
    assert set(home.intervals_s) == {1800}


TOTALS = 8000 + np.cumsum(KW) / 2
LAYOUTS = {
    "a row of units": rows("time,flat\nUTC,W", lambda t, p: f"{t:%F %R},{p * 1000:g}"),
    "a row of totals": rows("time,kWh", lambda t, p: f"{t:%F %R},{p / 2:g}") + "Total,217.3\n",
    "a total that comes first": rows("time,kWh\nTotal,217.3", lambda t, p: f"{t:%F %R},{p / 2:g}"),
    "a unit in a title": rows(
        "From,2026-03-13\nUnit,Wh\n\ntime,value", lambda t, p: f"{t:%F %R},{p * 500:g}"
    ),
    "a row of dashes, and a footnote": rows("time,kW\n,-", lambda t, p: f"{t:%F %R},{p}") + "Made by us\n",
    "no headings": rows("", lambda t, p: f"{t:%F %R},{p}"),
    "titles that are a table": rows(
        "Id,Date\n7,13/03/2026\nNote\nTime,W", lambda t, p: f"{t:%F %R},{p * 1000:g}"
    ),
    "a time of issue": rows("issue_time,time,p_kw", lambda t, p: f"2026-03-01 12:00,{t:%F %R},{p}"),
    "short years": rows("time,kW", lambda t, p: f"{t:%d-%b-%y %R},{p}"),
    "tariffs in turn": rows(
        "time,register,value",
        lambda t, p: f"{t:%F %R},Import {'day' if 7 < t.hour < 22 else 'night'} (kWh),{p / 2:g}",
    ),
    "serial dates": rows("time,kW", lambda t, p: f"{serial(t):.5f},{p}"),
    "thousands": rows("time,W", lambda t, p: f'{t:%F %R},"{p * 1000:,.2f}"'),
    "thousands with no decimals": rows("time,W", lambda t, p: f'{t:%F %R},"{p * 1000:,.0f}"')
    + '2026-03-13 00:30,"4,310.5"',
    "spaced thousands": rows(
        "Zeit;W", lambda t, p: f"{t:%d.%m.%Y %R};" + f"{p * 1000:_.1f}".replace("_", " ").replace(".", ",")
    ),
    "green button": rows(
        "Name,A B\nAccount,1\n\nTYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST,NOTES",
        lambda t, p: (
            f"Electric usage,{t - STEP:%m/%d/%Y,%R},{t - timedelta(minutes=1):%R},{p / 2:g},kWh,$0.10,"
        ),
    ),
    "start and end": rows(
        " Consumption (kWh), Start, End", lambda t, p: f"{p / 2:g}, {(t - STEP).isoformat()}, {t.isoformat()}"
    ),
    "london": rows(
        "LCLid,stdorToU,DateTime,KWH/hh (per half hour) ",
        lambda t, p: f"MAC2,Std,{t:%F %T}.0000000, {p / 2:g} ",
    ),
    "import less export": rows(
        "time,Import (kWh),Export (kWh),Cost", lambda t, p: f"{t:%F %R},{p / 2 + 1:g},1,0.3"
    ),
    "phases": rows("time,Power L1 (kW),Power L2 (kW),Power L3 (kW)", lambda t, p: f"{t:%F %R},{p - 3:g},1,2"),
    "a row for each unit": rows(
        "time,nmi,value,uom", lambda t, p: f"{t:%F %R},N1,{p / 2:g},KWH\n{t:%F %R},N1,9,m3"
    ),
    "days that start at 00:00": days(f"{t - STEP:%R}" for t in ENDS[:48]),
    "days that end at 0:00": days(f"{t.hour}:{t:%M}" for t in ENDS[:48]),
    "days of ranges": days(f"{t - STEP:%R} - {t:%R}" for t in ENDS[:48]),
    "days of periods": days(f"hh_{k}" for k in range(48)),
    "tariffs' registers": rows(
        "time,Import T1 kWh,Import T2 kWh,Export T1 kWh\n2026-03-13 00:00,8000,512.3,77",
        lambda t, total: f"{t:%F %R},{total:.3f},512.3,77",
        TOTALS,
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_intervals(read, layout):
    (home,) = read(LAYOUTS[layout]).series
    np.testing.assert_allclose(home.kw, KW, atol=1e-6)
    assert list(home.ends) == [end.timestamp() for end in ENDS]


@pytest.mark.parametrize("first", [0, 1])
def test_hours_count_from_0_or_from_1(read, first):
    (home,) = read("date,hour,kWh\n" + "".join(f"2026-03-13,{first + k},2\n" for k in range(24))).series
    assert list(home.ends) == [end.timestamp() for end in ENDS[1:48:2]]


def test_a_wide_table_with_reactive_power(read):
    house, shop = read("time,House_p_kw,house_q_kvar,shop kW,shop kvar\n2026-03-13 10:00,1,2,3,4").series
    assert (house.kw, house.kvar, shop.kw, shop.kvar) == (1, 2, 3, 4)


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in [["Export"], [], ["Date", "Time", "Usage"], [None, None, "kWh"]]:
        book.active.append(row)
    for end, kw in zip(ENDS, KW, strict=True):
        book.active.append([end.date(), end.time(), kw / 2])
    book.active.append(["Total", None, 217.3])
    book.save(tmp_path / "a.xlsx")
    (home,) = read_powers(tmp_path / "a.xlsx", HINTS).series
    np.testing.assert_allclose(home.kw, KW)
    assert list(home.ends) == [end.timestamp() for end in ENDS]


def test_nem12_is_net_of_export_and_in_market_time(read):
    def register(suffix, unit, values):
        cells = ",".join(f"{value:g}" for value in values)
        return (
            f"200,NMI0000001,E1B1Q1,1,{suffix},N1,M1,{unit},30,\n300,20260313,{cells},A,,,20260314000000,\n"
        )

    body = (
        register("E1", "KWH", KW[:48] / 2 + 1)
        + register("B1", "WH", [1000] * 48)
        + register("Q1", "KVARH", [2] * 48)
    )
    (home,) = read(f"100,NEM12,202603140000,A,B\n{body}900\n").series
    np.testing.assert_allclose(home.kw, KW[:48])
    assert (home.load, home.kvar[0], home.ends[0]) == ("NMI0000001", 4, ENDS[0].timestamp() - 10 * 3600)
    with pytest.raises(InputError, match="not sound NEM12"):
        read("100,NEM12,202603140000,A,B\n300,20260313,1\n")


def test_a_total_that_dips_or_restarts_gives_no_false_peak(read):
    totals = np.where(np.arange(96) < 60, TOTALS, TOTALS - TOTALS[59])
    totals[20:22] = 0
    (home,) = read(rows("time,kWh", lambda t, total: f"{t:%F %R},{total:.3f}", totals)).series
    assert len(home.kw) >= 91 and home.kw.max() <= KW.max() + 1e-6


def test_an_energy_after_a_gap_or_a_change_of_step_keeps_its_own_interval(read):
    minutes = [0, 60, 120, 180, 240, 300, 315, 330, 345, 360, 375, 390, 405, 480, 495]
    text = "".join(f"{ENDS[0] + timedelta(minutes=m):%F %R},{2 if m <= 300 else 0.5}\n" for m in minutes)
    assert set(read(f"time,kWh\n{text}").series[0].kw) == {2}


@pytest.mark.parametrize("order", ["oldest first", "newest first", "sorted as text"])
def test_the_repeated_autumn_hour(read, order):
    zone, first = ZoneInfo("Europe/Vienna"), datetime(2027, 10, 30, 23, tzinfo=UTC)
    lines = [f"{(first + k * STEP).astimezone(zone):%F %R},{load},{k}" for k in range(8) for load in "ab"]
    lines = {"oldest first": lines, "newest first": lines[::-1], "sorted as text": sorted(lines)}[order]
    for series in read("\n".join(["time,load,p_kw", *lines]), zone=zone).series:
        assert list(series.kw) == list(range(8)) and set(np.diff(series.times)) == {1800}


@pytest.mark.parametrize(
    ("text", "cause", "hints", "kw"),
    [
        (
            "time,kW\n01/02/2026 10:00,1\n01/02/2026 11:00,2",
            "month is first.*--dates",
            {"dates": "day-first"},
            [1, 2],
        ),
        (
            "time,kWh\n2026-03-01 10:00,100\n2026-03-01 11:00,101",
            "running totals.*--counter",
            {"counter": True},
            [1],
        ),
        ("time,kWh\n2026-03-01 10:00,1", "needs its interval.*--interval_s", {"interval_s": 900}, [4]),
        ("time,id,x,y\n2026-03-01 10:00,a,1,2", "any of 'x, y'.*--p", {"p": ("y",)}, [2]),
        ("time,kW,kW\n2026-03-01 10:00,1,2", "any of 'kW, kW'", {"p": ("3",)}, [2]),
    ],
)
def test_a_doubt_is_named_with_the_hint_that_settles_it(read, text, cause, hints, kw):
    with pytest.raises(InputError, match=cause):
        read(text)
    assert list(read(text, **hints).series[0].kw) == kw


def test_a_comma_that_nothing_explains_is_refused(read):
    with pytest.raises(InputError, match="line 2, column 'w': '1,433' is ambiguous"):
        read('time,W\n2026-03-01 10:00,"1,433"\n2026-03-01 11:00,900')


def test_the_account_names_every_column(read):
    account = read("dataid,time,grid,leg1v,note\n4,2026-03-01 10:00,1,120,x").account
    assert account[0] == "time: 'time'; load: 'dataid'; power: 'grid'; voltage: 'leg1v'; passed over: 'note'"
    assert account[1] == "times are taken as UTC"
    assert "no unit is given, so kW is taken" in account[2]


def test_too_many_values_are_refused_unread(read, monkeypatch):
    monkeypatch.setattr(channels, "MAX_VALUES", 10)
    with pytest.raises(InputError, match="its 96 values are over the limit of 10"):
        read(LAYOUTS["serial dates"])
