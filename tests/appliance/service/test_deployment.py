"""The files in systemd/: TLS, the access list and the bridge on a real Mosquitto, and the unit's score."""

import asyncio
import dataclasses
import re
import shutil
import subprocess
import tomllib

import pytest
from paho.mqtt.client import topic_matches_sub

from appliance.site.broker import site_broker
from appliance.site.loading import load_site
from drivers.errors import InputError
from drivers.mqtt.broker import parse_broker_url
from drivers.mqtt.connection import BrokerConnection
from tests.appliance.secure_broker import PASSWORD, SHIPPED, as_user, program, start_mosquitto
from tests.appliance.service.field import PREFIX, Field, write_site
from tests.waiting import until


def test_over_tls_only_scada_can_move_a_switch(mosquitto_program, certs, tmp_path):
    async def scene(port):
        scada = BrokerConnection(as_user("scada", port, certs))
        running = asyncio.create_task(scada.run())
        async with Field(tmp_path, as_user("viewer", port, certs)) as field:
            files = {"ca_file": "ca.pem", "cert_file": "north-1.pem", "key_file": "north-1-key.pem"}
            field.start_appliance(
                mqtt={"url": str(field.broker)} | {k: str(certs / v) for k, v in files.items()}
            )
            await field.measured_state()
            assert field.client.publish(f"{PREFIX}set/Capacitor.bank", b'{"closed": false}', qos=1)
            await until(lambda: field.client.confirmed and scada.connected)
            scada.publish(f"{PREFIX}set/Capacitor.bank", b'{"closed": true}')
            status = await field.next("status", lambda status: status["broker"]["received"])
            assert status["broker"]["received"] == 1
            assert field.heard["set/Capacitor.bank"] == [{"closed": True}]
        running.cancel()

    child, _, port = start_mosquitto(mosquitto_program, tmp_path, certs)
    with child:
        asyncio.run(scene(port))


def test_who_gets_in(mosquitto_program, certs, tmp_path, monkeypatch):
    async def verdict(broker, failure=None):
        connection = BrokerConnection(broker)
        running = asyncio.create_task(connection.run())
        await until(lambda: connection.connected or (failure and failure in (connection.fault or "")))
        running.cancel()
        return connection.connected

    async def scene(plain, secure):
        (tmp_path / "mqtt-password").write_bytes(f"{PASSWORD}\r\n".encode("utf-8-sig"))
        monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
        mqtt = {"url": f"mqtt://north-1@127.0.0.1:{plain}", "password_file": "only-root-reads/mqtt-password"}
        local = site_broker(load_site(write_site(tmp_path, mqtt=mqtt)))
        assert await verdict(local)
        assert not await verdict(dataclasses.replace(local, password="wrong"), "Not authorized")
        assert not await verdict(as_user("viewer", secure, certs, "other-ca"), "certificate verify failed")
        assert not await verdict(parse_broker_url(f"mqtts://127.0.0.1:{secure}"), "certificate verify failed")
        assert not await verdict(
            dataclasses.replace(as_user("viewer", secure, certs), host="localhost"), "mismatch"
        )

    child, *ports = start_mosquitto(mosquitto_program, tmp_path, certs)
    with child:
        asyncio.run(scene(*ports))


def test_the_bridge_forwards_the_thin_state_and_nothing_bulky(mosquitto_program, certs, tmp_path):
    async def scene(central_port, local_port):
        heard = []
        far = BrokerConnection(as_user("viewer", central_port, certs), [f"{PREFIX}#"], heard.append)
        near = BrokerConnection(as_user("north-1", local_port, certs))
        running = [asyncio.create_task(connection.run()) for connection in (far, near)]

        def forwarded():
            for topic in ("state", "status", "thin/state"):
                near.publish(PREFIX + topic, b"{}")
            return [message.topic for message in heard].count(f"{PREFIX}thin/state") > 1

        await until(forwarded)
        assert not {f"{PREFIX}state", f"{PREFIX}status"} & {message.topic for message in heard}
        for task in running:
            task.cancel()

    (acl := tmp_path / "central.acl").write_text("pattern readwrite phasoredge/#\n")
    central, _, central_port = start_mosquitto(mosquitto_program, tmp_path / "central", certs, acl=acl)
    with central:
        asyncio.run(until(lambda: "running" in central.log.read_text()))
        bridge = (SHIPPED / "mosquitto-bridge.conf").read_text()
        bridge = re.sub(r"(?m)^address .*", f"address 127.0.0.1:{central_port}", bridge)
        local, _, local_port = start_mosquitto(mosquitto_program, tmp_path / "local", certs, bridge)
        with local:
            asyncio.run(scene(central_port, local_port))


@pytest.mark.parametrize(
    ("keys", "fault"),
    [
        ({"ca_file": "absent.pem"}, "mqtt.ca_file: there is no file"),
        ({"ca_file": "site.yaml"}, "mqtt.ca_file: it holds no certificate"),
        ({"cert_file": "{}/viewer.pem", "key_file": "{}/scada-key.pem"}, "its own private key"),
        ({"password_file": "site.yaml"}, "password_file needs a username"),
        ({"url": "mqtt://127.0.0.1", "ca_file": "{}/ca.pem"}, "starts with mqtts://"),
        ({"url": "mqtt://me:hunter2@127.0.0.1"}, "mqtt.url: a password does not belong in the URL"),
    ],
)
def test_faulty_credentials_are_named(certs, tmp_path, keys, fault):
    mqtt = {"url": "mqtts://127.0.0.1"} | {key: value.format(certs) for key, value in keys.items()}
    with pytest.raises(InputError, match=fault) as raised:
        site_broker(load_site(write_site(tmp_path, mqtt=mqtt)))
    assert "hunter2" not in str(raised.value)


@pytest.mark.parametrize("drop_ins", [[], ["serial.conf"]])
def test_the_unit_is_valid_and_hardened(tmp_path, drop_ins):
    unit = tmp_path / "phasoredge@north-1.service"
    shipped = (SHIPPED / "phasoredge@.service").read_text()
    unit.write_text(shipped.replace("/opt/phasoredge/bin/phasoredge", program("true")))
    (folder := tmp_path / f"{unit.name}.d").mkdir()
    for name in drop_ins:
        shutil.copy(SHIPPED / name, folder)
    for check in (["verify", "--recursive-errors=no"], ["security", "--offline=true", "--threshold=20"]):
        done = subprocess.run([program("systemd-analyze"), *check, unit], capture_output=True, text=True)
        assert (done.returncode, unit.name in done.stderr) == (0, False), done.stderr + done.stdout


def test_telegrafs_example_subscribes_to_the_node_topics():
    (consumer,) = tomllib.loads((SHIPPED / "telegraf.conf").read_text())["inputs"]["mqtt_consumer"]
    assert topic_matches_sub(consumer["topics"][0], f"{PREFIX}node/18.1")
