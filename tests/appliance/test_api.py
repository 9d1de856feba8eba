import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from appliance import api
from appliance.reporting.binary_state import ThinState, names_crc, pack_state
from drivers.c37118.encode import configuration_frame, data_frame
from drivers.c37118.model import Phasor
from tests.appliance.commissioning.sites import simulated, wired, write_capture, write_site

PAGE = Path(__file__).parents[2] / "docs" / "python.md"


def test_replay_gives_the_true_voltages_and_names_a_suspect(tmp_path):
    samples, truths = simulated()
    captures = write_capture(tmp_path, {3: wired(gains=[1, 0, 1, 1, 1, 1])})
    site = api.load_site(str(write_site(tmp_path)))
    states = api.replay(site, map(str, captures))
    assert states.vm_pu.shape == states.vm_sigma_pu.shape == (len(states.time), len(site.nodes))
    assert states.p_kw.shape == (len(states.time), len(site.loads))
    assert states.time[-1] == pytest.approx(samples[-1].time, abs=1e-3)
    assert states.vm_pu[-1] == pytest.approx(abs(truths[-1].voltages_pu), abs=0.005)
    assert states.suspect[-1] == ["3/VB"]
    assert [(event["kind"], event["subject"]) for event in states.events] == [("suspect", "3/VB")]
    assert np.array_equal(api.replay(site, captures).vm_pu, states.vm_pu)


def test_a_capture_whose_channels_change(tmp_path):
    first = simulated()[0][0]
    station = replace(first.station, phasors=(Phasor("VN"), Phasor("VA")))
    configuration = replace(first.configuration, stations=(station,))
    second = first._replace(configuration=configuration, station=station, phasors=[1, 2j], stat=0x8000)
    samples = first, second._replace(time=first.time + 0.1)
    frames = [configuration_frame(s.configuration, s.time) + data_frame([s]) for s in samples]
    (path := tmp_path / "pmu.c37").write_bytes(b"".join(frames))
    (pmu,) = api.read_capture(path).values()
    assert pmu.channels == ["VA", "VB", "VC", "IA", "IB", "IC", "VN"]
    expected = [[*first.phasors, np.nan], [2j, *[np.nan] * 5, 1]]
    np.testing.assert_allclose(pmu.phasors, expected, rtol=1e-6)
    assert (pmu.stat.tolist(), pmu.usable.tolist()) == ([0, 0x8000], [True, False])


def test_bad_input_raises_input_error(tmp_path):
    site = write_site(tmp_path)
    for call, words in [
        (lambda: api.load_site(tmp_path / "gone.yaml"), "gone.yaml"),
        (lambda: api.replay(site, "gone.pcap"), "gone.pcap"),
        (lambda: api.replay(site), "name a capture"),
        (lambda: api.read_capture(site), "site.yaml"),
        (lambda: api.read_state(b"{}"), "not a binary state"),
    ]:
        with pytest.raises(api.InputError, match=words):
            call()


def test_the_page_lists_every_name_and_its_examples_run(tmp_path, monkeypatch, capsys):
    write_site(tmp_path)
    (tmp_path / "pmus.c37").write_bytes(
        b"".join(path.read_bytes() for path in write_capture(tmp_path, raw=True))
    )
    (tmp_path / "meters.jsonl").touch()
    state = ThinState(1.0, np.array([0.75]), np.zeros(1), np.zeros(1), True, None, 0)
    given = {"payload": pack_state(state, names_crc(["18.1"])), "thin_model": {"nodes": ["18.1"]}}
    monkeypatch.chdir(tmp_path)
    page = PAGE.read_text(encoding="utf-8")
    for example in re.findall(r"```python\n(.*?)```", page, re.S):
        exec(example, given)
    assert re.search(
        r"18\.1: 0\.9\d+ ± 0\.00\d+ pu.*VA 7[23]\d\d V.*0\.75.*missing\.yaml", capsys.readouterr().out, re.S
    )
    assert all(f"`{name}" in page for name in api.__all__)
