"""The C37.118 frames in a packet file, on whatever port. Other traffic is told apart by having none."""

from collections import Counter
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from drivers.c37118.splitter import FrameSplitter
from drivers.captures.network import LINK_TYPES, Network, Segment
from drivers.captures.pcap import CutOffError, read_packets
from drivers.captures.reassembly import MAX_FLOWS, reassemble
from drivers.errors import Fault, InputError


@dataclass(eq=False)
class Flow:
    """One direction between two ports."""

    sender: bytes
    splitter: FrameSplitter = field(default_factory=FrameSplitter)
    has_frames: bool = False


def read_flows(
    path: Path, blocks: Iterator[bytes], counts: Counter[str]
) -> Iterator[tuple[float, Flow, list[bytes]]]:
    """Frames, with the arrival of their last byte. Losses count only in flows that carry frames."""
    flows: dict[Hashable, Flow] = {}
    for arrival, sender, key, data, lost_bytes in reassemble(_segments(path, blocks, counts)):
        flow = flows[key] = flows.pop(key) if key in flows else Flow(sender)
        if len(flows) > MAX_FLOWS:
            _close(flows.pop(next(iter(flows))), counts)
        frames = [] if lost_bytes == 0 else flow.splitter.finish()
        if lost_bytes:
            flow.splitter.counts["lost_tcp_bytes"] += lost_bytes
        if frames := frames + flow.splitter.feed(data):
            flow.has_frames = True
            yield arrival, flow, frames
    for flow in flows.values():
        if frames := flow.splitter.finish():
            yield arrival, flow, frames
        _close(flow, counts)


def _close(flow: Flow, counts: Counter[str]) -> None:
    if flow.has_frames:
        counts.update(flow.splitter.counts)


def _segments(path: Path, blocks: Iterator[bytes], counts: Counter[str]) -> Iterator[tuple[float, Segment]]:
    network = Network(counts)
    unknown_link_type, is_readable = None, False
    try:
        for arrival, link_type, packet in read_packets(path, blocks):
            if link_type not in LINK_TYPES:
                unknown_link_type = link_type
                counts["unknown_link_packets"] += 1
            elif segment := network.segment(arrival, link_type, packet):
                is_readable = True
                yield arrival, segment
    except CutOffError:
        counts["cut_off_files"] = 1
    network.finish()
    if unknown_link_type is not None and not is_readable:
        cause = f"its link type is {unknown_link_type}, not Ethernet, Linux cooked, loopback or raw IP"
        raise InputError(Fault(path, "", cause))
