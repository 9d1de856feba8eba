"""Voltages, phases and outages, as meters tell of them."""

import json
from collections import defaultdict

import numpy as np
import pytest

from drivers.mqtt.message import Message
from tests.appliance.rig import TOWN
from tests.sim_pmu.helpers import START, played, simulation_of

EVERY = {"share": 1, "interval_s": 1, "delay_s": 0.1}
FUSE = {"event": "open_line", "element": "Line.2_3", "phases": [2], "at_s": 1.5, "for_s": 2}
BEHIND = [f"{bus}b" for bus in (*range(3, 19), *range(23, 34))]


def sent(folder, meters, **changes):
    """Each load's payloads, with their times in seconds from the start."""
    payloads = defaultdict(list)
    for _, message in played(simulation_of(folder, meters=EVERY | meters, **changes), Message):
        payload = json.loads(message.payload)
        payloads[message.topic.split("/")[-1]].append(payload | {"time": round(payload["time"] - START, 3)})
    return payloads


def test_volts_have_a_lasting_bias_and_leave_the_power_as_it_was(tmp_path):
    plain, read = sent(tmp_path, {}), sent(tmp_path, {"volts": True})
    ideal = sent(tmp_path, {"volts": True, "volts_bias": 0, "volts_noise": 0})
    volts, true = (
        np.array([[p.pop("volts") for p in each[load]] for load in plain]) for each in (read, ideal)
    )
    assert read == plain and np.array_equal(volts, volts.round(1))
    assert true / 7309.3 == pytest.approx(0.98, abs=0.04)
    errors = volts / true - 1
    assert errors.mean(axis=1).std() == pytest.approx(0.002, rel=0.25)
    assert np.diff(errors).std() == pytest.approx(0.0003 * 2**0.5, rel=0.25)


def test_three_phase_loads_send_lists(tmp_path):
    town = {"feeder": str(TOWN), "pmus": []}
    whole, phases = (sent(tmp_path, {"volts": True, "per_phase": each}, **town) for each in (False, True))
    for load, volts in ("shop", 277), ("d", 12470):
        assert phases[load][0]["volts"] == pytest.approx([volts] * 3, rel=0.05)
        assert whole[load][0]["volts"] == pytest.approx(np.mean(phases[load][0]["volts"]), abs=0.1)
        for key in "p_kw", "q_kvar":
            assert sum(phases[load][0][key]) == pytest.approx(whole[load][0][key], rel=1e-4)
    assert phases["t"] == whole["t"] and whole["t"][0]["volts"] == pytest.approx(12470, rel=0.05)


def test_a_three_phase_meter_that_loses_a_phase_goes_on(tmp_path):
    (feeder := tmp_path / "mill.dss").write_text(f'Redirect "{TOWN}"\nNew Load.mill bus1=u kv=12.47 kw=90')
    fuse = {"event": "open_line", "element": "Line.tu", "phases": [1]}
    meters = {"volts": True, "per_phase": True}
    mill = sent(tmp_path, meters, feeder=str(feeder), pmus=[], timeline=[fuse])["mill"][0]
    assert mill["volts"][0] < 100 < mill["volts"][1] and mill["p_kw"][0] < 0.01 < mill["p_kw"][1]


def test_a_dead_meter_is_silent(tmp_path):
    payloads = sent(tmp_path, {}, seconds=5, timeline=[FUSE])
    for load, each in payloads.items():
        assert [payload["time"] for payload in each] == ([1, 4] if load in BEHIND else [1, 2, 3, 4])


@pytest.mark.parametrize(("share", "gasps"), [(0, [0]), (0.8, range(16, 27)), (1, [27])])
def test_most_gasp_and_all_tell_of_the_return(tmp_path, share, gasps):
    meters = {"volts": True, "last_gasp_share": share, "last_gasp_s": 1}
    payloads = sent(tmp_path, meters, seconds=5, timeline=[FUSE])
    instants = [(load, p) for load, each in payloads.items() for p in each if "interval_s" not in p]
    last = [load for load, p in instants if p == {"time": 1.5, "volts": 0, "p_kw": 0, "q_kvar": 0}]
    back = [load for load, p in instants if p["time"] == 3.5 and p["volts"] > 6900 and p["p_kw"] > 0]
    assert len(last) in gasps and {*last} <= {*BEHIND} == {*back}
    assert len(instants) == len(last) + len(back)
