import math
import re

import numpy as np
import pytest

from appliance.commissioning.excerpts import read_excerpts
from appliance.site.loading import load_site
from drivers.errors import InputError
from tests.appliance.commissioning.sites import (
    FEEDER,
    PLACES,
    RATE_HZ,
    apply_lines,
    run_check,
    simulated,
    site_text,
    wired,
    write_capture,
    write_site,
)

SWAPPED, ROTATED = (0, 2, 1, 3, 5, 4), (1, 2, 0, 4, 5, 3)
SECONDARY = np.array([1 / 60] * 3 + [1 / 80] * 3)


def faults(output):
    return re.findall(r"^Fault: .*?line \d+, (pmus\S*): (.*)$", output, re.M)


def corrected(capsys, site, captures):
    """The faults found, and the PMUs of the site file once its lines are in, which must leave none."""
    status, output = run_check(capsys, site, captures)
    assert status == 1
    apply_lines(site, output)
    status, again = run_check(capsys, site, captures)
    assert (status, faults(again)) == (0, []), output
    return faults(output), load_site(site).value.pmus


def between_phases(sample):
    volts = np.array(sample.phasors[:3])
    return sample._replace(phasors=[*(volts - np.roll(volts, -1)).tolist(), *sample.phasors[3:]])


@pytest.mark.parametrize("idcodes", [PLACES, [2]])
@pytest.mark.parametrize("scale", [0.3, 0.6, 1.2])
def test_a_sound_site_gives_no_finding_even_with_a_poor_forecast(tmp_path, capsys, idcodes, scale):
    found = run_check(capsys, write_site(tmp_path, site_text(idcodes, scale)), write_capture(tmp_path))
    assert found == (0, f"No wiring fault; {6 * len(idcodes)} channels compared with the model.\n")


@pytest.mark.parametrize(
    ("spoil", "words", "channel", "setting", "value"),
    [
        (wired(SWAPPED), "phases swapped", "IB", "current", "Line.6_26.3"),
        (wired(ROTATED), "phases rotated", "VC", "voltage", "6.1"),
        (between_phases, "measured between phases", "VC", "voltage", "6.3.1"),
        (wired(gains=[1, 1, 1, 1, -1, 1]), "reversed CT", "IB", "ratio", -1),
        (wired(gains=[1e-3] * 3 + [1] * 3), "kV for V", "VA", "ratio", 1000),
        (wired(gains=[3**0.5] * 3 + [1] * 3), "√3", "VB", "ratio", pytest.approx(3**-0.5, 1e-5)),
        (wired(gains=[1.05] + [1] * 5), "VA reads 1.05", "VA", "ratio", pytest.approx(1 / 1.05, 0.006)),
        (wired(degrees=-21.6), "behind the other PMUs'", "IC", "angle_deg", pytest.approx(21.6, abs=0.2)),
    ],
)
def test_one_wiring_error_is_named_and_corrected(tmp_path, capsys, spoil, words, channel, setting, value):
    found, pmus = corrected(capsys, write_site(tmp_path), write_capture(tmp_path, {2: spoil}))
    assert all(place.startswith("pmus[1]") and words in cause for place, cause in found)
    assert getattr(pmus[1].channels[channel], setting) == value


def test_a_wrong_ct_ratio_shows_in_the_voltage_drop(tmp_path, capsys):
    captures = write_capture(tmp_path, {1: wired(gains=[1] * 3 + [0.25] * 3)})
    found, pmus = corrected(capsys, write_site(tmp_path), captures)
    assert [place for place, _ in found] == ["pmus[0].channels.IA"]
    assert pmus[0].channels["IC"].ratio == pytest.approx(4, 0.15)


def test_several_wiring_errors_on_every_pmu(tmp_path, capsys):
    spoil = {
        1: wired(gains=SECONDARY * [1, 1, 1, -1, -1, -1]),
        2: wired(SWAPPED, SECONDARY * [1, 1, 1, -1, 1, 1], degrees=10),
        3: wired(gains=SECONDARY),
    }
    _, pmus = corrected(capsys, write_site(tmp_path), write_capture(tmp_path, spoil))
    assert [pmu.channels["VB"].voltage for pmu in pmus] == ["1.2", "6.3", "14.2"]
    assert [pmu.channels["VA"].ratio for pmu in pmus] == [60, 60, 60]
    assert [pmu.channels["IA"].ratio for pmu in pmus] == pytest.approx([-80, -80, 80], 0.3)
    assert [pmu.channels["IB"].angle_deg for pmu in pmus] == pytest.approx([0, -10, 0], abs=0.3)


def test_a_single_pmu(tmp_path, capsys):
    captures = write_capture(tmp_path, {1: wired((0, 2, 1, 3, 4, 5), SECONDARY * [1, 1, 1, 1, 1, -1])})
    _, (pmu,) = corrected(capsys, write_site(tmp_path, site_text([1])), captures[:1])
    assert [pmu.channels[name].voltage for name in ("VA", "VB", "VC")] == ["1.1", "1.3", "1.2"]
    assert [math.copysign(1, channel.ratio) for channel in pmu.channels.values()] == [1, 1, 1, 1, 1, -1]


def test_typing_errors(tmp_path, capsys):
    text = (
        site_text()
        .replace('VB: {voltage: "1.2"}', 'VB: {voltage: "1.1"}')
        .replace('VA: {voltage: "6.1"}', "VA: {current: Line.6_26.1}")
        .replace("IB: {current: Line.6_26.2}", 'IB: {voltage: "6.2"}')
        .replace('VC: {voltage: "14.3"}', 'V_C: {voltage: "14.3"}\n      V4: {voltage: "15.1"}')
    )
    found, pmus = corrected(capsys, write_site(tmp_path, text), write_capture(tmp_path))
    assert [cause.partition(";")[0] for _, cause in found] == [
        "wrong phase: VB reads 1.2",
        "the PMU sends a voltage, and the site file makes it a current",
        "the PMU sends a current, and the site file makes it a voltage",
        "the PMU sends no channel of this name",
        "the PMU sends no channel of this name",
    ]
    assert pmus == load_site(write_site(tmp_path)).value.pmus


def test_one_misnamed_phase_is_renamed_not_deleted(tmp_path, capsys):
    text = site_text().replace('VA: {voltage: "6.1"}', 'U1: {voltage: "6.1"}')
    _, pmus = corrected(capsys, write_site(tmp_path, text), write_capture(tmp_path))
    assert pmus == load_site(write_site(tmp_path)).value.pmus


def test_two_channels_at_one_place_get_a_warning_with_no_capture(tmp_path, capsys):
    text = site_text().replace('VB: {voltage: "1.2"}', 'VB: {voltage: "1.1"}')
    assert "VA and VB of PMU 1 both measure 1.1" in run_check(capsys, write_site(tmp_path, text))[1]


def test_a_wrong_idcode_is_corrected_and_an_absent_pmu_is_only_noted(tmp_path, capsys):
    captures, site = (
        write_capture(tmp_path),
        write_site(tmp_path, site_text().replace("idcode: 3", "idcode: 30")),
    )
    assert corrected(capsys, site, captures)[1][2].idcode == 3
    status, output = run_check(capsys, site, captures[:2])
    assert status == 0 and "PMU 3 is not in the captures" in output


def test_no_pmu_of_the_site_is_no_clean_bill(tmp_path, capsys):
    assert run_check(capsys, write_site(tmp_path, site_text([1])), write_capture(tmp_path)[1:])[0] == 1


@pytest.mark.parametrize(
    ("seconds", "raw", "words"),
    [
        (18, False, "18 s ahead of"),
        (-3600, False, "3600 s behind"),
        (-2 / RATE_HZ, True, "2 frames (0.200 s) behind"),
    ],
)
def test_time_stamps_that_are_out(tmp_path, capsys, seconds, raw, words):
    spoil = {1: lambda sample: sample._replace(time=sample.time + seconds)}
    captures = write_capture(tmp_path, spoil, simulated(30 if raw else 2)[0], raw)
    status, output = run_check(capsys, write_site(tmp_path), captures)
    ((place, cause),) = faults(output)
    assert (status, place) == (1, "pmus[0]") and f"time stamps are {words}" in cause


def test_pmus_that_were_captured_in_turn_are_checked_apart(tmp_path, capsys):
    samples = simulated(30)[0]
    in_turn = [s for s in samples if (s.time - samples[0].time) // 10 == s.station.idcode - 1]
    captures = write_capture(tmp_path, {3: wired(gains=[1, 1, 1, -1, 1, 1])}, in_turn, raw=True)
    _, output = run_check(capsys, write_site(tmp_path), captures)
    assert [place for place, _ in faults(output)] == ["pmus[2].channels.IA"]
    assert output.count("no other PMU has frames of the same time") == 3


@pytest.mark.parametrize("order", [(0, 1, 2, 4, 5, 3), (0, 1, 2, 5, 3, 4)])
def test_rotated_currents_are_not_taken_for_solar(tmp_path, capsys, order):
    found, _ = corrected(capsys, write_site(tmp_path), write_capture(tmp_path, {3: wired(order)}))
    assert [(place, cause.partition(":")[0]) for place, cause in found] == [
        ("pmus[2].channels.IA", "phases rotated")
    ]


@pytest.mark.parametrize("solar_kw", [40, 60])
def test_solar_that_the_model_lacks_is_not_taken_for_rotated_phases(tmp_path, capsys, solar_kw):
    captures = write_capture(tmp_path, samples=simulated(solar_kw=solar_kw)[0])
    status, output = run_check(capsys, write_site(tmp_path), captures)
    assert status == 0 and "pmus[2].channels.IA: power flows against the forecast" in output


def test_an_off_load_tap_is_likelier_than_a_wrong_ratio(tmp_path, capsys):
    """The regulator stands in for a transformer whose control the model lacks."""
    plain = re.sub(r"(?m)^(New RegControl.*)$", "", FEEDER.read_text())
    (tmp_path / "plain.dss").write_text(re.sub(r"(?im)^Redirect +", f"Redirect {FEEDER.parent}/", plain))
    captures = write_capture(tmp_path, samples=simulated(tap=1.05)[0])
    status, output = run_check(
        capsys, write_site(tmp_path, site_text().replace(str(FEEDER), "plain.dss")), captures
    )
    assert (status, faults(output)) == (0, [])
    assert "Transformer.regulator seems to be on another off-load tap: its secondary is +2.6%" in output


def test_a_tap_that_stands_elsewhere_is_no_wiring_fault(tmp_path, capsys):
    captures = write_capture(tmp_path, samples=simulated(tap=1.0625)[0])
    status, output = run_check(capsys, write_site(tmp_path), captures)
    lines = re.findall("with the lines: (.*)", output)[0].split("; ")
    assert (status, lines[-1]) == (0, "Edit Transformer.regulator wdg=2 tap=1.0625")
    regulating = "Edit RegControl.regulator maxtapchange=16"  # which would put the tap back
    (tmp_path / "moved.dss").write_text("\n".join([f'Redirect "{FEEDER}"', regulating, *lines]))
    site = write_site(tmp_path, site_text().replace(str(FEEDER), "moved.dss"))
    assert run_check(capsys, site, captures)[1].startswith("No wiring fault")


@pytest.mark.parametrize(
    ("spoil", "words", "count"),
    [
        (wired(gains=[1, 0, 1, 1, 1, 1]), "reads nothing", 1),
        (wired(gains=0), "reads nothing", 6),
        (wired(gains=[1, 1, 1, math.nan, 1, 1]), "sends no value", 1),
        (wired(gains=[1, 0.8j, 1, 1, 1, 1]), "no one slip explains", 1),
        (lambda sample: sample._replace(stat=0x2000), "condemns all its frames", 1),
    ],
)
def test_what_no_line_corrects(tmp_path, capsys, spoil, words, count):
    status, output = run_check(capsys, write_site(tmp_path), write_capture(tmp_path, {2: spoil}))
    assert (status, "To mend" in output) == (1, False)
    assert [place[:7] for place, cause in faults(output) if words in cause] == ["pmus[1]"] * count


def test_a_file_that_is_no_capture(tmp_path, capsys):
    with pytest.raises(InputError, match=r"site\.yaml"):
        run_check(capsys, site := write_site(tmp_path), [site])


@pytest.mark.parametrize(("idcodes", "seconds"), [([1], 60), ([1, 2], 600)])
def test_reading_stops_once_there_is_enough_or_no_more_hope(tmp_path, idcodes, seconds):
    first = simulated()[0][0]
    endless = ((first.time, [first._replace(time=first.time + k / RATE_HZ)]) for k in range(10**9))
    excerpts = read_excerpts(load_site(write_site(tmp_path, site_text(idcodes))).value, endless)
    assert excerpts[1].frames == pytest.approx(seconds * RATE_HZ, abs=1)
