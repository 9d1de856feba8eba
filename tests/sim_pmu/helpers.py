"""Small scenarios, and a stand-in for the appliance's messages."""

import numpy as np
import orjson
import yaml

from drivers.c37118.encode import configuration_frame
from drivers.c37118.stream import StreamDecoder
from sim_pmu.scenario.loading import load_scenario
from sim_pmu.scoring.scorer import Scorer
from sim_pmu.simulation.items import Frame, Truth
from sim_pmu.simulation.simulation import Simulation

START = 1_800_000_000.0
SMALL = {
    "version": 1,
    "feeder": "bus33-switched",
    "seconds": 3,
    "settle_s": 0,
    "loads": {"scale": 0.6},
    "estimator": {"rate_hz": 10},
    "pmus": [{"idcode": 1, "rate_hz": 10, "bus": 6, "line": "Line.6_26"}],
}
TWO_SOURCES = """
New Circuit.two bus1=a basekv=11 r1=0 x1=1 r0=0 x0=1
New Vsource.East bus1=b basekv=11 r1=0 x1=1 r0=0 x0=1
New Line.ab bus1=a bus2=b r1=0 x1=2 r0=0 x0=2 c1=0 c0=0
New Load.small bus1=b kv=11 kw=0.01
Set VoltageBases=[11]
CalcVoltageBases
"""


def scenario_file(folder, **changes):
    path = folder / "small.yaml"
    path.write_text(yaml.safe_dump(SMALL | changes, sort_keys=False))
    return path


def simulation_of(folder, **changes):
    return Simulation(load_scenario(scenario_file(folder, **changes)).value)


def played(simulation, kind):
    """Items of one kind, with their seconds from the start."""
    return [(time - START, item) for time, item in simulation.play(START) if isinstance(item, kind)]


def received(simulation):
    """What a client would decode from the only PMU."""
    (configuration,) = simulation.configurations.values()
    decoder = StreamDecoder()
    stream = configuration_frame(configuration) + b"".join(
        frame.data for _, frame in played(simulation, Frame)
    )
    return decoder.feed(stream) + decoder.finish()


def state_of(truth, error=0.0, sigma=1e-3, **changes):
    """The truth with every magnitude off by `error`, its nodes and loads in reverse order."""
    voltages, power = truth.voltages_pu[::-1], truth.power[::-1]
    state = {
        "type": "state",
        "time": truth.time,
        "vm_pu": (abs(voltages) + error).tolist(),
        "va_deg": np.degrees(np.angle(voltages)).tolist(),
        "vm_sigma_pu": [sigma] * len(voltages),
        "p_kw": power.real.tolist(),
        "q_kvar": power.imag.tolist(),
        "suspect": [],
    }
    return state | changes


def scorer_of(simulation):
    scorer, model = Scorer(simulation), simulation.world.model
    nodes, loads = ([name.upper() for name in reversed(names)] for names in (model.nodes, model.loads))
    scorer.hear(orjson.dumps({"type": "model", "nodes": nodes, "loads": loads}))
    scorer.begin(START)
    return scorer


def scored(simulation, answer, name="small"):
    """`answer(elapsed, truth)` gives what an appliance sends for a tick, 4 ms after its frame."""
    scorer = scorer_of(simulation)
    for time, item in simulation.play(START):
        if isinstance(item, Truth):
            scorer.expect(truth := item)
        elif isinstance(item, Frame):
            scorer.sent(item, time)
            for message in answer(round(time - START, 3), truth):
                scorer.hear(orjson.dumps(message), time + 0.004)
    scorer.finish()
    return scorer.result(name, live=True)
