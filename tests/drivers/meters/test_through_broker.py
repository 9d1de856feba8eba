"""Every dialect through a real broker, and the log that mosquitto_sub makes of it."""

import json
import shutil
import subprocess
from pathlib import Path

import pytest
from paho.mqtt import publish

from appliance.site.meters import Meter
from drivers.captures.message_log import read_messages
from drivers.meters.reader import MeterReader
from drivers.meters.reading import Reading
from sim_pmu.broker import Broker, find_mosquitto

DIALECTS = json.loads(Path(__file__).with_name("dialects.json").read_text())


@pytest.mark.skipif(
    not (find_mosquitto() and shutil.which("mosquitto_sub")), reason="needs Mosquitto and its clients"
)
def test_every_dialect_and_a_stale_retained_value(tmp_path):
    loads = [dialect["name"] for dialect in DIALECTS]
    reader = MeterReader([Meter(**each["meter"], load="-").spec(each["name"]) for each in DIALECTS], loads)
    messages = [message | {"qos": 1} for dialect in DIALECTS for message in dialect["messages"]]
    filters = [word for topic in reader.topics for word in ("-t", topic)]
    with Broker() as broker:
        address = {"hostname": "127.0.0.1", "port": broker.port}
        publish.single(messages[-1]["topic"], "9999", qos=1, retain=True, **address)
        command = [
            "mosquitto_sub",
            "-h",
            "127.0.0.1",
            "-p",
            str(broker.port),
            "-F",
            "%j",
            "-W",
            "60",
            *filters,
        ]
        with subprocess.Popen([*command, "-C", str(len(messages) + 1)], stdout=subprocess.PIPE) as logger:
            retained = logger.stdout.readline()  # also shows that the subscription stands
            publish.multiple(messages, **address)
            (log := tmp_path / "log").write_bytes(retained + logger.stdout.read())

    items = [item for message in read_messages([log]) for item in reader.read(message)]
    readings = [item for item in items if isinstance(item, Reading)]
    assert [reading.load for reading in readings] == loads
    assert [reading.p_kw for reading in readings] == pytest.approx(
        [each["expect"]["p_kw"] for each in DIALECTS]
    )
    assert reader.counts["stale_retained"] == 1
