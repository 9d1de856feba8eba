import asyncio
import socket
import time
from dataclasses import replace

import pytest
import yaml

from appliance.cli.probe import register
from appliance.cli.shell import new_app, run_app
from appliance.probe.advice import explain
from appliance.probe.report import describe
from appliance.probe.site_block import site_block
from appliance.probe.survey import Survey
from appliance.site.pmus import Pmu
from drivers.c37118.encode import configuration_frame
from drivers.c37118.frame import Kind
from drivers.c37118.model import Component, Phasor
from tests.drivers.c37118.examples import PLAIN, RICH, by_hand, frame, plain
from tests.drivers.links.peers import HOST, free_port, in_loop, send_datagram, tcp_pmu
from tests.waiting import until


@pytest.fixture
def probe(monkeypatch, capsys):
    """Runs the verb while `meanwhile` plays the device. Gives its status, output and errors."""

    def run():
        app = new_app("")
        register(app)
        with pytest.raises(SystemExit) as ending:
            run_app(app)
        return ending.value.code

    async def probe(*arguments, meanwhile=lambda: None):
        monkeypatch.setattr("sys.argv", ["phasoredge", "probe", "--seconds", "0.1", *map(str, arguments)])
        running = asyncio.ensure_future(asyncio.to_thread(run))
        await until(running.done, meanwhile=meanwhile)
        return running.result(), *capsys.readouterr()

    return probe


def pmus(output):
    return yaml.safe_load(output[output.index("pmus:") :])["pmus"]


@in_loop
async def test_a_concentrator_on_local_time_that_sends_every_other_frame(probe):
    stamp = time.time() + 7200

    def send():
        nonlocal stamp
        while stamp < time.time() + 7200:
            pdc.send(frame(RICH, stamp, stat=0x2000, time_quality=7))
            stamp += 1 / 25

    async with tcp_pmu(RICH, header="Rack 4") as pdc:
        url = f"tcp://{HOST}:{pdc.port}?cfg=3"
        status, output, _ = await probe(url, "--idcode", 900, "--seconds", 1, meanwhile=send)
    assert status == 0
    for expected in (
        "IDCODE 900, CFG-3",
        "'Rack 4'",
        "50 frames/s declared",
        "25 frames/s by their stamps",
        "local time (UTC+2)",
        "clock unlocked, within 1 ms",
        "0x2000: data good; not synchronised to UTC",
        "'Umspannwerk Süd, Feld 12', 50 Hz, 16-bit polar",
        "7,200.00 V at   10.00°  phase B",
        "set: 'Breaker'",
    ):
        assert expected in output
    first, second = map(Pmu.model_validate, pmus(output))
    assert (first.url, first.idcode, first.stream_idcode, second.idcode) == (url, 21, 900, 7)
    assert first.channels["I1"].current == "Line.NAME.+"


@in_loop
async def test_a_spontaneous_stream_is_found_saved_and_read_by_what_was_saved(probe, tmp_path):
    port, saved = free_port(), tmp_path / "north.c37"
    url = f"udp-listen://{HOST}:{port}"
    announced = configuration_frame(PLAIN) + frame()
    status, output, _ = await probe(url, "--save", saved, meanwhile=lambda: send_datagram(announced, port))
    assert status == 0
    assert (pmus(output)[0]["idcode"], pmus(output)[0]["configuration"]) == (7, str(saved))
    status, output, _ = await probe(
        url, "--configuration", saved, meanwhile=lambda: send_datagram(frame(), port)
    )
    assert status == 0
    assert "their stamps stand still" in output


async def advised(url, idcode, expected, meanwhile=lambda: None):
    """Listens until the advice holds the expected text, and returns all of it."""
    survey = Survey(url, idcode, [], None)
    listening = asyncio.create_task(survey.listen(60, until_other_stream=False))
    await until(lambda: survey.connection.counts["links_opened"])
    await until(lambda: expected in "\n".join(explain(survey)), meanwhile=meanwhile)
    listening.cancel()
    return survey, "\n".join(explain(survey))


@in_loop
async def test_a_wrong_idcode_gets_what_was_sent_and_what_to_try():
    async with tcp_pmu() as pmu:
        _, advice = await advised(f"tcp://{HOST}:{pmu.port}", 1, '"data off" ×1, "send CFG-2"')
    assert all(text in advice for text in ("to IDCODE 1", "0 bytes", "--idcode"))


@in_loop
async def test_a_device_that_answers_but_sends_no_data():
    async with tcp_pmu() as pmu:
        survey, advice = await advised(f"tcp://{HOST}:{pmu.port}", 7, '"data on"')
    assert "tcp+udp://" in advice
    assert "'North'" in "\n".join(describe(survey, survey.connection.configuration))


@pytest.mark.parametrize(
    ("data", "sender", "advice"),
    [
        (frame(), HOST, "--configuration"),
        (frame(), "127.0.0.2", "from 127.0.0.2 were dropped"),
        (frame(replace(PLAIN, idcode=8)), HOST, "give --idcode 8"),
        (by_hand(0x31, (1000).to_bytes(4) + bytes(4)), HOST, "0 stations"),
        (b"220 mail ready\r\n", HOST, "not C37.118"),
    ],
    ids=["no configuration", "a stranger", "another stream", "a bad configuration", "another protocol"],
)
@in_loop
async def test_advice_follows_from_what_was_heard(data, sender, advice):
    port = free_port()
    _, given = await advised(
        f"udp-listen://{HOST}:{port}", 7, advice, lambda: send_datagram(data, port, sender)
    )
    assert "Sent        nothing" in given
    assert "firewall" not in given


@in_loop
async def test_a_closed_port_ends_with_status_1_and_leaves_no_empty_capture(probe, tmp_path):
    url = f"tcp://{HOST}:{free_port(socket.SOCK_STREAM)}"
    status, output, errors = await probe(url, "--save", tmp_path / "empty.c37")
    assert (status, output) == (1, "")
    assert "connection refused. Nothing was sent" in errors
    assert not list(tmp_path.iterdir())


@in_loop
async def test_bad_input_ends_with_status_2_and_overwrites_nothing(probe, tmp_path):
    (precious := tmp_path / "precious").write_text("keep")
    url = f"udp-listen://{HOST}:{free_port()}"
    for arguments, cause in [
        (["tpc://pmu"], "did you mean 'tcp'"),
        ([url, "--seconds", "nan"], "--seconds"),
        ([url, "--save", precious], "File exists"),
        ([url, "--configuration", precious], "precious"),
    ]:
        status, _, errors = await probe(*arguments)
        assert status == 2
        assert cause in errors
    assert precious.read_text() == "keep"


@in_loop
async def test_a_devices_names_stay_text(probe):
    names = ["\x1b[2J", 'a": {b', "x\ny: 1", "no", "1.10", "\U0001f600", "\x9b\u2028"]
    configuration, port = plain(name="\x1b]0;x\x07", phasors=tuple(map(Phasor, names))), free_port()
    data = (
        configuration_frame(configuration, 0, Kind.CFG3) + by_hand(0x11, b"\x1b[31m") + frame(configuration)
    )
    _, output, _ = await probe(f"udp-listen://{HOST}:{port}", meanwhile=lambda: send_datagram(data, port))
    assert output.replace("\n", "").isprintable()
    assert list(pmus(output)[0]["channels"]) == names


@pytest.mark.parametrize(
    ("phasor", "channel"),
    [
        (Phasor("VB"), {"voltage": "BUS.2"}),
        (Phasor("VCLPM"), {"voltage": "BUS.3"}),
        (Phasor("Bay 2 Vca"), {"voltage": "BUS.3.1"}),
        (Phasor("UL2"), {"voltage": "BUS.2"}),
        (Phasor("IAWPM", True), {"current": "Line.NAME.1"}),
        (Phasor("V1LPM"), {"voltage": "BUS.+"}),
        (Phasor("V1"), {"voltage": "BUS.PHASE"}),
        (Phasor("VICTORIA"), {"voltage": "BUS.PHASE"}),
        (Phasor("VA", component=Component.PHASE_C), {"voltage": "BUS.3"}),
        (Phasor("V0", component=Component.ZERO_SEQUENCE), None),
    ],
)
def test_the_block_names_a_phase_only_where_the_device_does(phasor, channel):
    block = "\n".join(site_block("tcp://pmu", plain(phasors=(phasor, Phasor("Other"))), None))
    assert pmus(block)[0]["channels"].get(phasor.name) == channel
