"""Everything in cases.yaml must be told once, as what it is, through PMUs whose windows differ."""

from collections import deque
from pathlib import Path

import numpy as np
import pytest
import yaml

from tests.appliance.rig import Rig, scaled

ROOT = Path(__file__).parents[3]
TABLE = yaml.safe_load(Path(__file__).with_name("cases.yaml").read_text())
CASES = {
    f"{case['name']} at {site}": (case, TABLE["sites"][site])
    for case in TABLE["cases"]
    for site in case["at"]
}
RATE_HZ, WINDOWS, LASTS_S = 30, (1, 4, 2, 3), 0.6


@pytest.mark.parametrize(("case", "site"), CASES.values(), ids=CASES)
def test_it_is_told_once_and_no_voltage_is_silently_wrong(tmp_path, case, site):
    rig = Rig(tmp_path, site["pmus"], RATE_HZ, feeder=str(ROOT / site["feeder"]), estimator={"method": "ekf"})
    rig.windows = {idcode: deque(maxlen=WINDOWS[idcode - 1]) for idcode in site["pmus"]}
    rig.run(1.2)
    began, plant, fault = rig.now, rig.plant, case.get("short_circuit")
    if fault:
        plant.short_circuit(**fault)
    if "move" in case:
        plant.move(*case["move"])
    plant.set_source(case.get("source", 1))
    rig.load_factor *= case.get("loads", 1)
    spoil = scaled(*case["spoil"]) if "spoil" in case else None
    during = rig.run(LASTS_S, spoil)
    amps = fault and abs(plant.fault_current(fault["bus"])).max()
    plant.set_source(1)
    plant.clear_short_circuits()
    after = rig.run(1.2, spoil)

    assert rig.silently_wrong(during[max(WINDOWS) :] + after[max(WINDOWS) :]) == 0
    assert rig.rmse(after[-3:]) < 4e-3
    if "source" in case:
        assert rig.magnitude_errors(during[max(WINDOWS) :])[:, 3:].max() < 0.02
    expected, events = case.get("event"), rig.of_type("event")
    assert len(events) == bool(expected), events
    for key, value in (expected or {}).items():
        assert events[0][key] == pytest.approx(value, abs=0.03), events
    if fault or "source" in case:
        assert (events[0]["time"] - began, events[0]["duration_s"]) == pytest.approx((0, LASTS_S), abs=0.11)
    if fault:
        assert fault["bus"] in events[0]["buses"]
        assert events[0]["current_a"] == pytest.approx(amps, rel=0.1)
    assert np.isfinite([state["p_kw"] for state in during]).all()
