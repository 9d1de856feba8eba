"""`phasoredge run` as a process, against Mosquitto and PMUs on sockets."""

import asyncio
import signal
import socket
import time
import urllib.request

import numpy as np
import orjson
import pytest
from prometheus_client.parser import text_string_to_metric_families
from pydantic import TypeAdapter

from appliance.grid.loading import load_feeder
from appliance.pipeline import Pipeline
from appliance.replay.player import replay
from appliance.reporting.binary_state import read_state
from appliance.reporting.status import Status
from appliance.site.loading import load_site
from drivers.c37118.encode import command_frame
from drivers.c37118.frame import Command
from drivers.c37118.stream import StreamDecoder
from sim_pmu.processes import free_port
from tests.appliance.service.field import PREFIX, Field, phasoredge, plant, write_site
from tests.waiting import until

RETURN_S = 10  # the promise: states again within this long


def test_every_outlet_carries_the_state_and_sigterm_ends_it_cleanly(mosquitto, tmp_path):
    async def scene(manager):
        virtual, metrics, told = free_port(), free_port(), []
        asyncio.get_running_loop().add_reader(manager, lambda: told.append(manager.recv(999).split()[0]))
        publish = {
            "thin": {"nodes": ["18", "33.2"], "format": "binary", "rate_hz": 5},
            "node_topics": {"nodes": ["18.1"], "rate_hz": 5},
            "virtual_pmus": {"buses": ["18"], "port": virtual},
        }
        async with Field(tmp_path, mosquitto.url) as field:
            appliance = field.start_appliance(
                [f"NOTIFY_SOCKET=@{manager.getsockname()[1:].decode()}"],
                publish=publish,
                metrics={"port": metrics},
            )
            status = await field.next("status", lambda status: status.get("latency_ms"))
            assert TypeAdapter(Status).validate_python(status, strict=True) == status
            state, model = await field.measured_state(), field.heard["model"][0]
            end = model["nodes"].index("18.1")
            truth = abs(plant().voltages_pu[plant().nodes.index("18.1")])
            assert state["vm_pu"][end] == pytest.approx(truth, abs=2e-3)

            thin_nodes = field.heard["thin/model"][0]["nodes"]
            assert thin_nodes == ["18.1", "18.2", "18.3", "33.2"]
            assert read_state(await field.next("thin/state"), thin_nodes).vm_pu[0] == pytest.approx(
                truth, abs=2e-3
            )
            assert (await field.next("node/18.1"))["vm_pu"] == pytest.approx(truth, abs=2e-3)
            sample = await read_pmu(virtual, 1000)
            assert sample.phasors[0] == pytest.approx(plant().voltage_probe("18.1")(), rel=3e-3)

            scraped = await asyncio.to_thread(scrape, metrics)
            assert scraped["phasoredge_latency_seconds_count", ()] > 0
            assert scraped["phasoredge_pmu_total", ("2", "frames")] > 0
            assert scraped["phasoredge_spool_states", ()] == 0

            appliance.terminate()
            await field.next("status", lambda status: not status["online"])
            await until(lambda: appliance.poll() is not None)
            assert appliance.returncode == 0
            assert "Traceback" not in field.log
        assert list(dict.fromkeys(told)) == [b"READY=1", b"WATCHDOG=1", b"STOPPING=1"]

    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind("")  # any free abstract address
        asyncio.run(scene(manager))


async def read_pmu(port, idcode):
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    writer.write(command_frame(idcode, Command.SEND_CFG2) + command_frame(idcode, Command.DATA_ON))
    decoder = StreamDecoder()
    async with asyncio.timeout(30):
        while not (samples := decoder.feed(await reader.read(4096))):
            pass
    writer.close()
    return samples[0]


def scrape(port):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(f"http://127.0.0.1:{port}/metrics") as page:
        families = text_string_to_metric_families(page.read().decode())
    return {(s.name, tuple(s.labels.values())): s.value for family in families for s in family.samples}


def test_states_return_after_the_broker_and_a_pmu_and_none_is_lost(mosquitto, tmp_path):
    async def scene():
        mosquitto.stop()
        async with Field(tmp_path, mosquitto.url) as field:
            field.start_appliance()
            await until(lambda: field.pmus[2].streaming)  # with no broker at the start
            mosquitto.start()
            first = await field.measured_state(RETURN_S)

            broker = mosquitto._child.process
            broker.send_signal(signal.SIGSTOP)  # hung: its socket still takes bytes
            await asyncio.sleep(2.5)
            broker.send_signal(signal.SIGCONT)
            last = await field.measured_state(RETURN_S)
            status = await field.next(
                "status", lambda status: status["online"] and not status["spool"]["states"]
            )
            assert status["service"]["spooled"] > 0
            await field.next("status")
            times = {state["time"] for state in field.heard["state"] + field.heard["backlog"]}
            due = round((last["time"] - first["time"]) * 10) + 1
            made = sum(first["time"] <= each <= last["time"] for each in times)
            assert made >= due - status["counters"].get("ticks_skipped", 0)

            broker.kill()
            await until(lambda: not field.client.connected)
            mosquitto.start()
            await field.measured_state(RETURN_S)
            reading = {"time": time.time(), "interval_s": 60, "p_kw": 33.0, "q_kvar": 20.0}
            await field.next("status", lambda status: status["online"])
            field.client.publish("meters/2a", orjson.dumps(reading))  # it has subscribed again
            await field.next("status", lambda status: status["meters"]["counts"].get("readings") == 1)

            for server in field.pmus.values():
                server.close()
            await field.next("state", lambda state: state["pmu_age_s"] > 0.5)
            await until(lambda: "pmu_silent" in {event["kind"] for event in field.heard["event"]})
            for server, port in zip(field.pmus.values(), field.ports, strict=True):
                await server.start(port=port)
            await field.measured_state(RETURN_S)

    asyncio.run(scene())


def test_a_second_run_is_refused_and_after_kill_9_one_resumes_with_its_switch_positions(mosquitto, tmp_path):
    async def scene():
        async with Field(tmp_path, mosquitto.url) as field:
            environment = [f"STATE_DIRECTORY={tmp_path}/state"]
            appliance = field.start_appliance(environment, pmus=[], record={})
            assert (await field.next("state"))["dead"] == []
            report = orjson.dumps({"time": time.time(), "closed": False})
            field.client.publish(f"{PREFIX}set/Line.sectionaliser", report)
            dead = (await field.next("state", lambda state: state["dead"]))["dead"]
            await field.next("status", lambda status: status["service"]["checkpoints"])

            second = field.start_appliance(environment, pmus=[])
            await until(lambda: second.poll() is not None)
            assert (second.returncode, "another phasoredge is running this site" in field.log) == (1, True)

            appliance.kill()
            await field.next("status", lambda status: not status["online"])  # the will
            appliance = field.start_appliance(environment, pmus=[], record={})
            await field.next("model")
            assert (state := await field.next("state", seconds=RETURN_S))["dead"] == dead
            appliance.terminate()
            await until(lambda: appliance.poll() is not None)
            states = replayed(field.site, tmp_path / "state" / "recordings")
            assert states[state["time"]]["vm_pu"] == pytest.approx(state["vm_pu"], abs=1e-6)
            assert max(np.diff(sorted(states))) > 0.3  # none are made up for the time between the runs

    asyncio.run(scene())


def replayed(site_file, recording):
    site = load_site(site_file)
    outputs = replay(site, Pipeline(site, load_feeder(site.value.feeder)), [recording])
    return {output["time"]: output for output in outputs if output["type"] == "state"}


def test_a_pause_is_skipped_and_a_flood_starves_no_meter(mosquitto, tmp_path):
    async def scene():
        async with Field(tmp_path, mosquitto.url) as field:
            meters = [{"topic": f"meters/{load}", "load": load} for load in ("2a", "2b")]
            appliance = field.start_appliance(meters=meters)
            await field.next("status", lambda status: status.get("latency_ms"))
            for _ in range(1000):
                field.client.publish("meters/2a", b"\xff[[[")
            field.client.publish("meters/2b", bytes(100_000))
            field.client.publish(
                "meters/2b", orjson.dumps({"time": time.time(), "interval_s": 60, "p_kw": 30})
            )
            status = await field.next("status", lambda status: status["meters"]["counts"].get("readings"))
            assert (status["service"]["floods"], status["meters"]["counts"]["messages"]) == (1, 211)
            assert status["service"]["messages_too_large"] == 1

            appliance.send_signal(signal.SIGSTOP)
            await asyncio.sleep(0.9)
            appliance.send_signal(signal.SIGCONT)
            await field.measured_state()
            status = await field.next("status")
            assert status["counters"]["ticks_skipped"] > 0
            assert status["service"]["internal_errors"] == 0

    asyncio.run(scene())


def test_replaying_the_recording_gives_the_live_states(mosquitto, tmp_path):
    async def scene():
        async with Field(tmp_path, mosquitto.url) as field:
            await until(lambda: field.client.connected)
            appliance = field.start_appliance(record={"quota_mb": 10})
            await field.measured_state()
            reading = {"time": time.time(), "interval_s": 1, "p_kw": 60.0, "q_kvar": 20.0}
            field.client.publish("meters/2a", orjson.dumps(reading))
            await until(lambda: len(field.heard["state"]) > 25)
            status = await field.next("status")
            live = list(field.heard["state"])
            appliance.terminate()
            await until(lambda: appliance.poll() is not None)
            return field.site, live, status["counters"]

    site, live, counters = asyncio.run(scene())
    states = replayed(site, tmp_path / "recordings")
    # A cycle that a busy machine finishes late takes effect some ticks later than it does in a replay.
    sigmas = 3 if counters.get("cycles_late") or counters["ticks_skipped"] else 0.01
    for state in live:
        difference = np.subtract(state["vm_pu"], states[state["time"]]["vm_pu"])
        assert max(abs(difference) / state["vm_sigma_pu"]) < sigmas


def test_a_port_in_use_and_an_unknown_node_are_bad_input(tmp_path):
    mqtt = {"url": f"mqtt://127.0.0.1:{free_port()}"}
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = phasoredge(
            "run", write_site(tmp_path, [], mqtt=mqtt, metrics={"port": taken.getsockname()[1]})
        )
    assert (done.returncode, "metrics.port: cannot listen" in done.stderr) == (2, True)
    done = phasoredge("run", write_site(tmp_path, [], mqtt=mqtt, publish={"thin": {"nodes": ["18.4"]}}))
    assert done.returncode == 2
    assert "publish.thin.nodes[0]: the feeder has no node or bus '18.4'; did you mean" in done.stderr
