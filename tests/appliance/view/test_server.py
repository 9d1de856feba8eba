import http.client
import re
import socket
import threading
from contextlib import closing, suppress

import orjson
import pytest

from appliance.view.replay_file import ReplayFile
from appliance.view.server import PageServer
from tests.appliance.view.browser import until
from tests.appliance.view.examples import START, model, state, write_replay


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setattr("appliance.view.server.MAX_CONNECTIONS", 5)
    file = ReplayFile(write_replay(tmp_path / "states.jsonl", model(), state(0, {"end.1": 0.9}), state(1)))
    with closing(file), PageServer("127.0.0.1", 0, file) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


def ask(server, path, method="GET", **headers):
    with closing(http.client.HTTPConnection(*server.server_address, timeout=30)) as connection:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        response.body = response.read()
        return response


def test_the_page_may_load_only_its_own_files(server):
    policy = ask(server, "/").headers["Content-Security-Policy"]
    assert "default-src 'none'" in policy
    assert set(re.findall(r"'[^']+'", policy)) == {"'none'", "'self'", "'script'"}
    for _, content in server.static.values():
        assert set(re.findall(rb"https?://[^\"' ]+", content)) <= {b"http://www.w3.org/2000/svg"}


@pytest.mark.parametrize(
    ("host", "status"),
    [
        ("localhost:9000", 200),  # as through an SSH tunnel
        ("[::1]:80", 200),
        ("rebound.example", 403),
        ("localhost.rebound.example", 403),
        ("127.0.0.1.rebound.example", 403),
        ("", 403),
        ("[", 400),
    ],
)
def test_on_loopback_only_a_loopback_name_is_answered(server, host, status):
    assert ask(server, "/data/model", Host=host).status == status


@pytest.mark.parametrize(
    ("method", "path", "status"),
    [
        ("HEAD", "/", 200),
        ("GET", "/../server.py", 404),
        ("GET", "/data/scene?at=nan", 400),
        ("GET", "/data/history?bus=x", 400),
        ("GET", f"/data/history?bus={10**30}", 404),
        ("GET", "/data/history?bus=2&at=1", 200),
        ("POST", "/data/scene", 501),
    ],
)
def test_odd_requests_get_a_status(server, method, path, status):
    assert ask(server, path, method).status == status


def test_the_scene_follows_the_time(server):
    scene = orjson.loads(ask(server, f"/data/scene?at={START}").body)
    assert scene["state"]["vm_pu"][6] == 0.9
    assert scene["model_key"] == orjson.loads(ask(server, "/data/model").body)["key"]


def test_idle_connections_are_limited_and_their_room_comes_back(server):
    idle = [socket.create_connection(server.server_address) for _ in range(5)]
    with pytest.raises(ConnectionError):
        ask(server, "/")
    idle.pop().close()

    def answers():
        with suppress(ConnectionError):
            return ask(server, "/").status == 200

    until(answers)
    for connection in idle:
        connection.close()
