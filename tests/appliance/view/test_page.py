"""The page in Chromium, served by the real command, behind a real broker."""

import threading
import time

import orjson
import paho.mqtt.client as paho
import pytest

from sim_pmu.broker import Broker, find_mosquitto
from tests.appliance.view.browser import Page, start_chromium, until
from tests.appliance.view.examples import (
    OFFLINE,
    alarms,
    event,
    flows,
    model,
    short_circuit,
    state,
    status,
    write_replay,
)

TOO_LOW, WARNING, FAULT = (255, 229, 138), (255, 210, 74), (255, 143, 107)
SHORT_CIRCUIT = (255, 122, 217)


@pytest.fixture(scope="module")
def chromium():
    with start_chromium() as browser:
        yield browser


@pytest.fixture
def page(chromium):
    yield Page(chromium)
    chromium.get("about:blank")
    errors = [line for line in chromium.get_log("browser") if line["level"] == "SEVERE"]
    assert [line["message"] for line in errors if line["source"] != "network"] == []


class Appliance:
    """Repeats its `standing` messages ten times a second, each state with a later time."""

    def __init__(self, broker):
        self.standing = {"model": model(), "status": status(), "state": state()}
        self._client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        self._client.reconnect_delay_set(0.1, 0.1)
        self._client.connect_async("127.0.0.1", broker.port)
        self._stopped, self._thread = threading.Event(), threading.Thread(target=self._repeat)

    def __enter__(self):
        self._client.loop_start()
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stopped.set()
        self._thread.join()
        self._client.disconnect()
        self._client.loop_stop()

    def say(self, *messages):
        self.standing = self.standing | {message["type"]: message for message in messages}

    def _repeat(self):
        began = time.monotonic()
        while not self._stopped.wait(0.1):
            for kind, message in self.standing.items():
                later = {"time": message["time"] + time.monotonic() - began} if kind == "state" else {}
                self._client.publish(f"phasoredge/north-1/{kind}", orjson.dumps(message | later))


@pytest.fixture
def broker():
    if not find_mosquitto():
        pytest.skip("needs Mosquitto")
    with Broker() as broker:
        yield broker


@pytest.fixture
def appliance(broker, view, site, page):
    with Appliance(broker) as appliance:
        page.open(view(site(f"{{url: '{broker.url}'}}")).url)
        page.expect("mode", "Live")
        yield appliance


def test_a_live_feeder_and_what_goes_wrong_on_it(appliance, page):
    page.expect("sources", "PMU 7 at mid", "30 fps · ok", "1 of 1 reporting")
    page.expect("figures", "60.012 Hz", "0.4 / 1.9 ms")
    until(lambda: page.pixels("profile") and page.pixels("map"))
    assert [page.pixels("map", colour) for colour in (TOO_LOW, WARNING, FAULT)] == [0, 0, 0]

    appliance.say(state(vm={"end.1": 0.93}, fits=False, pmu_age_s=12.0, suspect=["7/VB"]), alarms(), flows())
    page.expect("notices", "Does not fit", "None has been trusted for 12 s", "Out of limits")
    page.expect("figures", "Lowest, end.1", "0.9300 pu", "41.3 kW")
    page.expect("sources", "Set aside: VB")
    page.expect("alarms", "end.1", "97 % sure")
    until(lambda: page.pixels("map", TOO_LOW) and page.pixels("map", WARNING))
    until(lambda: page.pixels("profile", TOO_LOW))
    page.find("#alarms li").click()
    page.expect("nodes", "end.1", "0.9300", "2232.0")
    page.find("#phase option[value='2']").click()
    until(lambda: not page.pixels("map", TOO_LOW))

    page.find("#phase option[value='']").click()
    appliance.say(state(vm=dict.fromkeys(["spur.2", "house.1", "house.2"], 0.0), dead=[9, 10, 11]), event())
    page.expect("events", "Line.c opened")
    page.expect("figures", "Lowest, source.1")  # the dead are not low
    until(lambda: page.pixels("map", FAULT))
    page.find("#events li").click()
    page.expect("nodes", "spur.2", "dead")

    appliance.say(status("silent", "connection refused"))
    page.expect("sources", "silent for 12 s", "Connection refused")


def test_each_outage_is_said_in_words_and_looks_stale(broker, view, site, page):
    def looks_stale():
        return page.find("#stamp").is_displayed() and "grayscale" in page.style("map", "filter")

    broker.stop()
    process = view(site(f"{{url: '{broker.url}'}}"))
    page.open(process.url)
    page.expect("notices", "Broker down", broker.url)
    broker.start()
    page.expect("notices", "No appliance")
    with Appliance(broker) as appliance:
        page.expect("mode", "Live")
        assert not looks_stale()
        appliance.say(OFFLINE)
        page.expect("notices", "Appliance down")
        assert looks_stale()
        appliance.say(status())
        page.expect("mode", "Live")
        process.terminate()
        page.expect("notices", "phasoredge view does not answer")
        assert looks_stale()


def test_names_stay_text(appliance, page):
    name = "<img src=x onerror=alert(1)><b id=injected>"

    def renamed(message):
        text = orjson.dumps(message).decode()
        for old in ("end", "mid", "VB", "meters/house", "north-1"):
            text = text.replace(f'"{old}', f'"{name}{old}')
        return orjson.loads(text.replace('"spur', '"__proto__'))

    appliance.say(
        renamed(model()), renamed(alarms()), status(problem=name), event(0, name, "constructor", name)
    )
    appliance.say(state(vm={"end.1": 0.9}, suspect=[f"7/{name}VB", name]))
    for place in ("notices", "figures", "sources", "alarms", "events", "bus-name", "nodes"):
        page.expect(place, name)
    appliance.say(short_circuit(buses=[f"{name}end", name]))
    page.expect("short-circuit-buses", f"1st{name}end", f"2nd{name} (not on the map)")
    page.point(*page.place(10, 5)).perform()
    page.expect("tip", f"Bus {name}mid")
    assert page.browser.execute_script("return document.querySelector('img, b, #injected')") is None


def test_a_replay_has_a_slider_and_a_map_to_move_about_in(view, site, page, tmp_path):
    states = [state(second, {"end.1": 1 - second / 1000}) for second in range(61)]
    replay = write_replay(tmp_path / "states.jsonl", model(), *states, event(19.5))
    page.open(view(site(), "--replay", replay).url)
    page.expect("mode", "Replay")
    page.expect("clock", "20:31:00")
    page.expect("nodes", "end.1", "0.9400")
    until(lambda: page.pixels("history") > 2000)

    page.find("#earlier").click()
    page.expect("nodes", "0.9800")
    page.expect("events", "Line.c opened")
    page.find("#slider").send_keys("\ue012")  # the left arrow
    page.expect("clock", "20:30:19")
    page.expect("events", "None up to this time")
    page.find("#speed option[value='600']").click()
    page.find("#play").click()
    page.expect("clock", "20:31:00")

    page.point(*page.place(10, 0)).click().perform()
    page.expect("bus-name", "Bus spur")
    page.find("#zoom-in").click()
    page.point(*page.place(10, 5, zoom=2)).click().perform()
    page.expect("bus-name", "Bus mid")
    x, y = page.place(16, 0, zoom=2)
    page.point(200, 100).click_and_hold().move_by_offset(-x, -y).release().perform()
    page.point(0, 0).click().perform()
    page.expect("bus-name", "Bus house")
    page.find("#find").send_keys("SOURCE.2\n")
    page.expect("bus-name", "Bus source")
    assert page.browser.execute_script("return document.documentElement.scrollHeight") == 768


def strongest_mark(page):
    """The bus with a filled burst on it, if there is one."""
    buses = {"mid": (10, 5), "end": (20, 5), "spur": (10, 0)}
    return [bus for bus, at in buses.items() if page.pixels("map", SHORT_CIRCUIT, page.place(*at)) > 200]


def test_a_short_circuit_is_marked_until_it_is_cleared_or_old_and_the_list_brings_it_back(appliance, page):
    sag = {"duration_s": 2.5, "depth": 0.3, "phases": [2], "origin": "upstream"}
    appliance.say(event(0, "A sag", "sag", "north-1") | sag)
    page.expect("events", "Sag", "2.5 s · down 30 % · phase B · from upstream")
    assert not page.find("#short-circuit").is_displayed()

    appliance.say(short_circuit(1))
    page.expect("events", "Short circuit", "150 ms · down 62 % · phases A, C · 1,834 A · on this feeder")
    page.expect("short-circuit", "at 20:30:01", "1stend2ndmid3rdspur", "until 20:45:01")
    until(lambda: strongest_mark(page) == ["end"])
    assert page.pixels("map", near=page.place(10, 0)) > 200 > page.pixels("map", near=page.place(16, 0))
    until(lambda: page.pixels("short-circuit-legend", SHORT_CIRCUIT))
    page.find("#short-circuit-buses li:last-child").click()
    page.expect("bus-name", "Bus spur")
    page.find("#clear-marks").click()
    until(lambda: not page.pixels("map", SHORT_CIRCUIT))

    appliance.say(short_circuit(2, ["SPUR"]))
    until(lambda: strongest_mark(page) == ["spur"])
    appliance.say(state(903))
    until(lambda: not page.pixels("map", SHORT_CIRCUIT))
    page.find("#events li:nth-child(2)").click()
    page.expect("short-circuit", "at 20:30:01", "until you clear it")
    page.expect("bus-name", "Bus end")
    until(lambda: strongest_mark(page) == ["end"])


def test_a_replay_marks_the_short_circuit_of_the_sliders_time(view, site, page, tmp_path):
    states = [state(second) for second in range(1000)]
    events = short_circuit(9.5), short_circuit(30, ["mid", "end"])
    page.open(view(site(), "--replay", write_replay(tmp_path / "s.jsonl", model(), *states, *events)).url)
    page.expect("events", "Short circuit")
    assert not page.find("#short-circuit").is_displayed()
    page.find("#earlier").click()
    until(lambda: strongest_mark(page) == ["mid"])
    page.find("#events li:last-child").click()
    page.expect("clock", "20:30:10")
    until(lambda: strongest_mark(page) == ["end"])
    page.find("#slider").send_keys("\ue012")  # the left arrow
    until(lambda: not page.pixels("map", SHORT_CIRCUIT))
