"""A commented site file to start from, with a feeder's own names."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from appliance.grid.feeder import GROUND, Element, Feeder, Kind
from appliance.grid.tree import Tree
from appliance.site.schema import VERSION
from appliance.site.writing import scalar

HEAD_SHARE = 0.95  # of the load: what the head's line must carry
PHASE_LETTERS = {"1": "A", "2": "B", "3": "C"}

TEMPLATE = """\
# A site file for phasoredge. `phasoredge check` finds its faults, and `phasoredge schema` lists every key.
version: {version}
site: {site}  # names the topics: phasoredge/<site>/state
feeder: {feeder}  # relative to this file

mqtt:
  url: mqtt://127.0.0.1:1883  # mqtts:// for TLS

estimator:
  rate_hz: 30  # ticks a second: the PMUs' reporting rate
  wait_ms: 50  # how long a tick waits for a late PMU

publish:
  rate_hz: 10  # states a second

loads:
  scale: 1.0  # the forecast: typical load over nameplate

# The first PMU stands at the feeder's head. `phasoredge probe URL` shows a device's idcode and channels.
pmus:
  - url: tcp://127.0.0.1:4712
    idcode: 1
    noise: 1e-4  # standard deviation in each frame: relative magnitude, and radians
    bias: 1e-3  # standard deviation of each channel's fixed error, from its instrument transformer
    channels:  # by their names in the device. Add `ratio: 60` to one that sends secondary values
{channels}

# Smart meters, each on its MQTT topic:
# meters:
#   - {{topic: {topic}, load: {load}, error: 0.01}}
"""


def starter_site(feeder: Feeder, folder: Path) -> str:
    """For a file in `folder`."""
    return TEMPLATE.format(
        version=VERSION,
        site=scalar(_plain(feeder.path.stem).lower() or "site"),
        feeder=scalar(_as_seen_from(folder.resolve(), feeder.path.resolve())),
        channels="\n".join(f"      {entry}" for entry in _channels(feeder, _head(feeder))),
        topic=f"meters/{_plain(feeder.loads[0]) or 1}",
        load=scalar(feeder.loads[0]),
    )


def _plain(name: str) -> str:
    return re.sub(r"[^\w-]+", "-", name)[:64].strip("-")


def _as_seen_from(folder: Path, path: Path) -> str:
    """Relative, so that the two can move together, unless they share no folder."""
    return os.path.relpath(path, folder) if folder.parts[:2] == path.parts[:2] else str(path)


def _head(feeder: Feeder) -> Element | None:
    """The first line past the substation's transformers and regulators, or else the source's main branch."""
    tree = Tree(feeder)
    load = tree.loads_beyond(np.maximum(abs(feeder.nameplate), 1e-9))
    trunk = [
        feed.branches[0] for bus, feed in tree.feeds.items() if load[bus] >= HEAD_SHARE * load[tree.root]
    ]
    base_v = np.array([feeder.base_v[branch.terminals[0].max()] for branch in trunk])
    lines = [
        e
        for e, volts in zip(trunk, base_v, strict=True)
        if e.kind is Kind.LINE and volts < 1.01 * base_v.min()
    ]
    main = max(tree.feeds, key=lambda bus: load[bus], default=None)
    return next(iter(lines), None if main is None else tree.feeds[main].branches[0])


def _channels(feeder: Feeder, head: Element | None) -> Iterator[str]:
    nodes = head.terminals[0, : head.phases].tolist() if head else [feeder.reference]
    named = [(k + 1, feeder.nodes[node]) for k, node in enumerate(nodes) if node != GROUND]
    letters = [PHASE_LETTERS.get(number := name.rpartition(".")[2], number) for _, name in named]
    # A line may carry two circuits, so that two of its conductors meet one node.
    for name, letter in dict(zip((name for _, name in named), letters, strict=True)).items():
        yield f"V{letter}: {{voltage: {scalar(name)}}}"
    for place, (letter, (conductor, _)) in enumerate(zip(letters, named, strict=True)):
        if head:
            circuit = f"_{letters[: place + 1].count(letter)}" if letter in letters[:place] else ""
            yield f"I{letter}{circuit}: {{current: {scalar(f'{head.name}.{conductor}')}}}"
