from importlib.resources import files

import numpy as np
import pytest

from drivers.errors import InputError
from sim_pmu.world.plant import Plant
from sim_pmu.world.wander import Source
from tests.appliance.rig import TOWN
from tests.sim_pmu.helpers import TWO_SOURCES


@pytest.fixture
def plant():
    return Plant(files("hil_configs") / "feeders" / "bus33-switched.dss")


def level(plant, node):
    return abs(plant.voltages_pu[plant.nodes.index(node)])


def test_the_last_line_carries_the_last_load(plant):
    power = plant.nameplate * np.linspace(0.2, 1, len(plant.loads))
    plant.solve(power)
    through = plant.voltage_probe("21.2")() * plant.current_probe("Line.21_22.2")().conjugate() / 1000
    assert through == pytest.approx(power[plant.loads.index("22b")], rel=1e-3)


def test_line_and_sequence_voltages_of_a_balanced_feeder(plant):
    phase = plant.voltage_probe("18.1")()
    assert plant.voltage_probe("18.+")() == pytest.approx(phase)
    assert plant.voltage_probe("18.1.2")() == pytest.approx(phase * 3**0.5 * np.exp(1j * np.pi / 6))
    assert plant.current_probe("line.1_2.+")() == pytest.approx(plant.current_probe("line.1_2.1")(), rel=1e-5)


def test_a_section_goes_dead_and_the_tie_feeds_it(plant):
    assert (plant.position("Line.sectionaliser"), plant.position("Line.tie")) == (True, False)
    plant.move("Line.sectionaliser", False)
    plant.solve(plant.nameplate)
    assert level(plant, "32.1") < 1e-6
    assert plant.drawn[plant.loads.index("32a")] == 0
    plant.move("Line.tie", True)
    plant.solve(plant.nameplate)
    assert 0.85 < level(plant, "32.1") < level(plant, "18.1")


def test_a_capacitor_whose_steps_are_off_can_be_closed(tmp_path):
    (path := tmp_path / "off.dss").write_text(TOWN.read_text() + "\nEdit Capacitor.bank states=[0]")
    plant = Plant(path)
    assert not plant.position("Capacitor.bank")
    plant.move("Capacitor.bank", True)
    plant.solve(plant.nameplate)
    assert plant.position("Capacitor.bank")
    assert plant.voltages_pu == pytest.approx(Plant(TOWN).voltages_pu)


def test_tap_capacitor_and_source_move_the_voltage(plant):
    assert plant.position("Transformer.regulator") == 1.025
    plant.move("Transformer.regulator", 1.05)
    plant.solve(plant.nameplate, source_level=1.01)
    assert level(plant, "1.1") == pytest.approx(1.01, abs=1e-4)
    assert level(plant, "6r.1") / level(plant, "6.1") == pytest.approx(1.05, abs=1e-3)
    supported = level(plant, "30.1")
    plant.move("Capacitor.bank", False)
    plant.solve(plant.nameplate, source_level=1.01)
    assert level(plant, "30.1") < supported - 0.005


def test_unknown_names_get_the_nearest(plant):
    with pytest.raises(ValueError, match=r"did you mean 'Line\.tie'"):
        plant.position("Line.tye")
    with pytest.raises(ValueError, match="conductors 1 to 3"):
        plant.current_probe("Line.tie.4")


def test_a_load_that_cannot_be_served_is_refused(plant):
    with pytest.raises(InputError, match="no solution"):
        plant.solve(plant.nameplate * -300)


def test_phasors_turn_at_the_offset_from_nominal_frequency():
    source = Source(0.003, 0.25, np.random.default_rng(0))
    before = source.angle
    source.advance(1.0)
    assert (source.angle - before) % (2 * np.pi) == pytest.approx(np.pi / 2)


VOLTS = 12660 / 3**0.5
BALANCED = np.exp(-2j * np.pi / 3 * np.arange(3))
TO_BUS_3 = 0.0922 + 0.493 + 1j * (0.0477 + 0.2511)  # ohms, of each of its uncoupled phases


def volts_at(plant, bus):
    return np.array([plant.voltage_probe(f"{bus}.{phase}")() for phase in (1, 2, 3)])


@pytest.fixture
def unloaded():
    plant = Plant(files("hil_configs") / "feeders" / "bus33.dss")
    plant.nameplate *= 1e-9
    return plant


@pytest.mark.parametrize("factors", [0.5, 0, 1.2, [0.6 * np.exp(-0.2j), 1, 1.1], [0, 1, 1]])
def test_each_phase_of_the_source_follows_its_factor_and_comes_back(plant, factors):
    before = plant.voltages_pu
    plant.set_source(factors)
    plant.solve(plant.nameplate, source_level=1.01)
    assert volts_at(plant, 1) == pytest.approx(1.01 * VOLTS * BALANCED * factors, abs=0.01)
    plant.set_source(1)
    plant.solve(plant.nameplate)
    assert plant.voltages_pu == pytest.approx(before, abs=1e-6)


def test_loads_draw_less_in_a_deep_sag(plant):
    plant.set_source([0.4, 1, 1])
    plant.solve(plant.nameplate)
    share = plant.drawn / plant.nameplate
    assert share[plant.loads.index("2a")] == pytest.approx(level(plant, "2.1") ** 2, rel=1e-3)
    assert share[plant.loads.index("2b")] == pytest.approx(1, rel=1e-5)


def test_one_of_two_sources_sags_at_50_hz(tmp_path):
    (path := tmp_path / "two.dss").write_text(f"Set DefaultBaseFrequency=50\n{TWO_SOURCES}")
    plant = Plant(path)
    plant.set_source([1, 0.6, 1], "Vsource.East")
    plant.solve(plant.nameplate)
    assert abs(plant.voltages_pu) == pytest.approx([1, 0.9, 1, 1, 0.7, 1], abs=1e-5)
    with pytest.raises(ValueError, match="did you mean 'east'"):
        plant.set_source(1, "eest")


@pytest.mark.parametrize(
    ("phases", "earth", "amps"),
    [
        ([2], True, VOLTS * BALANCED * [0, 1, 0] / (TO_BUS_3 + 2j + 1 + 1j)),  # (2 Z1 + Z0) / 3 = 3j
        ([1, 2, 3], True, VOLTS * BALANCED / (TO_BUS_3 + 2j + 1)),
        ([1, 2, 3], False, VOLTS * BALANCED / (TO_BUS_3 + 2j + 1 / 3)),
        ([3, 2], False, VOLTS * (BALANCED[1] - BALANCED[2]) / (2 * (TO_BUS_3 + 2j) + 1) * np.r_[0, 1, -1]),
    ],
)
def test_a_short_circuit_behind_a_soft_source_draws_the_textbooks_current(unloaded, phases, earth, amps):
    unloaded.set_source_impedance(2j, 5j)
    unloaded.short_circuit("3", phases, ohms=1, earth=earth)
    unloaded.solve(unloaded.nameplate)
    assert unloaded.fault_current("3") == pytest.approx(amps, abs=0.01)
    assert [unloaded.current_probe(f"Line.1_2.{k}")() for k in (1, 2, 3)] == pytest.approx(amps, abs=0.01)


def test_a_soft_source_keeps_its_open_circuit_voltage(unloaded):
    unloaded.set_source([0.9, 1, 1])
    unloaded.solve(unloaded.nameplate)
    unloaded.set_source_impedance(0.5 + 2j, 5j)
    unloaded.solve(unloaded.nameplate)
    assert volts_at(unloaded, 1) == pytest.approx(VOLTS * BALANCED * [0.9, 1, 1], abs=0.01)


@pytest.mark.parametrize("path", [TOWN, files("hil_configs") / "feeders" / "bus33-switched.dss"])
def test_a_bolted_short_circuit_at_any_bus_leaves_no_trace(path):
    plant = Plant(path)
    before = plant.voltages_pu
    for node in plant.nodes * 2:
        bus, phase = node.split(".")
        plant.short_circuit(bus, [int(phase)], ohms=0.001)
        plant.solve(plant.nameplate)
        assert abs(plant.fault_current(bus)).max() > 100
        plant.clear_short_circuits()
    plant.solve(plant.nameplate)
    assert plant.voltages_pu == pytest.approx(before, abs=1e-6)
    assert not plant.fault_current(bus).any()


@pytest.mark.parametrize(
    ("line", "phases", "dead", "cut_off"),
    [
        ("Line.de", [], "e1 e2 e3", ""),
        ("Line.tu", [1, 3], "u1 u3", ""),
        ("Line.lane", [2], "lane", ""),  # its only conductor
        ("Line.cd", [1], "", "d e1"),  # the delta load feeds the open phase back
    ],
)
def test_any_line_opens_on_any_phases_and_closes(line, phases, dead, cut_off):
    plant = Plant(TOWN, edits=["Disable Capacitor.bank"])
    before, loads = plant.voltages_pu, np.array(plant.loads)
    plant.open_line(line, phases)
    plant.solve(plant.nameplate)
    assert loads[plant.dead].tolist() == dead.split()
    assert loads[plant.cut_off & ~plant.dead].tolist() == cut_off.split()
    assert np.array_equal(plant.drawn.real < 0.9 * plant.nameplate.real, plant.cut_off)
    plant.close_line(line)
    plant.solve(plant.nameplate)
    assert plant.voltages_pu == pytest.approx(before, abs=1e-6)


def test_mending_a_line_closes_no_open_switch(plant):
    plant.open_line("Line.tie")
    plant.close_line("Line.tie")
    assert not plant.position("Line.tie")


def test_a_feeder_may_have_no_load(tmp_path):
    (path := tmp_path / "bare.dss").write_text(TWO_SOURCES.replace("New Load", "! "))
    assert Plant(path).drawn.size == 0
