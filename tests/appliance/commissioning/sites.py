"""A sound site on the 33-bus feeder, and captures of it that a test can spoil."""

import re
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import typer

from appliance.cli.check import check
from drivers.c37118.encode import configuration_frame, data_frame
from drivers.captures.pcap_writing import interface_block, packet_blocks, section_block
from drivers.captures.reader import read_captures
from sim_pmu.bench.offline import CAPTURE, write_recording
from sim_pmu.scenario.loading import SHIPPED
from tests.sim_pmu.helpers import simulation_of

FEEDER = SHIPPED / "feeders" / "bus33-switched.dss"
PLACES = {1: ("1", "Line.1_2"), 2: ("6", "Line.6_26"), 3: ("14", "Line.14_15")}
RATE_HZ = 10


def site_text(idcodes=PLACES, scale=0.6):
    text = f"site: test\nfeeder: {FEEDER}\nestimator: {{method: fopc, rate_hz: {RATE_HZ}}}\n"
    text += f"loads: {{scale: {scale}}}\npmus:\n"
    for idcode in idcodes:
        bus, line = PLACES[idcode]
        text += f"  - url: tcp://127.0.0.1:{4711 + idcode}\n    idcode: {idcode}\n    channels:\n"
        text += "".join(f'      V{p}: {{voltage: "{bus}.{n}"}}\n' for n, p in enumerate("ABC", 1))
        text += "".join(f"      I{p}: {{current: {line}.{n}}}\n" for n, p in enumerate("ABC", 1))
    return text


def write_site(folder, text=None):
    path = folder / "site.yaml"
    path.write_text(text or site_text(), encoding="utf-8")
    return path


@cache
def simulated(seconds=2, tap=None, solar_kw=None):
    """The samples of all PMUs, in the order of time, and the true voltages at each published instant."""
    pmus = [{"idcode": k, "rate_hz": RATE_HZ, "bus": bus, "line": line} for k, (bus, line) in PLACES.items()]
    timeline = [{"event": "tap", "element": "Transformer.regulator", "tap": tap}] if tap else []
    roofs = [f"{bus}{phase}" for bus in range(15, 19) for phase in "abc"]
    timeline += [{"event": "solar", "loads": roofs, "kw": solar_kw}] if solar_kw else []
    with TemporaryDirectory() as name:
        folder = Path(name)
        truths = list(
            write_recording(simulation_of(folder, pmus=pmus, seconds=seconds, timeline=timeline), folder)
        )
        return [sample for _, samples in read_captures([folder / CAPTURE]) for sample in samples], truths


def write_capture(folder, spoil=None, samples=None, raw=False):
    """`spoil` has a function of a sample for some idcodes. Frames arrive 20 ms after their true time."""
    streams = {}
    for sample in samples or simulated()[0]:
        sent = (spoil or {}).get(sample.station.idcode, lambda same: same)(sample)
        if sample.station.idcode not in streams:
            streams[sample.station.idcode] = [
                (sample.time, configuration_frame(sent.configuration, sent.time))
            ]
        streams[sample.station.idcode].append((sample.time + 0.02, data_frame([sent])))
    paths = []
    for idcode, frames in streams.items():
        paths.append(folder / f"pmu{idcode}.{'c37' if raw else 'pcapng'}")
        blocks, sent_bytes = [] if raw else [section_block(), interface_block("PMU")], 0
        for arrival, frame in frames:
            blocks.append(frame if raw else packet_blocks(idcode, 0, sent_bytes, arrival, frame))
            sent_bytes += len(frame)
        paths[-1].write_bytes(b"".join(blocks))
    return paths


def wired(order=range(6), gains=1, degrees=0):
    """Each channel reads the true one that `order` gives, times its gain, all turned by an angle."""
    turned = np.multiply(gains, np.exp(1j * np.radians(degrees)))
    return lambda sample: sample._replace(phasors=(np.array(sample.phasors)[list(order)] * turned).tolist())


def run_check(capsys, site, captures=None):
    """The exit status and the output."""
    try:
        check(site, captures)
    except typer.Exit as end:
        return end.exit_code, capsys.readouterr().out
    return 0, capsys.readouterr().out


def apply_lines(site, output):
    """As a person would, from the last line up."""
    lines = site.read_text(encoding="utf-8").split("\n")
    for first, last, text in re.findall(r"^  lines? (\d+)(?: to (\d+))?(?: \| (.*)|: delete)$", output, re.M)[
        ::-1
    ]:
        lines[int(first) - 1 : int(last or first)] = [text] if text else []
    site.write_text("\n".join(lines), encoding="utf-8")
