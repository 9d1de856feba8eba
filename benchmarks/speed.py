"""Every speed target, each as a ratio within this one run. Keep the machine otherwise idle.

python -m benchmarks.speed [PART...]    # steps, whole, flows, decoding, wire, crowd; left out: all
"""

import json
import pickle
import subprocess
import sys
import tempfile
import timeit
from collections.abc import Callable
from functools import cache, partial
from itertools import accumulate, count, repeat
from pathlib import Path
from statistics import median

import numpy as np
from synchrophasor.frame import CommonFrame, DataFrame

from appliance.grid.network import Network
from appliance.grid.powerflow import TOLERANCE_PU, Cases, FixedPoint, nominal_sources
from benchmarks.cases import FEEDERS, LOADING, SHARED, Case
from benchmarks.crowd import RATE_HZ, SECONDS, crowd
from benchmarks.peer import Peer
from benchmarks.ticks import START
from drivers.c37118.encode import configuration_frame, data_frame
from drivers.c37118.stream import StreamDecoder
from drivers.captures.pcap_writing import interface_block, packet_blocks, section_block
from drivers.captures.reader import read_captures

INSTRUMENTS = {"IEEE 8500": (10, 30), "European LV": (3, 30), "EPRI circuit 5": (10, 30)}  # PMUs, frames/s
REPLAY_TICKS = 60 * 120


def milliseconds(work: Callable[[], object], repeat: int = 9) -> float:
    return 1e3 * median(timeit.repeat(work, number=1, repeat=repeat))


def row(what: str, ours_ms: float, beside: str, theirs_ms: float, target: float, faster: bool = True) -> None:
    ratio = theirs_ms / ours_ms if faster else ours_ms / theirs_ms
    verdict = "met" if (ratio >= target if faster else ratio <= target) else "MISSED"
    words = f"{ratio:.1f} times {'faster' if faster else 'as long'}"
    times = f"{ours_ms:8.4f} ms  {beside:17} {theirs_ms:8.4f} ms"
    print(f"{what:44} {times}  {words:20} target {target:g}: {verdict}")


@cache
def case(name: str) -> Case:
    return Case(FEEDERS[name], *INSTRUMENTS.get(name, (5, 120)))


def peer_estimate_ms(name: str) -> float:
    return milliseconds(Peer(case(name)).estimate, repeat=1001 if name == "IEEE 123" else 101)


def referee(*arguments: str) -> dict[str, float]:
    done = subprocess.run(
        [sys.executable, SHARED / "referee", *arguments], capture_output=True, text=True, check=False
    )
    return json.loads(done.stdout.splitlines()[0].partition(" ")[2])


def steps(folder: Path) -> None:
    measured = {}
    print("Feeder            Nodes  Method  Ready, s  Peak, MB  Cycle, ms  Step, ms")
    for name in FEEDERS:
        stamps = START + np.arange(30 * case(name).rate_hz) / case(name).rate_hz
        (frames := folder / "frames").write_bytes(
            pickle.dumps([(t, case(name).phasors(t)) for t in stamps.tolist()])
        )
        command = [sys.executable, "-m", "benchmarks.ticks", case(name).write_site(folder), frames]
        measured[name] = got = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
        print(
            f"{name:16}"
            + "{nodes:7}{method:>8}{ready_s:10.1f}{memory_mb:10.0f}{cycle_ms:11.0f}{step_ms:10.3f}".format(
                **got
            )
        )
    for name in ("IEEE 123", "IEEE 8500"):
        row(f"Frame step, {name}", measured[name]["step_ms"], "power-grid-model", peer_estimate_ms(name), 5)


def whole(folder: Path) -> None:
    """The two take turns, since a shared machine's speed drifts by a third within a minute."""
    referee("replay", "ieee123-120fps", "--keep", str(folder))
    kept, peer = folder / "ieee123-120fps", Peer(case("IEEE 123"))
    files = kept / "site.yaml", *kept.glob("*.c37"), "--out", kept / "states.jsonl"
    command = [Path(sys.executable).with_name("phasoredge"), "replay", *files]
    replay = partial(subprocess.run, command, capture_output=True, check=True)
    turns = [(milliseconds(replay, 1) / REPLAY_TICKS, milliseconds(peer.estimate, 1001)) for _ in range(9)]
    ours, theirs = map(median, zip(*turns, strict=True))
    row("Whole replay a tick, IEEE 123", ours, "power-grid-model", theirs, 2)


def flows(_: Path) -> None:
    feeder = case("IEEE 123").feeder
    factors = np.random.default_rng(0).lognormal(0, 0.3, (len(feeder.loads), 500))
    demand = feeder.over_legs(LOADING * feeder.nameplate)[:, None] * factors[feeder.legs.load]
    flow, cases = (
        FixedPoint(Network(feeder, {})),
        Cases(demand, np.tile(nominal_sources(feeder)[:, None], 500)),
    )
    theirs = milliseconds(Peer(case("IEEE 123")).batch(factors, TOLERANCE_PU))
    row("500 power flows, IEEE 123", milliseconds(lambda: flow.solve(cases)), "power-grid-model", theirs, 3)


def decoding(folder: Path) -> None:
    source = case("33 buses")
    frames = [data_frame(source.samples(START + tick / source.rate_hz)[:1]) for tick in range(20_000)]
    head = configuration_frame(source.configurations[0], START)
    (capture := folder / "capture.c37").write_bytes(head + b"".join(frames))
    described, decoder = CommonFrame.convert2frame(head), StreamDecoder(source.configurations)

    def each(decode: Callable[[bytes], object]) -> float:
        return milliseconds(lambda: all(map(decode, frames)), repeat=5) / len(frames)

    theirs = each(lambda frame: DataFrame.convert2frame(frame, described))
    row("Decoding, a frame at a time", each(decoder.feed), "pyPMU", theirs, 3)
    for kind, path in (("a raw capture", capture), ("a packet file", _packet_file(folder, [head, *frames]))):
        ours = milliseconds(lambda path=path: sum(1 for _ in read_captures([path]))) / len(frames)
        row(f"Decoding, over {kind}", ours, "pyPMU", theirs, 10)


def _packet_file(folder: Path, frames: list[bytes]) -> Path:
    """One TCP segment a frame."""
    offsets = accumulate(map(len, frames), initial=0)
    packets = map(packet_blocks, repeat(0), repeat(0), offsets, count(START, 1 / RATE_HZ), frames)
    (path := folder / "capture.pcapng").write_bytes(section_block() + interface_block("") + b"".join(packets))
    return path


def wire(_: Path) -> None:
    for scenario, target in (("ieee123-120fps", 2), ("ieee8500", 4)):
        got = referee("live", scenario)
        row(
            f"Wire to subscriber, median, {scenario}",
            got["latency_p50_ms"],
            "a bare relay",
            got["relay_p50_ms"],
            target,
            faster=False,
        )
        verdict = "met" if got["p99_excess"] <= 1 else "MISSED"
        tails = f"{got['latency_p99_ms']:8.4f} ms  {'a bare relay':17} {got['relay_p99_ms']:8.4f} ms"
        print(
            f"{'  99th percentile':44} {tails}  {got['p99_excess']:+.2f} frames         target 1: {verdict}"
        )


def crowded(folder: Path) -> None:
    status = crowd(folder)
    counters, frames = status["counters"], sum(pmu["counts"]["frames"] for pmu in status["pmus"])
    print(
        f"50 PMUs and 5,000 meters: {frames:,} frames, {status['meters']['counts']['messages']:,} readings; "
        f"{counters['ticks_skipped']} of {SECONDS * RATE_HZ:,} ticks skipped, "
        f"{counters.get('cycles_late', 0)} cycles late; latency {status['latency_ms']} ms; "
        f"cycle {status['cycle_ms']} ms"
    )


PARTS = {"steps": steps, "whole": whole, "flows": flows, "decoding": decoding, "wire": wire, "crowd": crowded}
NEED_SHARED = ("steps", "whole", "flows", "wire")

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        if part in NEED_SHARED and not SHARED.is_dir():
            print(f"Skipping {part}: it needs the public feeders and the referee in ../shared")
            continue
        with tempfile.TemporaryDirectory() as scratch:
            PARTS[part](Path(scratch))
