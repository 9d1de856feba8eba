"""The installed commands, end to end."""

import json
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import time
import urllib.request
from contextlib import contextmanager
from pathlib import Path
from xml.etree import ElementTree

import pytest

from drivers.c37118.encode import configuration_frame
from drivers.captures.reader import read_captures
from drivers.errors import InputError
from sim_pmu.bench.appliance import phasoredge, start_appliance
from sim_pmu.bench.live import play_live
from sim_pmu.broker import Broker
from sim_pmu.processes import Child, free_port
from sim_pmu.scoring.scorer import Scorer
from sim_pmu.simulation.items import Frame
from tests.sim_pmu.helpers import SMALL, played, scenario_file, simulation_of

LAB = Path(phasoredge()).with_name("phasoredge-lab")


def lab(*arguments):
    return subprocess.run([LAB, *arguments], capture_output=True, text=True, timeout=180)


@contextmanager
def lab_running(*arguments):
    with subprocess.Popen(
        [LAB, *arguments], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def read_until(stream, words):
    return next(line for line in stream if words in line)


def children_of(process):
    return Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()


def alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def figure(output, name):
    return float(next(line.split()[1] for line in output.splitlines() if line.split()[:1] == [name]))


def test_the_demo_beats_the_forecast_and_its_replay_command_works(tmp_path):
    done = lab("demo", "--seconds", "2.5", "--out", tmp_path / "a demo")
    assert done.returncode == 0, done.stderr
    assert figure(done.stdout, "voltage_rmse") < figure(done.stdout, "forecast_rmse") / 2
    assert figure(done.stdout, "latency_p50_ms") > 0
    for text in done.stdout, (tmp_path / "a demo" / "report.html").read_text():
        assert "Transformer.works" in text
    subprocess.run(shlex.split(done.stdout.splitlines()[-1]), check=True, capture_output=True, timeout=120)
    kinds = [
        json.loads(line)["type"] for line in (tmp_path / "a demo" / "states.jsonl").read_text().splitlines()
    ]
    assert kinds.count("state") >= 20


def test_the_demo_serves_its_page_until_stopped_and_leaves_no_process(tmp_path):
    with lab_running("demo", "--view", "--out", tmp_path) as process:
        address = next(word for word in read_until(process.stdout, "http://").split() if "://" in word)
        assert address.startswith("http://127.0.0.1:")
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address, timeout=60) as page:
            assert b"<html" in page.read()
        read_until(process.stderr, "forecast alone")
        children = children_of(process)
        process.send_signal(signal.SIGTERM)
        output, errors = process.communicate(timeout=120)
    assert len(children) == 3 and not any(map(alive, children))
    assert "voltage_rmse" in output and "Traceback" not in errors


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_a_child_does_not_outlive_the_lab(tmp_path, ending):
    if ending == signal.SIGKILL and not shutil.which("setpriv"):
        pytest.skip("needs setpriv")
    script = (
        "import time; from sim_pmu.broker import Broker\nwith Broker(): print(flush=True); time.sleep(120)"
    )
    with Child([sys.executable, "-c", script], tmp_path / "log", piped=True) as parent:
        parent.process.stdout.readline()
        (broker,) = children_of(parent.process)
        parent.process.send_signal(ending)
        deadline = time.monotonic() + 60
        while alive(broker) and time.monotonic() < deadline:
            time.sleep(0.01)
        assert not alive(broker)


def test_an_offline_run_fails_on_the_one_limit_that_it_misses(tmp_path):
    limits = {"voltage_rmse": {"max": 1e-9}, "published": {"min": 1}, "over_forecast": {"max": 1}}
    done = lab("run", scenario_file(tmp_path, limits=limits), "--offline", "--out", tmp_path)
    assert done.returncode == 1, done.stderr
    failed = ElementTree.parse(tmp_path / "small" / "junit.xml").findall("*/testcase[failure]")
    assert [case.get("name") for case in failed] == ["voltage_rmse"]
    assert "small: FAILED" in (tmp_path / "small" / "report.html").read_text()


def test_a_remote_appliance_hears_the_labs_pmu_and_a_device_of_its_own(tmp_path):
    simulation = simulation_of(tmp_path, pmus=[{"idcode": 9, "bus": 1}])
    frames = b"".join(frame.data for _, frame in played(simulation, Frame))
    (tmp_path / "old.c37").write_bytes(configuration_frame(simulation.configurations[9]) + frames)
    port = free_port()
    device = {"idcode": 9, "url": f"tcp://127.0.0.1:{port}", "channels": {"VA": {"voltage": "1.1"}}}
    with Broker() as broker, lab_running("serve", tmp_path / "old.c37", "--port", str(port)) as served:
        assert "idcode 9, 30 frames/s" in served.stdout.readline()
        remote = {"mqtt": {"url": broker.url}, "lab_host": "127.0.0.1", "appliance_host": "127.0.0.1"}
        limits = {"published": {"min": 0.3}}
        scenario = scenario_file(
            tmp_path, seconds=1.5, remote=remote, pmus=[*SMALL["pmus"], device], limits=limits
        )
        with lab_running("run", scenario, "--out", tmp_path) as process:
            read_until(process.stderr, "Waiting for the appliance")
            assert children_of(process) == []
            with start_appliance("run", tmp_path / "small" / "site.yaml"):
                output, errors = process.communicate(timeout=180)
    assert process.returncode == 0, output + errors
    heard = {
        sample.station.idcode
        for _, samples in read_captures([tmp_path / "small" / "recording"])
        for sample in samples
    }
    assert heard == {1, 9}


def test_a_port_in_use_is_bad_input(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        simulation = simulation_of(tmp_path, pmus=[{"idcode": 1, "bus": 6, "port": taken.getsockname()[1]}])
        with pytest.raises(InputError, match="PMU 1: cannot be served"):
            play_live(simulation, Scorer(simulation), tmp_path, print)


def test_without_the_extra_it_says_how_to_get_it():
    script = "import sys; sys.modules['matplotlib'] = None; from sim_pmu.cli import main; main()"
    done = subprocess.run([sys.executable, "-c", script, "demo"], capture_output=True, text=True, timeout=120)
    assert done.returncode == 2 and "pip install '.[lab]'" in done.stderr
    assert "Traceback" not in done.stderr
