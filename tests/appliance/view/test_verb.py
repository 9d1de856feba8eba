import signal
import socket
import subprocess
import sys
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlsplit

import orjson
import pytest
from paho.mqtt import publish

from tests.appliance.secure_broker import as_user, start_mosquitto
from tests.appliance.view.browser import until
from tests.appliance.view.examples import OFFLINE, model, state, write_replay


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_it_prints_a_loopback_address_and_ends_cleanly(view, site, tmp_path, number):
    process = view(site(), "--replay", write_replay(tmp_path / "states.jsonl", model(), state()))
    assert process.url.startswith("http://127.0.0.1:")
    process.send_signal(number)
    assert process.wait(30) == 0


def test_a_port_in_use_is_bad_input(view, site):
    with socket.create_server(("127.0.0.1", 0)) as other:
        port = other.getsockname()[1]
        process = view(site(f"{{url: 'mqtt://127.0.0.1:{port}'}}"), "--port", port)
        assert process.wait(60) == 2
    assert process.stderr.read().startswith(f"--port: cannot listen on '127.0.0.1', port {port}")


def test_it_subscribes_over_tls_with_the_viewers_certificate(view, site, certs, tmp_path, mosquitto_program):
    broker, _, port = start_mosquitto(mosquitto_program, tmp_path, certs)
    files = f"ca_file: {certs}/ca.pem, cert_file: {certs}/viewer.pem, key_file: {certs}/viewer-key.pem"
    with broker:
        broker.wait_until_listening(port)
        tls = as_user("north-1", port, certs).certificates
        publish.single(
            "phasoredge/north-1/status", orjson.dumps(OFFLINE), 1, True, "127.0.0.1", port, tls=tls
        )
        url = view(site(f"{{url: 'mqtts://127.0.0.1:{port}', {files}}}")).url
        with closing(HTTPConnection(urlsplit(url).netloc)) as page:

            def has_heard():
                page.request("GET", "/data/scene")
                return b"Appliance down" in page.getresponse().read()

            until(has_heard)


def test_a_table_is_not_taken_for_a_replay(view, site, tmp_path):
    (tmp_path / "states.csv").write_text("time,fits\n1,true\n")
    process = view(site(), "--replay", tmp_path / "states.csv")
    assert process.wait(60) == 2
    assert "--out FILE.jsonl" in process.stderr.read()


def test_it_loads_neither_the_feeder_nor_the_pipeline():
    code = "import sys, appliance.view.running; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "appliance.view.live" in modules
    assert not {"appliance.pipeline", "appliance.grid.loading", "opendssdirect"} & set(modules)
