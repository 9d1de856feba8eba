import orjson
import pytest

from tests.appliance.rig import PLACES, TOWN, Rig, scaled

MOVES = {
    "tap": ("Transformer.reg2", 1.0125, {"tap": 1.0125}),
    "capacitor": ("Capacitor.bank", False, {"closed": False}),
    "switch": ("Line.tie", True, {"closed": True}),
}


@pytest.mark.parametrize("kind", MOVES)
def test_a_move_is_found_in_the_phasors_and_its_late_report_changes_nothing(tmp_path, kind):
    element, position, report = MOVES[kind]
    rig = Rig(tmp_path, model_error={"impedance": 0})
    rig.plant.move("Transformer.reg1", 1.01875)
    rig.report("Transformer.reg1", tap=1.01875)
    before = rig.errors(rig.run(5)[5:]).max(axis=0)
    rig.outputs.clear()
    rig.plant.move(element, position)
    states = rig.run(1.6)
    rig.report(element, ago=1.6, **report)
    states += rig.run(6)
    assert len(states) == 38
    assert (rig.errors(states) - before).max() < 2e-3
    assert rig.events() == [(kind, element)]


def test_a_small_capacitor_is_found_though_loads_could_have_done_as_much(tmp_path):
    (feeder := tmp_path / "small.dss").write_text(f'Redirect "{TOWN}"\nEdit Capacitor.bank kvar=90\n')
    rig = Rig(tmp_path, feeder=str(feeder))
    rig.run(5)
    rig.plant.move("Capacitor.bank", False)
    rig.run(1)
    assert rig.events() == [("capacitor", "Capacitor.bank")]


def test_a_move_that_no_pmu_sees_is_taken_from_its_report(tmp_path):
    rig = Rig(tmp_path, pmus=(1, 2))
    rig.run(3)
    rig.plant.move("Transformer.reg3", 0.975)
    assert rig.errors(rig.run(1)).max() > 0.02
    rig.report("transformer.REG3", ago=1, tap="0.975")
    assert rig.errors(rig.run(1)).max() < 0.01
    assert "as reported" in rig.of_type("event")[0]["text"]


def test_taps_that_stand_elsewhere_at_the_start_are_found(tmp_path):
    rig, taps = (
        Rig(tmp_path),
        {"Transformer.reg1": 1.05, "Transformer.reg2": 1.03125, "Transformer.reg3": 0.975},
    )
    for name, tap in taps.items():
        rig.plant.move(name, tap)
    states = rig.run(6)
    assert rig.pipeline.remember()["positions"] == pytest.approx(taps)
    assert rig.rmse(states[10:]) < 2e-3


@pytest.mark.parametrize("reported", [True, False])
def test_a_section_shows_as_dead_and_is_back_within_a_second(tmp_path, reported):
    rig = Rig(tmp_path)
    spur = [k for k, node in enumerate(rig.feeder.nodes) if node[:2] in ("s.", "t.", "u.")]
    rig.run(5)
    for closed in (False, True):
        rig.plant.move("Line.spur", closed)
        if reported:
            rig.report("Line.spur", closed=closed)
        states = rig.run(6)
        assert all(state["dead"] == ([] if closed else spur) for state in states)
        assert rig.errors(states).max() < 0.01
        assert rig.rmse(states[5:]) < 2e-3
        assert all(state["fits"] and not state["suspect"] for state in states[5:])
        assert (states[-1]["p_kw"][rig.feeder.load_index["u1"]] > 0) == closed
    assert rig.events() == 2 * [("switch", "Line.spur"), ("outage", "Line.spur")]


def test_a_dead_pmu_has_no_say_on_the_live_ones(tmp_path):
    rig = Rig(tmp_path, pmus=(1, 3, 4))
    rig.ticks = 80  # by when the common angle has turned far
    for element in ("Line.spur", "Line.bc"):
        rig.plant.move(element, False)
        rig.report(element, closed=False)
    rig.run(4)
    rig.source = 0.95
    assert rig.errors(rig.run(3)[2:]).max() < 0.005
    assert rig.events("suspect") == []


@pytest.mark.parametrize("pmus", [(1, 2), (2,)])
def test_a_switch_is_followed_by_its_own_currents(tmp_path, monkeypatch, pmus):
    monkeypatch.setitem(PLACES, 2, ("b", "Line.spur"))
    rig = Rig(tmp_path, pmus)
    rig.run(3)
    for closed in (False, True):
        rig.plant.move("Line.spur", closed)
        states = rig.run(4)[1:]
        assert rig.errors(states).max() < 0.015 and rig.silently_wrong(states) == 0
    assert rig.events() == 2 * [("switch", "Line.spur"), ("outage", "Line.spur")]


def test_shorted_cts_on_a_switch_are_not_its_opening(tmp_path, monkeypatch):
    monkeypatch.setitem(PLACES, 2, ("b", "Line.spur"))
    rig = Rig(tmp_path)
    rig.run(3)
    assert not any(state["dead"] for state in rig.run(12, scaled(2, slice(3, 6), 0)))


def test_losing_the_supply_kills_every_node_until_it_is_back(tmp_path):
    rig = Rig(tmp_path)
    rig.run(3)
    dark = rig.run(6, lambda _, phasors: phasors.fill(0))
    assert all(len(state["dead"]) == len(rig.feeder.nodes) and not state["vm_pu"].any() for state in dark)
    assert rig.rmse(rig.run(3)[5:]) < 2e-3
    assert rig.events() == [*2 * [("supply", "Vsource.source")], ("interruption", "1/VA")]
    assert rig.of_type("event")[-1]["duration_s"] == pytest.approx(6, abs=1)


def test_zeros_behind_a_switch_that_still_carries_load_are_the_pmus_fault(tmp_path):
    rig = Rig(tmp_path)
    rig.run(3)
    state = rig.run(3, scaled(4, slice(None), 0))[-1]
    assert (state["dead"], len(state["suspect"])) == ([], 6)


REFUSED = {
    "outside the range": ("Transformer.reg1", {"tap": 16}),
    "tap is missing": ("Transformer.reg1", {"closed": True}),
    "true or false": ("Capacitor.bank", {"closed": "maybe"}),
    "did you mean 'Capacitor.bank'": ("Capacitor.bnak", {"closed": True}),
    "not JSON": ("Line.tie", b"\xff{"),
}


def test_bad_reports_are_refused_with_their_cause_and_told_once(tmp_path):
    for cause, (element, payload) in REFUSED.items():
        rig = Rig(tmp_path, pmus=(1,), estimator={"method": "fopc"})
        for _ in range(3):
            rig.message(f"phasoredge/town/set/{element}", payload)
        (event,) = rig.of_type("event")
        assert cause in event["text"]
        rig.run(0.4)
        assert rig.pipeline.remember()["positions"] == {}


def test_a_suspect_that_follows_a_report_puts_the_report_in_doubt_too(tmp_path):
    rig = Rig(tmp_path)
    rig.run(3)
    rig.report("Transformer.reg2", tap=1.05)
    rig.run(2)
    (told,) = [event["text"] for event in rig.of_type("event") if event["kind"] == "suspect"]
    assert "the report just made on Transformer.reg2" in told


def test_an_overtaken_report_is_dropped_and_an_early_one_waits(tmp_path):
    rig = Rig(tmp_path, pmus=(1,))
    rig.run(1)
    rig.report("Transformer.reg1", ago=-1, tap=1.025)
    rig.report("Transformer.reg1", ago=60, tap=0.95)
    rig.run(0.8)
    assert rig.pipeline.remember()["positions"] == {}
    rig.run(0.6)
    assert rig.pipeline.remember()["positions"] == {"Transformer.reg1": 1.025}


def test_an_undated_retained_report_counts_only_while_nothing_else_is_known(tmp_path):
    rig = Rig(tmp_path, pmus=(1,))
    for tap, retained, standing in ((1.025, True, 1.025), (0.975, False, 0.975), (1.025, True, 0.975)):
        rig.message("phasoredge/town/set/Transformer.reg1", {"tap": tap}, retained)
        rig.run(1)
        assert rig.pipeline.remember()["positions"] == {"Transformer.reg1": standing}


def test_a_report_counts_after_the_clocks_were_set_back(tmp_path):
    rig = Rig(tmp_path, pmus=(1,))
    rig.pipeline.restore(rig.pipeline.remember() | {"known_at": {"Transformer.reg1": rig.now + 86_400}})
    rig.run(1)
    rig.report("Transformer.reg1", tap=1.025)
    rig.run(1)
    assert rig.pipeline.remember()["positions"] == {"Transformer.reg1": 1.025}


def test_reports_can_be_switched_off(tmp_path):
    rig = Rig(tmp_path, pmus=(1,), mqtt={"accept_set": False})
    rig.report("Transformer.reg1", tap=1.025)
    rig.run(1)
    assert rig.pipeline.remember()["positions"] == {}
    assert not any("/set/" in topic for topic in rig.pipeline.topics)


def test_positions_and_biases_survive_a_restart(tmp_path):
    first, second = Rig(tmp_path, model_error={"impedance": 0}), Rig(tmp_path)
    first.plant.move("Capacitor.bank", False)
    first.report("Capacitor.bank", closed=False)
    first.run(10)
    memory = orjson.loads(orjson.dumps(first.pipeline.remember()))
    second.pipeline.restore(memory)
    again = second.pipeline.remember()
    assert again["positions"] == {"Capacitor.bank": 0}
    assert again["biases"]["2/VA"]["mean"] == pytest.approx(memory["biases"]["2/VA"]["mean"])
    learned, true = memory["biases"], first.bias
    gap = learned["2/VA"]["mean"][0] - learned["1/VA"]["mean"][0]
    assert gap == pytest.approx(true[2][0].real - true[1][0].real, abs=4e-4)
    for damaged in (
        {},
        memory | {"positions": {"Line.gone": 0}},
        memory | {"positions": {"Transformer.reg1": 9}},
    ):
        with pytest.raises(ValueError, match=r"positions|Line\.gone|outside"):
            second.pipeline.restore(damaged)
